"""From recipes.toml, a user's changes and the flags to one recipe."""

import dataclasses
import json
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import gymnasium

from cbf_env import InputError, Scenario
from cbf_env.kit.basics import PathLike, unknown

from ..recipe import POLICIES, Recipe
from .trainers import TRAINERS


def read_recipe(path: PathLike) -> dict[str, Any]:
    try:
        content = Path(path).read_bytes()
        return tomllib.loads(content.decode(json.detect_encoding(content)))
    except UnicodeDecodeError as error:
        raise InputError(
            f"The recipe {path} is in an unknown encoding. Save it as UTF-8."
        ) from error
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the recipe {path}: {error}.") from error


def discount_table(scenario: Scenario, recipe: Recipe) -> str:
    """The table for a scenario in which an action changes what comes later, if it is one."""
    if scenario.objective == "deadline":
        return "deadline"
    # Our own networks' recipes say for each id whether looking ahead pays on swaps.
    return "tracking" if (scenario.reporting, recipe.policy) == ("tracking", "mlp") else ""


def _keys_for(
    env_id: str,
    tables: Mapping[str, Any],
    policy: str | None,
    fitting: str,
    learning: str,
    discount: str,
) -> dict[str, Any]:
    """A file's plain keys, over its tables in the order that recipes.toml gives."""
    keys = {name: value for name, value in tables.items() if not isinstance(value, Mapping)}
    ids = [name for name in gymnasium.registry if name.startswith("cbf/")]
    tables = {name: table for name, table in tables.items() if name not in keys}
    for name in tables:
        if name not in (known := ("default", "deadline", "tracking", *POLICIES, *TRAINERS, *ids)):
            raise unknown("recipe table", name, known)
    common = {**tables.get("default", {}), **tables.get(discount, {})}
    own = tables.get(env_id, {})
    policy = policy or keys.get("policy") or common.get("policy") or fitting
    keys = {**tables.get(learning, {}), **keys}
    if "policy" not in own:
        return {**common, **own, **tables.get(policy, {}), **keys}
    # An id's table that names a policy refines that policy's table, and no other.
    return {**common, **tables.get(policy, {}), **(own if own["policy"] == policy else {}), **keys}


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def make_recipe(
    env_id: str,
    recipe: PathLike | Mapping[str, Any] | None,
    fitting: str = "candidate",
    learning: str = "",
    discount: str = "",
    **flags: Any,
) -> Recipe:
    """The id's recipe, changed by a user's file or mapping, and then by any flags given.

    Unless those name a policy, it is the one `fitting` the scenario.
    """
    shipped = tomllib.loads((resources.files("cbf_agents") / "recipes.toml").read_text("utf-8"))
    own = recipe if isinstance(recipe, Mapping) else read_recipe(recipe) if recipe else {}
    flags = {name: value for name, value in flags.items() if value is not None}
    changes = _keys_for(env_id, own, flags.get("policy"), fitting, learning, discount)
    if any({"steps", "minutes"} <= source.keys() for source in (own, flags)):
        raise InputError("steps and minutes are two ways to set the budget. Give one.")
    changes |= ({"minutes": None} if "steps" in flags else {}) | flags
    kinds = {entry.name: entry.type for entry in dataclasses.fields(Recipe)}
    for name, value in changes.items():
        if name not in kinds:
            raise unknown("recipe key", name, kinds)
        changes[name] = _whole(value) if kinds[name] is int else value  # TOML's 1e6 is a float.
    usual = _keys_for(env_id, shipped, changes.get("policy"), fitting, learning, discount)
    return Recipe(**usual | changes)
