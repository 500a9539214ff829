"""What the ways of reporting share whose action names a user in each cell."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import MultiDiscrete
from numpy.typing import NDArray

from ..arrays import Bools, Ints
from ..errors import InputError
from .base import Readers, Reporting


class PerCellReporting(Reporting):
    """The action is `MultiDiscrete([K] * B)`, and masks are (B·K,), as MaskablePPO expects."""

    readers = Readers.CENTRE | Readers.CELLS

    def check_size(self) -> None:
        """Nothing here is larger than a slot's channels, which the scenario limits."""

    def batch_entries(self) -> int:
        return math.prod(self.scenario.channel_shape[:3])

    def action_space(self) -> MultiDiscrete:
        return MultiDiscrete([self.n_listed] * self.scenario.n_bs)

    def action_of(self, positions: Ints) -> Ints:
        return np.asarray(positions)

    def batch_of(self, action: Any) -> list[Any]:
        return [action]

    def masks(self, active: Bools | None) -> Bools:
        return self.distinct(active).reshape(len(self.lists), -1)

    def sampling_masks(self, active: Bools | None) -> NDArray[Any] | None:
        rows = self.distinct(active).view(np.int8)
        return np.fromiter(map(tuple, rows), object, len(rows))

    def users_of(self, actions: Any) -> Ints:
        n_rows, n_bs, n_users = self.lists.shape
        if not isinstance(actions, tuple) and np.shape(actions) != (n_rows, n_bs):
            raise InputError(
                f"With reporting={self.scenario.reporting!r}, an action is {n_bs} integers from 0 "
                f"to {n_users - 1}, one user for each cell, and never a set's index. "
                f"A batch has the shape ({n_rows}, {n_bs}), not {np.shape(actions)}."
            )
        return super().users_of(actions)
