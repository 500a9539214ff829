"""A training run's whole state in one safetensors file, so that it is replaced atomically."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save
from torch.nn import Module
from torch.optim import Optimizer

from cbf_env import InputError
from cbf_env.kit.basics import Document, read_document, write_file

from ..saved import Card, Weights

CHECKPOINT_FILE = "checkpoint.safetensors"


@dataclass(frozen=True)
class CurvePoint:
    steps: int
    seconds: float
    score: float


@dataclass(kw_only=True)
class RunState(Document):
    FORMAT = ("cbf-env-checkpoint", 3)

    card: Card  # of the best weights so far
    steps: int = 0
    seconds: float = 0.0
    curve: list[CurvePoint] = field(default_factory=list)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent."""
        recipe = self.card.recipe
        spent = self.seconds / 60 / recipe.minutes if recipe.minutes else self.steps / recipe.steps
        return min(spent, 1.0)

    @property
    def fresh_seed(self) -> int:
        """Hashing keeps nearby seeds, and a resumed run, off the channels that another has seen."""
        return int(np.random.SeedSequence([self.card.seed, self.steps]).generate_state(1)[0])


def weights_of(policy: Module) -> Weights:
    return {key: value.cpu().numpy().copy() for key, value in policy.state_dict().items()}


def save_checkpoint(
    folder: Path, state: RunState, policy: Module, optimizer: Optimizer, best: Weights
) -> None:
    arrays = {f"policy/{key}": value for key, value in weights_of(policy).items()}
    arrays |= {f"best/{key}": value for key, value in best.items()}
    for index, moments in optimizer.state_dict()["state"].items():
        arrays |= {f"adam{index}/{key}": np.array(value.numpy()) for key, value in moments.items()}
    write_file(folder / CHECKPOINT_FILE, save(arrays, metadata={"state": state.to_json()}))


def load_checkpoint(folder: Path) -> tuple[RunState, dict[str, Weights]]:
    """The state, and the arrays by group: `policy`, `best`, and `adam0`, `adam1`, …."""
    path = folder / CHECKPOINT_FILE
    if not path.is_file():
        raise InputError(f"There is no run to resume in {folder}. Leave out resume to start one.")
    groups: dict[str, Weights] = {}
    try:
        with safe_open(path, framework="numpy") as file:
            text = (file.metadata() or {}).get("state", "")
            for name in list(file.keys()):
                group, _, key = name.partition("/")
                groups.setdefault(group, {})[key] = file.get_tensor(name)
    except (SafetensorError, OSError) as error:
        raise InputError(f"{path} is damaged ({error}). Start a new run.") from error
    return read_document(path, RunState, content=text.encode()), groups


def restore(policy: Module, optimizer: Optimizer, groups: dict[str, Weights]) -> None:
    """Put a checkpoint's weights and moments into a new policy and optimiser."""
    tensors = {
        group: {key: torch.tensor(value) for key, value in arrays.items()}
        for group, arrays in groups.items()
    }
    policy.load_state_dict(tensors["policy"])
    moments = {int(name[4:]): value for name, value in tensors.items() if name.startswith("adam")}
    optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
