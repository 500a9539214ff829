"""A saved agent: weights.safetensors plus agent.json. Reading one runs no code from it."""

import contextlib
import dataclasses
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cbf_env import InputError
from cbf_env.kit.basics import Document, import_extra, read_document, read_file, write_file

from .recipe import Recipe

CARD_FILE, WEIGHTS_FILE = "agent.json", "weights.safetensors"
_STAGED_FILE = "weights.next.safetensors"
Weights = dict[str, np.ndarray]
_UNPLAYED = "the true rates of sets that it never played"
#: By the recipe's key `learning`.
_LEARNED_FROM = {
    "ppo": "rewards",
    "reward_changes": "rewards",
    "sampled_sets": _UNPLAYED,
    "all_sets": _UNPLAYED,
    "rehearsal": f"a rule as its start, and {_UNPLAYED}",
    "set_values": f"a rule as its start, and {_UNPLAYED}",
    "true_channels": "a rule as its start, and the true channels",
}


@dataclass(frozen=True, kw_only=True)
class ReportsUsed:
    metric: str
    pruned: bool
    reporting: str = "table"


@dataclass(frozen=True, kw_only=True)
class Card(Document):
    """What an agent was trained on, and how."""

    FORMAT = ("cbf-env-agent", 2)

    env: str
    scenario: dict[str, Any]
    channels: dict[str, Any] | None
    reports: ReportsUsed
    recipe: Recipe
    seed: int
    versions: dict[str, str]
    steps: int = 0  # at which these weights were selected
    validation_score: float | None = None
    weights_sha256: str = ""

    @property
    def learned_from(self) -> str:
        way, recipe = self.recipe.learning, self.recipe
        # Older cards list the ways, of which the first that fit was used.
        if isinstance(way, list):
            samples = recipe.sampled_sets and not recipe.gamma and "sampled_sets" in way
            way = "sampled_sets" if samples and self.scenario["objective"] == "sum_rate" else "ppo"
        return _LEARNED_FROM.get(way, "")


def _matches(path: Path, card: Card) -> bool:
    return path.is_file() and hashlib.sha256(read_file(path)).hexdigest() == card.weights_sha256


def save_agent(folder: Path, card: Card, weights: Weights) -> None:
    """Replacing the card is the one step that switches to the new agent, whose weights are by then
    on the disk under a second name. So an interruption leaves the old agent or the new one.
    """
    from safetensors.numpy import save

    staged, content = folder / _STAGED_FILE, save(weights)
    with contextlib.suppress(InputError):  # Finish a save that was cut short.
        if staged.exists() and _matches(staged, read_document(folder / CARD_FILE, Card)):
            staged.replace(folder / WEIGHTS_FILE)
    write_file(staged, content)
    checksum = hashlib.sha256(content).hexdigest()
    dataclasses.replace(card, weights_sha256=checksum).save(folder / CARD_FILE)
    staged.replace(folder / WEIGHTS_FILE)


def load_agent(folder: Path) -> tuple[Card, Weights]:
    if not (folder / CARD_FILE).is_file():
        raise FileNotFoundError(f"{folder} has no {CARD_FILE}. Name the folder that `train` wrote.")
    card = read_document(folder / CARD_FILE, Card)
    path = folder / (_STAGED_FILE if _matches(folder / _STAGED_FILE, card) else WEIGHTS_FILE)
    content = read_file(path)
    if not _matches(path, card):
        raise InputError(
            f"{path} is damaged: its checksum is not the one in {CARD_FILE}. "
            "Copy the agent again, or rewrite it with `cbf-env train --resume`."
        )
    weights: Weights = import_extra("safetensors.numpy", "agents", "A trained agent").load(content)
    return card, weights
