"""Training a station. One object plays every cell, on each BS's own observation."""

import dataclasses
from pathlib import Path

import numpy as np
import torch

from cbf_env import InputError, Scenario
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import Task

from ..recipe import STATIONS, Recipe
from .base import Trainer, vector_env
from .checkpoint import RunState
from .station_losses import IN_TRAINING

_MOST_NUMBERS = 2**24  # of the channels between two updates, all of which keep a gradient


class StationTrainer(Trainer):
    """A station plays, and the true rates of the sets that it weighs correct it."""

    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        return {"the ballot or the picture policy": recipe.policy in STATIONS}

    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        recipe = state.card.recipe
        self._station = station = IN_TRAINING[recipe.policy](state.card, {})
        station.scenario = task.scenario
        if (size := recipe.n_envs * np.prod(station.scenario.channel_shape)) > _MOST_NUMBERS:
            raise InputError(
                f"A slot would hold {size:,} numbers; the limit is {_MOST_NUMBERS:,}. Lower "
                "n_envs, or set most_users or most_bs, in a recipe."
            )
        torch.manual_seed(state.fresh_seed)
        station.setup()
        budget = {"message_rounds": station.message_rounds, "message_bits": station.message_bits}
        station.scenario = dataclasses.replace(station.scenario, **budget)  # type: ignore[arg-type]
        station.n_episodes, station.rng = recipe.n_envs, np.random.default_rng(state.fresh_seed)
        self._envs = vector_env(task, recipe.n_envs, **budget)
        self._obs = self._envs.reset(seed=state.fresh_seed)[0]
        station.reset()
        self.policy = station.network
        self.optimizer = torch.optim.Adam(station.weight_groups(), betas=(0.9, 0.99))
        super().__init__(task, state, log_folder)

    def _play_slot(self) -> float:
        """Returns the mean reward, and leaves the station's losses."""
        station, scenario = self._station, self._station.scenario
        station.channels, station.losses = as_complex(self._obs["channels"]), []
        for turn in range(scenario.steps_per_slot):
            views = [{k: v[:, bs] for k, v in self._obs.items()} for bs in range(scenario.n_bs)]
            actions = np.zeros((station.n_episodes, len(views), 1 + scenario.message_bits), int)
            station.listen(views[0])
            for station.cell, own in enumerate(views):
                if turn < scenario.message_rounds:
                    actions[:, station.cell, 1:] = station.speak(own)
                else:
                    actions[:, station.cell, 0] = station.pick(own)
            self._obs, rewards, _, ended, _ = self._envs.step(actions.reshape(len(actions), -1))
        if ended.any():  # Then all have, since episodes are equally long.
            station.reset()
        return float(rewards.mean())

    def update(self) -> None:
        """Play `n_steps` slots, and take one step along their gradient."""
        state, recipe = self._state, self._recipe
        self.optimizer.zero_grad()
        for _ in range(recipe.n_steps):
            self._logger.record_mean("rollout/sum_rate", self._play_slot())
            (torch.stack(self._station.losses).sum() / recipe.n_steps).backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)
        n_slots = recipe.n_envs * recipe.n_steps
        factor = (1 - state.progress) * self._warm_up(n_slots)
        for group in self.optimizer.param_groups:
            group["lr"] = recipe.learning_rate * factor * group["multiple"]
        self.optimizer.step()
        state.steps += n_slots

    def close(self) -> None:
        super().close()
        self._envs.close()
