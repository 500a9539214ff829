"""A report for each of the K^B sets."""

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Channels, Ints, Observation, Reports, Spaces
from ..channels.feed import Slot
from ..radio.candidates import MAX_CANDIDATES, check_candidates, chosen_users
from ..radio.metrics import LOG_LIMIT
from ..radio.table_reports import fill_reports
from .base import Reporting


class FullTable(Reporting):
    """`metrics` is (B, C), for the C = L^B sets in C order."""

    numbers_sets, is_per_cell = True, False
    _ADVICE = "Use pruned lists, reports on swaps, or fewer users."

    @property
    def n_sets(self) -> int:
        return int(self.n_listed**self.scenario.n_bs)

    def check_size(self) -> None:
        check_candidates(self.n_listed, self.scenario.n_bs, self._ADVICE)

    def batch_entries(self) -> int:
        # Past the limit, only pruned lists can be played.
        n_bs, fits = self.scenario.n_bs, self.n_sets <= MAX_CANDIDATES
        n_pruned = self.scenario.n_antennas + 1 + self._has_silence
        return n_bs * int(self.n_sets if fits else n_pruned**n_bs)

    def spaces(self) -> Spaces:
        if self.metric is None:
            return {}
        return {"metrics": Box(-LOG_LIMIT, LOG_LIMIT, (self.scenario.n_bs, self.n_sets))}

    def observe(self, slot: Slot) -> Observation:
        if self.metric is None:
            return {}
        reports = np.empty((*self.lists.shape[:2], self.n_sets), np.float32)
        self._pool.run(self._fill, self._channels(slot), self.lists, reports)
        return {"metrics": reports}

    def _fill(self, channels: Channels, lists: Ints, reports: Reports) -> None:
        assert self.metric is not None
        precoder, repeats = self.scenario.precoder, self.scenario.pruned
        fill_reports(channels, lists, self.metric, self._snr, precoder, reports, repeats)
        self._quantise(reports)

    def candidates(self, index: int) -> Ints:
        return chosen_users(self.lists[index], np.arange(self.n_sets))

    def count_reports(self) -> float:
        return len(self.lists) * self.n_sets
