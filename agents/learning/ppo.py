"""Stable-Baselines3's PPO, set up from a recipe and driven one update at a time."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from cbf_env import InputError, Scenario
from cbf_env.kit.experiments import Task, observation_space

from ..playing.inference import policy_space
from ..policy import POLICIES
from ..recipe import Recipe
from .base import Trainer
from .checkpoint import RunState
from .vec_env import BeamformingVecEnv
from .wrappers import FilteredObservations, RewardChanges, StandardisedRewards, WithReportMemory

_PROBE_STEPS = 20
_MAX_ROLLOUT_ENTRIES = 2**30


def _probe(envs: VecEnv) -> tuple[tuple[float, float], tuple[float, float]]:
    """The mean and spread of the reports and of the rewards, under random actions."""
    envs.seed(0)
    observations: Any = envs.reset()
    space: Any = envs.observation_space
    actions, rewards = batch_space(envs.action_space, envs.num_envs), []
    actions.seed(0)
    for _ in range(_PROBE_STEPS):
        observations, reward, *_ = envs.step(actions.sample())
        rewards.append(reward)
    reports = observations["metrics"][observations["metrics"] > 1 + space["metrics"].low]

    def moments(values: np.ndarray) -> tuple[float, float]:
        return (float(values.mean()), float(values.std()) or 1.0) if values.size else (0.0, 1.0)

    return moments(reports), moments(np.array(rewards))


class PpoTrainer(Trainer):
    """PPO on the environment's own rewards. Its subclasses change a part of that."""

    #: Whether its environments give it the channels. The policy never sees them.
    needs_channels = False

    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        self._recipe = recipe = state.card.recipe
        self._scenario = dataclasses.replace(task.scenario, global_csi=self.needs_channels)
        space = observation_space(self._scenario)
        rollout = recipe.n_envs * recipe.n_steps * spaces.flatdim(space)
        if rollout > _MAX_ROLLOUT_ENTRIES:
            raise InputError(
                f"A rollout would hold {rollout:,} numbers; the limit is {_MAX_ROLLOUT_ENTRIES:,}. "
                "Use fewer users or pruned lists, or lower n_envs and n_steps in a recipe."
            )
        settings = task.arguments() | {"global_csi": self.needs_channels}
        envs, algorithm = self._algorithm(BeamformingVecEnv(task.env_id, recipe.n_envs, **settings))
        envs = FilteredObservations(envs, policy_space(space))
        report_scaling, reward_scaling = _probe(envs)
        arguments = {"widths": recipe.widths, "report_scaling": report_scaling}
        stock = {"net_arch": list(recipe.widths)}
        self._model = algorithm(
            POLICIES.get(recipe.policy, "MultiInputPolicy"),
            StandardisedRewards(WithReportMemory(envs) if recipe.memory else envs, *reward_scaling),
            learning_rate=lambda _: recipe.learning_rate * (1 - state.progress),
            n_steps=recipe.n_steps,
            batch_size=recipe.batch_size,
            n_epochs=recipe.n_epochs,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            clip_range=recipe.clip_range,
            vf_coef=recipe.value_weight,
            policy_kwargs=arguments if recipe.policy in POLICIES else stock,
            seed=state.fresh_seed,
            device="cpu",
        )
        self._model.num_timesteps = state.steps
        super().__init__(task, state, log_folder)
        self._model.set_logger(self._logger)
        self.policy, self.optimizer = self._model.policy, self._model.policy.optimizer

    def _algorithm(self, envs: VecEnv) -> tuple[VecEnv, Any]:
        """The environments to learn from, and what is called as `PPO` is."""
        # The queue policy masks repeated sets by itself.
        has_repeats = self._scenario.pruned and self._recipe.policy != "queue"
        return envs, MaskablePPO if has_repeats else PPO

    def update(self) -> None:
        """Collect one rollout and learn from it."""
        self._model.ent_coef = self._recipe.entropy * (1 - self._state.progress)
        self._model.learn(1, reset_num_timesteps=False)
        self._state.steps = self._model.num_timesteps

    def close(self) -> None:
        super().close()
        self._model.env.close()


class RewardChangeTrainer(PpoTrainer):
    """PPO on each reward's rise over the one before."""

    @classmethod
    def needs(cls, scenario: Scenario, recipe: Recipe) -> dict[str, bool]:
        return {
            "the sum-rate objective": scenario.objective == "sum_rate",
            "fading_correlation ≥ 0.9": scenario.fading_correlation >= 0.9,
        }

    def _algorithm(self, envs: VecEnv) -> tuple[VecEnv, Any]:
        return super()._algorithm(RewardChanges(envs))
