"""Stable-Baselines3's PPO, set up from a recipe and driven one update at a time."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space
from stable_baselines3.common.vec_env import VecEnv

from cbf_env import InputError
from cbf_env.kit.experiments import Task, observation_space

from ..playing.inference import policy_space
from ..policy import POLICIES
from .checkpoint import Learning, RunState
from .vec_env import BeamformingVecEnv
from .ways import Way, way_for
from .wrappers import Narrowed, Remembering, StandardisedRewards

_PROBE_STEPS = 20
_MAX_ROLLOUT_ENTRIES = 2**30


def _environments(task: Task, way: Way) -> tuple[VecEnv, spaces.Dict]:
    """The environments to learn on, and the part of their observations that the policy sees."""
    scenario, recipe = dataclasses.replace(way.scenario, global_csi=way.global_csi), way.recipe
    whole = observation_space(scenario)
    rollout = recipe.n_envs * recipe.n_steps * spaces.flatdim(whole)
    if rollout > _MAX_ROLLOUT_ENTRIES:
        raise InputError(
            f"A rollout would hold {rollout:,} numbers; the limit is {_MAX_ROLLOUT_ENTRIES:,}. "
            "Use fewer users or pruned lists, or lower n_envs and n_steps in a recipe."
        )
    settings = dataclasses.replace(task, scenario=scenario).arguments()
    return BeamformingVecEnv(task.env_id, recipe.n_envs, **settings), policy_space(whole)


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


class Learner(Learning):
    def __init__(self, task: Task, state: RunState, log_folder: Path) -> None:
        recipe = state.card.recipe
        way = way_for(task, recipe)[1]
        envs, shown = _environments(task, way)
        envs, algorithm = way.set_up(envs)
        envs = Narrowed(envs, shown)
        report_scaling, reward_scaling = _probe(envs)
        arguments = {"widths": recipe.widths, "report_scaling": report_scaling}
        stock = {"net_arch": list(recipe.widths)}
        self._model = algorithm(
            POLICIES.get(recipe.policy, "MultiInputPolicy"),
            StandardisedRewards(Remembering(envs) if recipe.memory else envs, *reward_scaling),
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
        super().__init__(state, log_folder)
        self._model.set_logger(self._logger)
        self.policy, self.optimizer = self._model.policy, self._model.policy.optimizer

    def update(self) -> None:
        """Collect one rollout and learn from it."""
        self._model.ent_coef = self._state.card.recipe.entropy * (1 - self._state.progress)
        self._model.learn(1, reset_num_timesteps=False)
        self._state.steps = self._model.num_timesteps

    def close(self) -> None:
        super().close()
        self._model.env.close()
