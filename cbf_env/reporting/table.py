"""A report for each set: of all K users in each cell, or of short lists of strong ones."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Channels, Ints, Metric, Observation, Reports, Spaces
from ..channels.feed import Slot
from ..radio.candidates import MAX_CANDIDATES, check_candidates, chosen_users
from ..radio.metrics import LOG_LIMIT
from ..radio.table_reports import fill_reports
from ..scenario import Scenario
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


def pruned_lists(channels: Channels) -> Ints:
    """Each BS's strongest own user on each antenna, then by norm: (N, B, Nt + 1)."""
    n_slots, n_bs, _, _, n_antennas = channels.shape
    own = np.einsum("nbbka->nbka", channels)
    power = own.real**2 + own.imag**2
    lists = np.empty((n_slots, n_bs, n_antennas + 1), np.int64)
    lists[..., :-1] = power.argmax(axis=2)
    lists[..., -1] = np.einsum("nbka->nbk", power).argmax(axis=2)
    return lists


class PrunedTable(FullTable):
    """Each BS lists Nt + 1 users, and may name one twice. Any silence comes after them."""

    _ADVICE = "Reduce n_bs or n_antennas, or use reports on swaps."

    def __init__(self, scenario: Scenario, metric: Metric | None) -> None:
        super().__init__(scenario, metric)
        self.n_listed = scenario.n_antennas + 1 + self._has_silence

    def spaces(self) -> Spaces:
        users = Box(0, self.scenario.n_users, (self.scenario.n_bs, self.n_listed), np.int64)
        return super().spaces() | ({"listed_users": users} if self.shows_lists else {})

    def observe(self, slot: Slot) -> Observation:
        self.lists = slot.cached(pruned_lists)
        if self._has_silence:
            silence = np.full_like(self.lists[..., :1], self.scenario.n_users)
            self.lists = np.concatenate([self.lists, silence], axis=2)
        observation = super().observe(slot)
        if self.shows_lists:
            observation["listed_users"] = self.lists.copy()
        return observation

    @classmethod
    def index_bits(cls, settings: Mapping[str, Any]) -> float:
        """⌈(Nt + 1)·log2 K⌉: the list as one number."""
        return math.ceil((settings["n_antennas"] + 1) * math.log2(settings["n_users"]))  # type: ignore[no-any-return]

    def count_reports(self) -> float:
        ordered = np.sort(self.lists, axis=-1)
        return float((1 + (ordered[..., 1:] != ordered[..., :-1]).sum(axis=-1)).prod(axis=-1).sum())
