"""What every way of learning shares."""

import abc
from pathlib import Path
from typing import Any

import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.logger import configure

from cbf_env import BeamformingVectorEnv, Scenario
from cbf_env.kit.experiments import Task

from ..recipe import Recipe
from .checkpoint import RunState

_WARM_UP_UPDATES = 20


class Trainer(abc.ABC):
    """One way of learning. A subclass is made with a task, a run's state and a folder for logs."""

    policy: torch.nn.Module
    optimizer: torch.optim.Optimizer

    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        """What it needs of the scenario and the recipe, and whether each is so."""
        return {}

    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        """This makes the folder, so call it after any check that may refuse the run."""
        self._state, self._recipe = state, state.card.recipe
        self._logger = configure(str(log_folder), ["tensorboard"])

    @abc.abstractmethod
    def update(self) -> None:
        """Learn from some slots, and count them in the state."""

    def _warm_up(self, slots_per_update: int) -> float:
        """A factor on the learning rate, which rises to 1 over the first updates."""
        return min(1.0, (1 + self._state.steps / slots_per_update) / _WARM_UP_UPDATES)

    def log(self, name: str, value: float) -> None:
        self._logger.record(name, value)
        self._logger.dump(self._state.steps)

    def close(self) -> None:
        self._logger.close()


def vector_env(task: Task, n_envs: int, **settings: Any) -> BeamformingVectorEnv:
    """The task with other settings, in environments that reset in an episode's last step."""
    mode, arguments = AutoresetMode.SAME_STEP, task.arguments() | settings
    return BeamformingVectorEnv(n_envs, preset=task.env_id, autoreset_mode=mode, **arguments)
