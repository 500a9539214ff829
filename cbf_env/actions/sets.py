"""An action that is the number of a set in a table."""

import operator
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from numpy.typing import NDArray

from ..arrays import Bools, Ints
from ..errors import InputError
from .base import Actions, Decision


class SetNumbers(Actions):
    """The L^B sets are numbered in C order. A scheduler may also give a place in each list."""

    @property
    def _n_sets(self) -> int:
        return int(self._reporting.n_listed**self._scenario.n_bs)

    def space(self) -> Discrete[np.int64]:
        return Discrete(self._n_sets)

    def batch_of(self, action: Any) -> list[int]:
        try:
            return [operator.index(action[0] if getattr(action, "shape", ()) == (1,) else action)]
        except TypeError:
            raise InputError(
                f"An action is one integer from 0 to {self._n_sets - 1}, not {action!r}. "
                "To give one user per cell, wrap the env in cbf_env.PerCellAction."
            ) from None

    def decode(self, actions: Any) -> Decision:
        return self._look_up(actions)

    def from_places(self, places: Ints) -> int:
        sizes = (self._reporting.n_listed,) * self._scenario.n_bs
        return int(np.ravel_multi_index(tuple(places), sizes))

    def masks(self, active: Bools | None) -> Bools:
        # Every step's info has a mask, so the usual one takes a shortcut.
        if active is None and not self._scenario.pruned:
            return np.ones((len(self._reporting.lists), self._n_sets), np.bool_)
        first = self.distinct(active)
        mask = first[:, -1]
        for cell in reversed(range(first.shape[1] - 1)):
            mask = (first[:, cell, :, None] & mask[:, None]).reshape(len(first), -1)
        return mask

    def sampling_masks(self, active: Bools | None) -> NDArray[Any]:
        return self.masks(active).view(np.int8)
