"""Packets that are lost unless they are delivered by a deadline."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from .. import statistics
from ..arrays import Bools, Floats, Ints, Observation, Spaces, chosen
from ..channels.feed import Slot
from ..channels.streams import EpisodeKey, Part
from ..errors import real_number
from ..radio.queues import advance_queues
from ..scenario import Scenario
from .base import Objective, Quantity, RateFields

_BLOCK_ARRIVALS = 2**13  # drawn at a time for each episode
_WORST_SHARE = 0.1
#: Shares of packets that come too late in their episode to be dropped. Past the first, a note says
#: so. Past the second, the loss says too little for an interval that leaves those out.
_LATE_NOTED, _LATE_COUNTED = 0.05, 0.2


def _block_slots(scenario: Scenario) -> int:
    most = max(1, _BLOCK_ARRIVALS // (scenario.n_bs * scenario.n_users))
    return min(most, scenario.episode_length + 1)


def _arrivals(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Bools:
    """(n_slots, B, K): each user gets a packet with probability load / (K · size)."""
    chance = scenario.traffic_load / (scenario.n_users * scenario.packet_size)
    return rng.random((n_slots, scenario.n_bs, scenario.n_users)) < chance


def _numbers(settings: Mapping[str, Any], *names: str) -> list[float]:
    """Settings that may have come from a file."""
    return [real_number(name, settings.get(name), 1e-3, math.inf) for name in names]


def _late_share(settings: Mapping[str, Any]) -> float:
    deadline, length = _numbers(settings, "deadline", "episode_length")
    return min(1.0, (deadline - 1) / length)


def worst_users(chosen_on: Ints, counted_on: Ints) -> Ints:
    """The counts of the tenth of users who lose the most: (2, N, users) → (N, 2).

    The two counts are of packets dropped and delivered.
    """
    n_worst = math.ceil(_WORST_SHARE * chosen_on.shape[2])
    losses = chosen_on[0] / np.maximum(chosen_on.sum(axis=0), 1)
    worst = np.argsort(-losses, axis=1, kind="stable")[None, :, :n_worst]
    return np.take_along_axis(counted_on, worst, axis=2).sum(axis=2).T  # type: ignore[no-any-return]


class _Episode(NamedTuple):
    dropped: int
    queued: int  # at its end
    by_age: Ints  # (D,) packets delivered
    worst: Ints  # (2,): the packets that the worst users dropped, and those that they got


@dataclass(frozen=True, kw_only=True)
class DeadlineFields(RateFields):
    loss_percent: float | None = None
    loss_interval: statistics.Interval | None = None
    mean_delay: float | None = None
    p95_delay: float | None = None
    delivered_rate: float | None = None
    queued_percent: float | None = None
    worst_users_loss: float | None = None
    loss_samples: list[float] = field(default_factory=list, repr=False)


class Deadlines(Objective):
    """The reward is minus the packets dropped. A user with an empty queue has no channel."""

    fields = DeadlineFields
    quantities = (
        # One decision that rounds the other way can change several drops in its episode.
        Quantity(
            "loss_percent",
            "Loss %",
            2,
            "Packets lost (%)",
            "loss_interval",
            "loss_samples",
            2e-3,
            -1,
            "Packets still queued at an episode's end count as neither lost nor delivered.",
        ),
        Quantity("mean_delay", "Delay", 2, meaning="Delays are in slots."),
        Quantity("p95_delay", "95th pct.", 0),
        Quantity("delivered_rate", "Delivered", 2),
        Quantity("queued_percent", "Queued %", 1),
    )
    unprinted = ("worst_users_loss",)
    shows_percent, has_idle_users, default_cell_slots = False, True, 360_000

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        super().__init__(scenario, n_envs)
        self.queues: Floats = np.zeros((*self.user_shape, scenario.deadline))
        self.active: Bools = np.zeros(self.user_shape, np.bool_)
        self._rngs: dict[int, np.random.Generator] = {}
        self._coming = np.zeros((n_envs, _block_slots(scenario), *self.user_shape[1:]), np.bool_)
        self._indices, self._next = np.arange(n_envs), np.zeros(n_envs, np.int64)
        self._delivered = np.zeros((n_envs, scenario.n_bs, scenario.deadline), np.int64)
        self.dropped: Ints = np.zeros(self.user_shape, np.int64)
        self._by_age = np.zeros((n_envs, scenario.deadline), np.int64)
        #: For each half of the episode, the packets dropped and those delivered.
        self._by_user, self._recorded = np.zeros((2, 2, *self.user_shape), np.int64), 0

    @classmethod
    def spaces(cls, scenario: Scenario) -> Spaces:
        shape = (scenario.n_bs, scenario.n_users, scenario.deadline)
        return {"queues": Box(0.0, float(np.float32(scenario.packet_size)), shape)}

    @classmethod
    def own_draws(cls, scenario: Scenario, key: EpisodeKey, length: int) -> Iterator[bytes]:
        rng, block = key.rng(Part.ARRIVALS), _block_slots(scenario)
        for start in range(0, length, block):
            yield _arrivals(scenario, rng, min(block, length - start)).tobytes()

    def _draw(self, index: int) -> None:
        self._coming[index] = _arrivals(self.scenario, self._rngs[index], self._coming.shape[1])
        self._next[index] = 0

    def restart(self, keys: Mapping[int, EpisodeKey]) -> None:
        indices = list(keys)
        for index, key in keys.items():
            self._rngs[index] = key.rng(Part.ARRIVALS)
            self._draw(index)
        self.active[indices] = self._coming[indices, 0]
        self._next[indices] = 1
        self.queues[indices] = 0.0
        self.queues[indices, :, :, 0] = self.scenario.packet_size * self.active[indices]

    def observe(self) -> Observation:
        return {"queues": self.queues.astype(np.float32)}

    def serve(self, users: Ints, rates: Floats, served: Bools) -> Floats:
        for index in np.flatnonzero(self._next == self._coming.shape[1]).tolist():
            self._draw(index)
        arriving, size = self._coming[self._indices, self._next], self.scenario.packet_size
        self._next += served
        outcome = self.active, self._delivered, self.dropped
        advance_queues(self.queues, served, users, rates, arriving, size, *outcome)
        return 0.0 - self.dropped.sum(axis=(1, 2))  # type: ignore[no-any-return]

    def info(self) -> dict[str, Any]:
        counts = {"dropped": self.dropped, "delivered": self._delivered}
        return {name: count.sum(axis=(1, 2)) for name, count in counts.items()}

    def cell_rewards(self, rates: Floats) -> Floats:
        return 0.0 - self.dropped.sum(axis=2)  # type: ignore[no-any-return]

    def record(self, slot: Slot, users: Ints, rates: Floats) -> None:
        self._by_age += self._delivered.sum(axis=1)
        half = self._by_user[2 * self._recorded // self.scenario.episode_length]
        half[0] += self.dropped
        half[1][chosen(users)] += self._delivered.sum(axis=2)
        self._recorded += 1

    def _worst(self, early: Ints, late: Ints) -> Ints:
        """Chosen on each half of an episode and counted on the other, to leave out bad luck."""
        return worst_users(early, late) + worst_users(late, early)

    def episodes(self) -> list[_Episode]:
        early, late = self._by_user.reshape(2, 2, len(self._indices), -1)
        records = zip(
            (early + late)[0].sum(axis=1),
            np.count_nonzero(self.queues[..., 1:], axis=(1, 2, 3)),  # Age 0 came after the end.
            self._by_age,
            self._worst(early, late),
            strict=True,
        )
        return list(map(_Episode._make, records))

    @classmethod
    def row_fields(
        cls, scenario: Scenario, episodes: list[_Episode], sample_of: Ints, sizes: Ints
    ) -> dict[str, Any]:
        dropped, queued, by_age, worst = map(np.array, zip(*episodes, strict=True))
        settled = np.bincount(sample_of, dropped + by_age.sum(axis=1))
        losses = statistics.linearised(100 * np.bincount(sample_of, dropped), settled, sizes)
        counts = by_age.sum(axis=0)  # A packet delivered in the slot it came has waited 1.
        worst = worst.sum(axis=0)
        fields = cls.quantities[0].row_fields(losses, sizes) | {
            "delivered_rate": float(scenario.packet_size * counts.sum() / sizes.sum()),
            "worst_users_loss": float(100 * worst[0] / max(worst.sum(), 1)),
            "queued_percent": float(100 * queued.sum() / max(queued.sum() + settled.sum(), 1)),
        }
        fields["loss_interval"] = cls.estimate(scenario.describe(), fields, sizes).interval
        if counts.any():
            fields["mean_delay"] = float(counts @ np.arange(1, len(counts) + 1) / counts.sum())
            fields["p95_delay"] = float(1 + np.searchsorted(counts.cumsum(), 0.95 * counts.sum()))
        return fields

    @classmethod
    def estimate(
        cls, settings: Mapping[str, Any], row: Mapping[str, Any], sizes: ArrayLike
    ) -> statistics.Estimate:
        """The loss, with an interval that allows for rare drops and for packets left queued."""
        n_bs, size = _numbers(settings, "n_bs", "packet_size")
        load = real_number("traffic_load", settings.get("traffic_load"), 0, math.inf)
        late, queued = _late_share(settings), row.get("queued_percent")
        # A row from 0.2.0 lacks this field, and gets the most that it can be.
        queued = late if queued is None else queued / 100
        settled = (1 - queued) * load / size * n_bs * float(np.sum(sizes))
        loss, interval = statistics.per_hundred(row[cls.quantities[0].samples], sizes, settled)
        if interval and late > _LATE_COUNTED:
            interval = interval[0], interval[1] + queued * (100 - interval[1])
        return statistics.Estimate(loss, interval)

    @classmethod
    def caveats(cls, settings: Mapping[str, Any]) -> list[str]:
        if (late := _late_share(settings)) <= _LATE_NOTED:
            return []
        bound = ""
        if late > _LATE_COUNTED:
            bound = (
                " Each interval reaches up to the loss with all those left queued counted as lost."
            )
        return [
            f"The loss is understated: {late:.0%} of packets come too late in their episode to "
            f"reach their deadline, so they can be left queued but never dropped.{bound} "
            f"Set episode_length to {20 * settings['deadline']:,} or more."
        ]
