"""A table over short lists of strong users."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Channels, Ints, Metric, Observation, Spaces
from ..channels.feed import Slot
from ..scenario import Scenario
from .table import FullTable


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
