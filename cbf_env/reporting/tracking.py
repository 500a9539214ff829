"""Swaps around the set that was served last."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Ints
from ..channels.delay import DelayLine
from ..channels.feed import Slot
from ..threads import RowPool
from .swaps import Swaps


class Tracking(Swaps):
    """Today's action is the base set of the reports that are made tomorrow.

    Those that were made before an episode's first action are on the strongest users.
    """

    def _open(self, n_rows: int, pool: RowPool) -> None:
        super()._open(n_rows, pool)
        self._served = DelayLine(self.scenario.report_delay + 1, self.lists.shape[:2], blank=-1)

    def restart(self, rows: list[int]) -> None:
        self._served.restart(rows)

    def note_served(self, users: Ints) -> None:
        self._served.push(users)

    @classmethod
    def index_bits(cls, settings: Mapping[str, Any]) -> float:
        """Only in an episode's first slots: every BS knows a set that it has precoded for."""
        share: float = min(1, (settings["report_delay"] + 1) / settings["episode_length"])
        return share * super().index_bits(settings)

    def _base(self, slot: Slot) -> Ints:
        served = self._served.due
        return np.where(served < 0, super()._base(slot), served) if served.min() < 0 else served
