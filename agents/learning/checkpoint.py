"""A training run's whole state in one safetensors file, so that it is replaced atomically."""

import abc
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save
from stable_baselines3.common.logger import configure

from cbf_env import InputError
from cbf_env.kit.basics import Document, read_document, write_file

from ..saved import Card, Weights

CHECKPOINT_FILE = "checkpoint.safetensors"
_WARM_UP = 20  # updates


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

    def warmth(self, slots_per_update: int) -> float:
        """A factor on the learning rate, which rises to 1 over the first updates."""
        return min(1.0, (1 + self.steps / slots_per_update) / _WARM_UP)


class Learning(abc.ABC):
    """What a run needs of whatever learns."""

    policy: torch.nn.Module
    optimizer: torch.optim.Optimizer

    def __init__(self, state: RunState, log_folder: Path) -> None:
        """This makes the folder, so call it after any check that may refuse the run."""
        self._state, self._logger = state, configure(str(log_folder), ["tensorboard"])

    @abc.abstractmethod
    def update(self) -> None:
        """Learn from some slots, and count them in the state."""

    def log(self, name: str, value: float) -> None:
        self._logger.record(name, value)
        self._logger.dump(self._state.steps)

    def close(self) -> None:
        self._logger.close()


def weights_of(policy: torch.nn.Module) -> Weights:
    return {key: value.cpu().numpy().copy() for key, value in policy.state_dict().items()}


def save_checkpoint(folder: Path, state: RunState, learner: Learning, best: Weights) -> None:
    arrays = {f"policy/{key}": value for key, value in weights_of(learner.policy).items()}
    arrays |= {f"best/{key}": value for key, value in best.items()}
    for index, moments in learner.optimizer.state_dict()["state"].items():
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


def restore(learner: Learning, groups: dict[str, Weights]) -> None:
    """Put a checkpoint's weights and optimiser state into a new learner."""
    tensors = {
        group: {key: torch.tensor(value) for key, value in arrays.items()}
        for group, arrays in groups.items()
    }
    learner.policy.load_state_dict(tensors["policy"])
    moments = {int(name[4:]): value for name, value in tensors.items() if name.startswith("adam")}
    learner.optimizer.load_state_dict(learner.optimizer.state_dict() | {"state": moments})
