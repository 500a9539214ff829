"""What an agent remembers of an episode's reports."""

import numpy as np
from gymnasium import spaces

from cbf_env.kit.basics import Observation

KEY = "mean_metrics"


def with_memory(space: spaces.Dict) -> spaces.Dict:
    return spaces.Dict({**space.spaces, KEY: space["metrics"]})


class ReportMemory:
    """Adds the episode's mean report table so far.

    While users stay put, fading averages out of it and their long-term gains remain.
    """

    def __init__(self, n_episodes: int) -> None:
        self._counts = np.zeros((n_episodes, 1, 1), np.float32)
        self._mean = np.zeros_like(self._counts)

    def add(self, obs: Observation, starting: np.ndarray | None = None) -> Observation:
        """Extend a batch of observations. `starting` marks those that begin an episode."""
        if starting is not None:
            self._counts[starting] = 0
        self._counts += 1
        self._mean = self._mean + (obs["metrics"] - self._mean) / self._counts
        return obs | {KEY: self._mean}
