"""What the learner puts between the environments and PPO."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from ..networks.memory import KEY, ReportMemory, with_memory


class StandardisedRewards(VecEnvWrapper):
    """A fixed affine map, which leaves the best policy unchanged and the critic's targets small."""

    def __init__(self, envs: VecEnv, mean: float, spread: float) -> None:
        super().__init__(envs)
        self._mean, self._spread = mean, spread

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        return observations, (rewards - self._mean) / self._spread, ended, infos


class RewardChanges(VecEnvWrapper):
    """Pays each reward's rise over the one before, which no later action can change.

    While fading is slow, that removes most of the noise and leaves the best policy as it is.
    """

    def reset(self) -> VecEnvObs:
        self._before = np.zeros(self.num_envs, np.float32)
        self._starting = np.ones(self.num_envs, np.bool_)
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        changes = rewards - self._before
        if self._starting.any():  # With no slot before, the other episodes stand in.
            changes[self._starting] = rewards[self._starting] - rewards[self._starting].mean()
        self._before, self._starting = rewards, ended
        return observations, changes, ended, infos


class RecordedObservations(VecEnvWrapper):
    """Keeps each observation that was acted on in `played`, since the last reset."""

    def reset(self) -> VecEnvObs:
        self.played: list[dict[str, np.ndarray]] = []
        self._last: Any = self.venv.reset()
        return self._last

    def step_wait(self) -> VecEnvStepReturn:
        self.played.append(self._last)
        self._last, rewards, ended, infos = self.venv.step_wait()
        return self._last, rewards, ended, infos


class FilteredObservations(VecEnvWrapper):
    """Shows only the keys of its observation space."""

    def _kept(self, observations: Any) -> dict[str, np.ndarray]:
        assert isinstance(self.observation_space, spaces.Dict)
        return {key: observations[key] for key in self.observation_space}

    def reset(self) -> VecEnvObs:
        return self._kept(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        for index in np.flatnonzero(ended):
            infos[index]["terminal_observation"] = self._kept(infos[index]["terminal_observation"])
        return self._kept(observations), rewards, ended, infos


class WithReportMemory(VecEnvWrapper):
    def __init__(self, envs: VecEnv) -> None:
        assert isinstance(envs.observation_space, spaces.Dict)
        super().__init__(envs, with_memory(envs.observation_space))

    def reset(self) -> VecEnvObs:
        self._memory = ReportMemory(self.num_envs)
        observations: Any = self.venv.reset()
        self._last = self._memory.add(observations)
        return self._last

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, ended, infos = self.venv.step_wait()
        assert isinstance(observations, dict)
        for index in np.flatnonzero(ended):
            infos[index]["terminal_observation"][KEY] = self._last[KEY][index]
        self._last = self._memory.add(observations, ended)
        return self._last, rewards, ended, infos
