"""Swaps around the set that was served last."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Bools, Ints
from ..channels.feed import DelayLine, Slot
from ..threads import BatchPool
from .swaps import Swaps


class Tracking(Swaps):
    """Today's action is the base set of the reports that are made tomorrow.

    Those that were made before an episode's first action are on the strongest users.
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
