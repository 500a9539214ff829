"""A report for each of the K^B sets."""

import operator
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray

from ..arrays import Bools, Channels, Ints, Observation, Reports, Spaces
from ..channels.feed import Slot
from ..errors import InputError
from ..radio.candidates import MAX_CANDIDATES, check_candidates, chosen_users
from ..radio.metrics import LOG_LIMIT
from ..radio.table_reports import fill_reports
from .base import Reporting


class FullTable(Reporting):
    """`metrics` is (B, C), for the C = L^B sets in C order. An action is a set's index."""

    _ADVICE = "Use pruned lists, reports on swaps, or fewer users."

    @property
    def n_sets(self) -> int:
        return int(self.n_listed**self.scenario.n_bs)

    def check_size(self) -> None:
        check_candidates(self.n_listed, self.scenario.n_bs, self._ADVICE)

    def batch_entries(self) -> int:
        n_bs = self.scenario.n_bs  # past the limit, only pruned lists can be played
        fits = self.n_sets <= MAX_CANDIDATES
        n_pruned = self.scenario.n_antennas + 1 + self._has_silence
        return n_bs * int(self.n_sets if fits else n_pruned**n_bs)

    def spaces(self, labelled: bool) -> Spaces:
        if self.metric is None:
            return {}
        return {"metrics": Box(-LOG_LIMIT, LOG_LIMIT, (self.scenario.n_bs, self.n_sets))}

    def observe(self, slot: Slot, labelled: bool) -> Observation:
        if self.metric is None:
            return {}
        reports = np.empty((*self.lists.shape[:2], self.n_sets), np.float32)
        self._pool.run(self._fill, self._choices(slot), self.lists, reports)
        return {"metrics": reports}

    def _fill(self, channels: Channels, lists: Ints, reports: Reports) -> None:
        assert self.metric is not None
        precoder, repeats = self.scenario.precoder, self.scenario.pruned
        fill_reports(channels, lists, self.metric, self._snr, precoder, reports, repeats)
        self._quantise(reports)

    def candidates(self, row: int) -> Ints:
        return chosen_users(self.lists[row], np.arange(self.n_sets))

    def action_space(self) -> Discrete[np.int64]:
        return Discrete(self.n_sets)

    def action_of(self, positions: Ints) -> int:
        return int(np.ravel_multi_index(tuple(positions), (self.n_listed,) * self.scenario.n_bs))

    def batch_of(self, action: Any) -> list[int]:
        try:
            return [operator.index(action[0] if getattr(action, "shape", ()) == (1,) else action)]
        except TypeError:
            raise InputError(
                f"An action is one integer from 0 to {self.n_sets - 1}, not {action!r}. "
                "To give one user per cell, wrap the env in cbf_env.PerCellAction."
            ) from None

    def masks(self, active: Bools | None) -> Bools:
        if active is None and not self.scenario.pruned:  # every step's info has this
            return np.ones((len(self.lists), self.n_sets), np.bool_)
        first = self.distinct(active)
        mask = first[:, -1]
        for cell in reversed(range(first.shape[1] - 1)):
            mask = (first[:, cell, :, None] & mask[:, None]).reshape(len(first), -1)
        return mask

    def sampling_masks(self, active: Bools | None) -> NDArray[Any]:
        return self.masks(active).view(np.int8)

    def count_reports(self) -> float:
        return len(self.lists) * self.n_sets
