"""Reports on a base set, and on every set that differs from it in one cell."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Bools, Channels, Ints, Observation, Reports, Spaces, own_power
from ..channels.feed import DelayLine, Slot
from ..radio.metrics import LOG_LIMIT
from ..radio.swap_reports import fill_swap_reports
from ..threads import BatchPool
from .base import Reporting


def strongest_users(channels: Channels) -> Ints:
    users: Ints = own_power(channels).argmax(axis=2)
    return users


class Swaps(Reporting):
    """`metrics[b, c, k]` is BS b's ln g for the base set with cell c's user replaced by k.

    `base` marks that set, which is each BS's strongest user.
    """

    def _base(self, slot: Slot) -> Ints:
        return slot.cached(strongest_users)  # type: ignore[no-any-return]

    def spaces(self) -> Spaces:
        shape = (self.scenario.n_bs, self.scenario.n_bs, self.n_listed)
        reports = {} if self.metric is None else {"metrics": Box(-LOG_LIMIT, LOG_LIMIT, shape)}
        return {"base": Box(0.0, 1.0, shape[1:]), **reports}

    def observe(self, slot: Slot) -> Observation:
        base = self._base(slot)
        observation = {"base": (self.lists == base[..., None]).astype(np.float32)}
        if self.metric is not None:
            channels = self._channels(slot)
            reports = observation["metrics"] = np.empty(channels.shape[:4], np.float32)
            self._pool.run(self._fill, channels, base, reports)
        return observation

    def _fill(self, channels: Channels, base: Ints, reports: Reports) -> None:
        assert self.metric is not None
        fill_swap_reports(channels, base, self.metric, self._snr, self.scenario.precoder, reports)
        self._quantise(reports)

    @classmethod
    def index_bits(cls, settings: Mapping[str, Any]) -> float:
        """⌈log2 K⌉: its user in the base set."""
        return math.ceil(math.log2(settings["n_users"]))

    def count_reports(self) -> float:
        n_envs, n_bs, n_users = self.lists.shape
        return float(n_envs * (1 + n_bs * (n_users - 1)))


class Tracking(Swaps):
    """Swaps around the set that was served last.

    Reports that were made before an episode's first action are on the strongest users.
    """

    def _allocate(self, n_envs: int, pool: BatchPool) -> None:
        super()._allocate(n_envs, pool)
        self._served = DelayLine(self.scenario.report_delay + 1, self.lists.shape[:2], blank=-1)

    def restart(self, indices: list[int]) -> None:
        self._served.restart(indices)

    def note_served(self, choices: Ints, served: Bools | None) -> None:
        self._served.push(choices)

    @classmethod
    def index_bits(cls, settings: Mapping[str, Any]) -> float:
        """Only in an episode's first slots: every BS knows a set that it has precoded for."""
        share: float = min(1, (settings["report_delay"] + 1) / settings["episode_length"])
        return share * super().index_bits(settings)

    def _base(self, slot: Slot) -> Ints:
        served = self._served.due
        return np.where(served < 0, super()._base(slot), served) if served.min() < 0 else served
