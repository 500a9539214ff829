"""Proportional fairness."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from .. import statistics
from ..arrays import Bools, Floats, Ints, Observation, Spaces, chosen, own_power
from ..channels.feed import Slot
from ..channels.streams import EpisodeKey
from ..scenario import Scenario
from .base import SUM_RATE, Objective, Quantity, RateFields

_MEMORY = 0.98  # β: each slot, a user's average throughput keeps this share of its value
_FLOOR = 0.001  # bit/s/Hz, added before any logarithm, so that an unserved user counts finitely
_QUANTILES = 51
_MAX_THROUGHPUT = 256.0  # above log2(1 + SINR) for any accepted channel and SNR


@dataclass(frozen=True, kw_only=True)
class FairnessFields(RateFields):
    geometric_mean_rate: float | None = None
    geometric_mean_interval: statistics.Interval | None = None
    jain_index: float | None = None
    fifth_percentile_rate: float | None = None
    geometric_mean_samples: list[float] = field(default_factory=list, repr=False)
    user_rate_quantiles: list[float] = field(default_factory=list, repr=False)


class Fairness(Objective):
    fields = FairnessFields
    quantities = (
        Quantity(
            "geometric_mean_rate",
            "Geo. mean",
            3,
            "Geometric-mean user rate (bit/s/Hz)",
            "geometric_mean_interval",
            "geometric_mean_samples",
        ),
        Quantity(
            "jain_index",
            "Jain",
            2,
            meaning="Jain's index is 1 if all users get the same mean rate in an episode.",
        ),
        Quantity(
            "fifth_percentile_rate",
            "5th pct.",
            3,
            meaning="The 5th percentile is of users' mean rates over one episode.",
        ),
        SUM_RATE,
    )

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        super().__init__(scenario, n_envs)
        self._throughput, self._means = np.full(self.user_shape, np.nan), np.zeros(self.user_shape)
        self._present = np.zeros(self.user_shape, np.bool_)  # An all-zero user is absent.

    @classmethod
    def spaces(cls, scenario: Scenario) -> Spaces:
        return {"throughput": Box(0.0, _MAX_THROUGHPUT, (scenario.n_bs, scenario.n_users))}

    def restart(self, keys: Mapping[int, EpisodeKey]) -> None:
        # Users start by sharing 1 bit/s/Hz.
        self._throughput[list(keys)] = 1 / self.scenario.n_users

    def observe(self) -> Observation:
        return {"throughput": self._throughput.astype(np.float32)}

    def serve(self, users: Ints, rates: Floats, served: Bools) -> Floats:
        """T ← βT + (1 − β)(rate + floor) for every user. The reward is the gain in Σ ln T."""
        before, received = self._throughput, np.full(self.user_shape, _FLOOR)
        received[chosen(users)] = rates + _FLOOR
        self._throughput = _MEMORY * before + (1 - _MEMORY) * received
        np.copyto(self._throughput, before, where=~served[:, None, None])
        self._gains: Floats = np.log(self._throughput / before)
        return self._gains.reshape(len(users), -1).sum(axis=1)  # type: ignore[no-any-return]

    def cell_rewards(self, rates: Floats) -> Floats:
        return self._gains.sum(axis=2)  # type: ignore[no-any-return]

    def record(self, slot: Slot, users: Ints, rates: Floats) -> None:
        self._present |= own_power(slot.true) > 0
        self._means[chosen(users)] += rates / self.scenario.episode_length

    def episodes(self) -> list[Floats]:
        """Each user's mean rate."""
        pairs = zip(self._means, self._present, strict=True)
        return [means[present] if present.any() else means.ravel() for means, present in pairs]

    @classmethod
    def row_fields(
        cls, scenario: Scenario, episodes: list[Floats], sample_of: Ints, sizes: Ints
    ) -> dict[str, Any]:
        means = np.exp([np.log(rates + _FLOOR).mean() for rates in episodes])
        by_sample = np.bincount(sample_of, means) / np.bincount(sample_of)
        quantiles = np.quantile(np.concatenate(episodes), np.linspace(0, 1, _QUANTILES))
        return cls.quantities[0].row_fields(by_sample, sizes) | {
            "jain_index": float(np.mean([statistics.jain_index(rates) for rates in episodes])),
            "fifth_percentile_rate": float(np.percentile(np.concatenate(episodes), 5)),
            "user_rate_quantiles": statistics.kept(quantiles),
        }
