"""Training a station. One pupil plays every cell, on each BS's own observation."""

import dataclasses
from pathlib import Path

import numpy as np
import torch
from gymnasium.vector import AutoresetMode

from cbf_env import BeamformingVectorEnv, InputError
from cbf_env.kit.basics import as_complex
from cbf_env.kit.experiments import Task

from .checkpoint import Learning, RunState
from .pupils import PUPILS
from .ways import way_for

_MOST_NUMBERS = 2**24  # of the channels between two updates, all of which keep a gradient


class Rehearsal(Learning):
    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        recipe = state.card.recipe
        self._pupil = pupil = PUPILS[recipe.policy](state.card, {})
        pupil.scenario = way_for(task, recipe)[1].scenario
        if (size := recipe.n_envs * np.prod(pupil.scenario.channel_shape)) > _MOST_NUMBERS:
            raise InputError(
                f"A slot would hold {size:,} numbers; the limit is {_MOST_NUMBERS:,}. Lower "
                "n_envs, or set most_users or most_bs, in a recipe."
            )
        torch.manual_seed(state.fresh_seed)
        pupil.setup()
        budget = {"message_rounds": pupil.message_rounds, "message_bits": pupil.message_bits}
        pupil.scenario = dataclasses.replace(pupil.scenario, **budget)  # type: ignore[arg-type]
        pupil.n_episodes, pupil.rng = recipe.n_envs, np.random.default_rng(state.fresh_seed)
        settings = dataclasses.replace(task, scenario=pupil.scenario).arguments()
        self._envs = BeamformingVectorEnv(
            recipe.n_envs, preset=task.env_id, autoreset_mode=AutoresetMode.SAME_STEP, **settings
        )
        self._obs = self._envs.reset(seed=state.fresh_seed)[0]
        pupil.reset()
        self.policy = pupil.network
        self.optimizer = torch.optim.Adam(pupil.weight_groups(), betas=(0.9, 0.99))
        super().__init__(state, log_folder)

    def _play_slot(self) -> float:
        """Returns the mean reward, and leaves the pupil's losses."""
        pupil, scenario = self._pupil, self._pupil.scenario
        pupil.channels, pupil.losses = as_complex(self._obs["channels"]), []
        for turn in range(scenario.steps_per_slot):
            views = [{k: v[:, bs] for k, v in self._obs.items()} for bs in range(scenario.n_bs)]
            actions = np.zeros((pupil.n_episodes, len(views), 1 + scenario.message_bits), np.int64)
            pupil.listen(views[0])
            for pupil.cell, own in enumerate(views):
                if turn < scenario.message_rounds:
                    actions[:, pupil.cell, 1:] = pupil.speak(own)
                else:
                    actions[:, pupil.cell, 0] = pupil.pick(own)
            self._obs, rewards, _, ended, _ = self._envs.step(actions.reshape(len(actions), -1))
        if ended.any():  # then all have, since episodes are equally long
            pupil.reset()
        return float(rewards.mean())

    def update(self) -> None:
        """Play `n_steps` slots, and take one step along their gradient."""
        state, recipe = self._state, self._state.card.recipe
        self.optimizer.zero_grad()
        for _ in range(recipe.n_steps):
            self._logger.record_mean("rollout/sum_rate", self._play_slot())
            (torch.stack(self._pupil.losses).sum() / recipe.n_steps).backward()
        torch.nn.utils.clip_grad_norm_(self.policy.parameters(), 1.0)
        n_slots = recipe.n_envs * recipe.n_steps
        share = (1 - state.progress) * state.warmth(n_slots)
        for group in self.optimizer.param_groups:
            group["lr"] = recipe.learning_rate * share * group["multiple"]
        self.optimizer.step()
        state.steps += n_slots

    def close(self) -> None:
        super().close()
        self._envs.close()
