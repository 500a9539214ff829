"""Playing one batch of episodes with several schedulers: the unit of parallel work."""

import hashlib
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Floats
from ..channels.feed import Feed
from ..channels.streams import EpisodeKey, Stream
from ..envs.unit import CentralUnit
from ..errors import IllegalAction
from ..objectives import OBJECTIVES
from ..power import Decision, usage
from ..scenario import Scenario
from ..schedulers.adapters import OneAtATime
from ..schedulers.entry import Player, begin, unshared
from ..schedulers.process_state import in_force
from ..schedulers.protocol import Scheduler
from ..schedulers.user_code import describe_failure
from ..threads import RowPool
from .remarks import typical_interference


@dataclass(frozen=True)
class Batch:
    """Consecutive episodes of equal length, starting at `key`."""

    scenario: Scenario
    key: EpisodeKey
    streams: list[Stream]
    players: list[Player]

    @property
    def keys(self) -> list[EpisodeKey]:
        first = self.key.episode
        return [self.key._replace(episode=first + row) for row in range(len(self.streams))]


@dataclass
class Tally:
    """One scheduler's record of a batch."""

    sum_rates: Floats  # (episodes, slots)
    error: str | None
    episodes: list[Any] = field(default_factory=list)  # the objective's own records
    reports: float = 0.0  # per BS, summed over all slots
    seconds: float = 0.0
    silent: float = 0.0  # BSs, summed over all slots, where power is a choice
    power: float = 0.0  # their mean share, likewise


@dataclass(frozen=True)
class Played:
    n_slots: int
    digests: list[bytes]  # one for each episode's channels and arrivals
    tallies: dict[str, Tally]
    interference: float  # in its first slot


class _Seat:
    """One scheduler at play. Whatever goes wrong in it ends its own row only."""

    def __init__(self, batch: Batch, player: Player, feed: Feed) -> None:
        self._batch, self._player, self._feed = batch, player, feed
        self._unit = CentralUnit(player.view, feed, RowPool())
        self._unit.restart(dict(enumerate(batch.keys)))
        self._scheduler: Scheduler | None = None
        self._state = player.state_for(batch.key)
        player.prepare()
        self._tally = Tally(np.zeros((feed.n_rows, batch.streams[0].length)), player.error)

    def _decide(self) -> Decision:
        unit = self._unit
        if self._scheduler is None:
            self._scheduler = unshared(self._player.whole, self._player.packed)
            begin(self._scheduler, self._feed.n_rows, self._batch.key)
        for _ in range(unit.view.scenario.steps_per_slot):
            observation = unit.observe()
            start = time.perf_counter()
            actions = self._scheduler.act(observation)
            self._tally.seconds += time.perf_counter() - start
            decision = unit.power.submit(unit.power.as_action(actions))
        return decision

    def play(self, slot: int) -> None:
        unit, tally = self._unit, self._tally
        if tally.error is not None:
            return
        try:
            with in_force(self._state):
                decision = self._decide()
        except (Exception, SystemExit) as error:
            tally.error = f"{self._place(slot, error)}: {describe_failure(error)}"
            return
        if self._batch.scenario.power != "full":  # also of a scheduler that stays at full power
            shares = np.ones(decision.users.shape) if decision.shares is None else decision.shares
            used = usage(decision.users, shares, unit.objective.active)
            tally.silent += used["silent"].sum()
            tally.power += used["mean_power"].sum()
        rates, _ = unit.serve(decision)
        tally.sum_rates[:, slot] = rates.sum(axis=1)
        unit.objective.record(self._feed.slot, decision.users, rates)
        if unit.reporting.content:
            tally.reports += unit.reporting.count_reports()

    def tally(self) -> Tally:
        self._tally.episodes = self._unit.objective.episodes()
        return self._tally

    def _place(self, slot: int, error: BaseException) -> str:
        first, count = self._batch.key.episode, len(self._batch.streams)
        if isinstance(error, IllegalAction):
            first, count = first + error.row, 1
        elif isinstance(self._scheduler, OneAtATime):
            first, count = first + self._scheduler.row, 1
        episodes = f"episode {first}" if count == 1 else f"episodes {first} to {first + count - 1}"
        return f"slot {slot} of {episodes}"


def play(batch: Batch) -> Played:
    """Run every scheduler in step on one feed, so that all see the same channels."""
    with_gains = any(player.view.shows_gains for player in batch.players)
    feed = Feed(batch.scenario, len(batch.streams), RowPool(), with_gains)
    feed.start(dict(enumerate(batch.streams)))
    seats = {player.entry.name: _Seat(batch, player, feed) for player in batch.players}
    interference = typical_interference(feed.slot.true)
    hashes = [hashlib.blake2b() for _ in batch.streams]
    length, objective = batch.streams[0].length, OBJECTIVES[batch.scenario.objective]
    for digest, key in zip(hashes, batch.keys, strict=True):
        for draws in objective.own_draws(batch.scenario, key, length):
            digest.update(draws)
    for slot in range(length):
        # In single precision, so that a last-bit difference between platforms does not count.
        for digest, channels in zip(hashes, feed.slot.true.astype("<c8"), strict=True):
            digest.update(channels.data)
        for seat in seats.values():
            seat.play(slot)
        feed.advance()
    tallies = {name: seat.tally() for name, seat in seats.items()}
    n_slots = len(batch.streams) * length
    return Played(n_slots, [digest.digest() for digest in hashes], tallies, interference)
