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
    VecEnvWrapper,
)

from cbf_env import BeamformingVectorEnv, InputError
from cbf_env.kit.experiments import observation_space

from ..playing.matching import action_spaces


def _unbatched(batched: dict[str, Any]) -> list[dict[str, Any]]:
    columns = {
        key: values for key, values in batched.items() if not key.startswith(("_", "final_"))
    }
    return [dict(zip(columns, own, strict=False)) for own in zip(*columns.values(), strict=True)]


class BeamformingVecEnv(VecEnv):
    """`num_envs` copies of the environment `env`, with action masks.

    Under the same seed it matches a `DummyVecEnv` with `Monitor`. `settings` are those of
    `gym.make_vec`.
    """

    def __init__(
        self, env: str | BeamformingVectorEnv, num_envs: int = 64, **settings: Any
    ) -> None:
        if not isinstance(env, BeamformingVectorEnv):
            mode = AutoresetMode.SAME_STEP
            env = BeamformingVectorEnv(num_envs, preset=env, autoreset_mode=mode, **settings)
        self._envs, num_envs = env, env.num_envs
        self._actions = np.zeros(num_envs, np.int64)
        self._returns, self._lengths = np.zeros(num_envs), np.zeros(num_envs, np.int64)
        self._started = time.time()
        super().__init__(
            num_envs, self._envs.single_observation_space, self._envs.single_action_space
        )

    def reset(self) -> VecEnvObs:
        settings = [{k: v for k, v in own.items() if k != "channels"} for own in self._options]
        if any(own != settings[0] for own in settings):
            raise InputError(
                "These environments share their settings, so set_options must give all the same "
                "ones, apart from channels. For settings of their own, use a DummyVecEnv."
            )
        observations, masks = self._envs.reset(seed=self._seeds, options=settings[0])
        self.reset_infos = self._reset_infos(masks)
        for index, own in enumerate(self._options):
            if "channels" in own:
                only = {
                    "channels": own["channels"],
                    "reset_mask": np.arange(self.num_envs) == index,
                }
                observations, masks = self._envs.reset(seed=self._seeds, options=only)
                self.reset_infos[index] = self._reset_infos(masks)[index]
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def _reset_infos(self, batched: dict[str, Any]) -> list[dict[str, Any]]:
        masks = {key: values for key, values in batched.items() if key == "action_mask"}
        return _unbatched(self._envs.blank_info() | masks)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, batched = self._envs.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        # A round of messages has no info of its own.
        blank = {} if "rates" in batched else self._envs.blank_info()
        infos = _unbatched(blank | batched | {"TimeLimit.truncated": [False] * self.num_envs})
        if ended.any():
            finals, fresh = _unbatched(batched["final_info"]), self._reset_infos(batched)
        for index in np.flatnonzero(ended).tolist():
            self.reset_infos[index] = fresh[index]
            episode = {"r": self._returns[index].item(), "l": self._lengths[index].item()}
            infos[index] = finals[index] | {
                "terminal_observation": batched["final_obs"][index],
                "TimeLimit.truncated": True,
                "episode": episode | {"t": round(time.time() - self._started, 6)},
            }
        self._returns[ended] = self._lengths[ended] = 0
        return observations, rewards.astype(np.float32), ended, infos

    def has_attr(self, attr_name: str) -> bool:
        return hasattr(self._envs, attr_name)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self._envs, f"single_{attr_name}", None) or getattr(self._envs, attr_name)
        chosen = self._get_indices(indices)
        if attr_name == "positions" and value:
            return [value._replace(users=value.users[index]) for index in chosen]
        return [value[index] if attr_name == "candidates" else value for index in chosen]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"These environments share their {attr_name}. Leave indices out.")
        self._envs.set_attr(attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        chosen = list(self._get_indices(indices))

        def set_wrapper_attr(name: str, value: Any, *, force: bool = True) -> list[bool]:
            if is_set := force or self.has_attr(name):
                self.set_attr(name, value, chosen)
            return [is_set] * len(chosen)

        def get_wrapper_attr(name: str) -> list[Any]:
            return self.get_attr(name, chosen)

        def has_wrapper_attr(name: str) -> list[bool]:
            return [self.has_attr(name)] * len(chosen)

        if method_name == "set_wrapper_attr":
            return set_wrapper_attr(*args, **kwargs)
        if method_name == "get_wrapper_attr":
            return get_wrapper_attr(*args, **kwargs)
        if method_name == "has_wrapper_attr":
            return has_wrapper_attr(*args, **kwargs)
        if method_name not in ("action_masks", "render"):
            raise AttributeError(
                "These environments step together, so only action_masks, render, and get_, set_ "
                f"and has_wrapper_attr can be called, not {method_name}."
            )
        results = getattr(self._envs, method_name)(*args, **kwargs)
        return [None if results is None else results[index] for index in chosen]

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> list[np.ndarray | None]:
        return self.env_method("render")

    def close(self) -> None:
        self._envs.close()


class StationRows(VecEnvWrapper):
    """With messages, a row for each station of each environment. All get the team's reward."""

    def __init__(self, venv: VecEnv) -> None:
        scenario = venv.get_attr("scenario")[0]
        self._n_bs = scenario.n_bs
        (actions,) = action_spaces(scenario, per_cell=True)
        super().__init__(venv, observation_space(scenario, per_cell=True), actions)
        self.num_envs = venv.num_envs * scenario.n_bs

    def _by_station(self, obs: Any) -> dict[str, np.ndarray]:
        return {key: value.reshape(-1, *value.shape[2:]) for key, value in obs.items()}

    def reset(self) -> VecEnvObs:
        return self._by_station(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(actions.reshape(self.venv.num_envs, -1))

    def step_wait(self) -> VecEnvStepReturn:
        obs, rewards, ended, infos = self.venv.step_wait()
        rows = [dict(info) for info in infos for _ in range(self._n_bs)]
        for index, info in enumerate(rows):
            if last := info.get("terminal_observation"):
                info["terminal_observation"] = {k: v[index % self._n_bs] for k, v in last.items()}
        return self._by_station(obs), rewards.repeat(self._n_bs), ended.repeat(self._n_bs), rows
