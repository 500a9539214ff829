"""Stable-Baselines3's `VecEnv` over the native vector environment."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import (
    VecEnv,
    VecEnvIndices,
    VecEnvObs,
    VecEnvStepReturn,
)

from cbf_env import BeamformingVectorEnv, InputError


def _by_row(batched: dict[str, Any], n_rows: int) -> list[dict[str, Any]]:
    columns = {key: rows for key, rows in batched.items() if not key.startswith(("_", "final_"))}
    columns["TimeLimit.truncated"] = [False] * n_rows
    return [dict(zip(columns, row, strict=False)) for row in zip(*columns.values(), strict=True)]


class BeamformingVecEnv(VecEnv):
    """`num_envs` copies of the environment `env`, with action masks.

    Under the same seed it matches a `DummyVecEnv` with `Monitor`. `settings` are those of
    `gym.make_vec`.
    """

    def __init__(self, env: str, num_envs: int = 64, **settings: Any) -> None:
        self._envs = BeamformingVectorEnv(
            num_envs, preset=env, autoreset_mode=AutoresetMode.SAME_STEP, **settings
        )
        self._actions = np.zeros(num_envs, np.int64)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._started = time.time()
        super().__init__(
            num_envs, self._envs.single_observation_space, self._envs.single_action_space
        )

    def reset(self) -> VecEnvObs:
        # Settings are for all rows at once. If the rows' differ, the partial reset refuses them.
        first = {name: value for name, value in self._options[0].items() if name != "channels"}
        shared = first if all(first.items() <= own.items() for own in self._options) else {}
        observations = self._envs.reset(seed=self._seeds, options=shared)[0]
        for row, own in enumerate(self._options):
            if options := {name: value for name, value in own.items() if name not in shared}:
                only = {"reset_mask": np.arange(self.num_envs) == row}
                observations = self._envs.reset(seed=self._seeds, options=options | only)[0]
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, batched = self._envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos = _by_row(batched, self.num_envs)
        finals = _by_row(batched.get("final_info", {}), self.num_envs) if ended.any() else []
        for row in np.flatnonzero(ended).tolist():
            episode = {"r": self._returns[row].item(), "l": self._lengths[row].item()}
            infos[row] = finals[row] | {
                "terminal_observation": batched["final_obs"][row],
                "TimeLimit.truncated": True,
                "episode": episode | {"t": round(time.time() - self._started, 6)},
            }
        self._returns[ended] = self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def has_attr(self, attr_name: str) -> bool:
        return hasattr(self._envs, attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._envs, f"single_{attr_name}", None) or getattr(self._envs, attr_name)
        rows = self._get_indices(indices)
        if attr_name == "positions" and value:
            return [value._replace(users=value.users[row]) for row in rows]
        return [value[row] if attr_name == "candidates" else value for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"These environments share their {attr_name}. Leave indices out.")
        self._envs.set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "set_wrapper_attr":  # as a DummyVecEnv needs it
            self.set_attr(args[0], args[1], indices)
            return [True] * self.num_envs
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                f"Only action_masks, render and set_wrapper_attr can be called, not {method_name}."
            )
        results = getattr(self._envs, method_name)(*args, **kwargs)
        return [None if results is None else results[row] for row in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> list[np.ndarray | None]:
        return self.env_method("render")

    def close(self) -> None:
        self._envs.close()
