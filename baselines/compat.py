"""The rules that have been corrected, as they were. `verify` replays old rows with these."""

import numpy as np

from cbf_env import Scheduler

from .common import Array
from .deadlines.textbook import LargestWeightedDelayFirst


class _LwdfOf030(LargestWeightedDelayFirst):
    """In single precision and with no rule for ties, so that rounding decided those."""

    def _mean(self, grid: Array) -> Array:
        return np.einsum("nikj->nk", grid)  # type: ignore[no-any-return]

    def _over_mean_rate(self, waits: Array) -> Array:
        return np.asarray(waits * self._counts / np.maximum(self._totals, 1e-20), np.float32)


def as_in_0_3_0(rule: Scheduler) -> Scheduler:
    return _LwdfOf030(rule.capped) if type(rule) is LargestWeightedDelayFirst else rule
