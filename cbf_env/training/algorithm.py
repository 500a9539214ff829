"""Loading an algorithm from what a user typed or passed."""

import contextlib
import functools
import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import InputError, describe_failure, import_extra, unknown
from ..plugins import is_built_in, plugins
from ..schedulers.process_state import ProcessState, keeping_numpys_draws
from ..schedulers.registry import named_in_code


@dataclass(frozen=True)
class Algorithm:
    name: str
    train: Callable[..., Any]
    module: str  # that defines it
    prior: str  # what it knows before it learns, or nothing if it starts from scratch
    digest: str | None  # of its file and the neighbours that it imports, or of its function
    source: str | None  # as the user typed it
    state: ProcessState  # as its code has left it


def _digest_of_function(train: Any, function: Any) -> str | None:
    """Of its source, and of the plain values that a partial or a closure binds."""
    bound = [*getattr(train, "args", ()), *getattr(train, "keywords", {}).items()]
    cells = inspect.getclosurevars(function).nonlocals.items()
    bound += [cell for cell in cells if isinstance(cell[1], int | float | str)]
    with contextlib.suppress(OSError):  # Python does not keep every function's source.
        return hashlib.sha256(f"{inspect.getsource(function)}{bound}".encode()).hexdigest()[:16]
    return None


def _default_name(train: Any, function: Any) -> str:
    keywords = ", ".join(f"{k}={value}" for k, value in getattr(train, "keywords", {}).items())
    return f"{function.__name__}({keywords})" if keywords else str(function.__name__)


def _text(layers: list[Any], attribute: str) -> str:
    value = next((getattr(layer, attribute) for layer in layers if hasattr(layer, attribute)), "")
    if not isinstance(value, str):
        raise InputError(f"An algorithm's {attribute} must be text, not {value!r}.")
    return value.strip()


def _located(text: str) -> tuple[str, str, str]:
    """Its file or module, its function there, and the name that it goes by unless it gives one."""
    if point := plugins("algorithms").get(text):
        if is_built_in(point):
            import_extra(point.module, "agents", f"The algorithm {text}")
        return point.module, point.attr, text
    place, _, attribute = text.rpartition(":")
    if not (place and attribute.isidentifier()):
        own = "Name your own as my_file.py:train or my.module:train."
        raise InputError(f"{unknown('algorithm', text, plugins('algorithms'))} {own}")
    module = Path(place).stem if place.lower().endswith(".py") else place.rpartition(".")[2]
    return place, attribute, module if attribute == "train" else attribute


def _from_text(text: str) -> tuple[Any, str, str | None]:
    """The function, its name, and the digest of its code."""
    place, attribute, name = _located(text)
    try:
        train, digest = named_in_code(place, attribute)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot load the algorithm {text}: {describe_failure(error)}") from error
    return train, name, digest


def load_algorithm(spec: Any) -> Algorithm:
    """From a registered name, `file.py:name`, `module:name`, or a generator function."""
    state, source = ProcessState(), spec if isinstance(spec, str) else None
    with keeping_numpys_draws(), state.in_force():
        train, name, digest = _from_text(source) if source is not None else (spec, "", None)
    function = train.func if isinstance(train, functools.partial) else train
    if not inspect.isgeneratorfunction(inspect.unwrap(function)):
        raise InputError(
            f"{spec} is not an algorithm. That is a function train(run) which yields its current "
            "scheduler, before its first step and then again and again as it learns."
        )
    name = _text([train, function], "name") or name or _default_name(train, function)
    digest = digest or _digest_of_function(train, function)
    prior = _text([train, function], "prior")
    return Algorithm(name, train, function.__module__, prior, digest, source, state)
