"""Playing one batch of episodes with several schedulers: the unit of parallel work."""

import hashlib
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Channels, Ints, Observation
from ..channels.feed import Feed
from ..channels.streams import EpisodeKey, Stream
from ..envs.slot_loop import SlotLoop
from ..errors import IllegalAction, describe_failure
from ..objectives import OBJECTIVES
from ..scenario import Scenario
from ..schedulers.function import FunctionScheduler
from ..schedulers.player import Player, begin_episodes
from ..schedulers.process_state import in_force
from ..schedulers.protocol import Scheduler
from ..threads import BatchPool


@dataclass(frozen=True)
class Batch:
    """Consecutive episodes of equal length, and who plays them."""

    scenario: Scenario
    keys: list[EpisodeKey]
    streams: list[Stream]
    players: list[Player]
    sample_edges: Ints  # where the run's samples begin and end, in slots from this batch's first
    #: The name of the player whose sums `yardstick_cache` may keep, and whether it gets a row.
    cached_yardstick: str | None = None
    is_yardstick_shown: bool = True

    @property
    def length(self) -> int:
        return self.streams[0].length

    def start(self) -> tuple[Feed, list[SlotLoop]]:
        """One feed, so that all see the same channels, and a loop on it for each player."""
        with_gains = any(player.view.shows_gains for player in self.players)
        feed = Feed(self.scenario, len(self.streams), BatchPool(), with_gains)
        feed.start(dict(enumerate(self.streams)))
        loops = [SlotLoop(player.view, feed, BatchPool()) for player in self.players]
        for player, loop in zip(self.players, loops, strict=True):
            loop.restart(dict(enumerate(self.keys)))
            player.prepare()
        return feed, loops


class Totals:
    """One scheduler's sums over a batch, or over a whole run."""

    def __init__(self, n_samples: int, error: str | None = None) -> None:
        self.error, self.seconds = error, 0.0
        #: For each of the run's samples.
        self.sum_rates, self.rewards = np.zeros(n_samples), np.zeros(n_samples)
        #: The objective's own records.
        self.episodes: list[Any] = []
        #: The reports of one BS and, where power is a choice, the silent BSs and the mean share.
        self.reports = self.silent = self.power = 0.0

    def add(self, later: "Totals") -> None:
        self.sum_rates += later.sum_rates
        self.rewards += later.rewards
        self.episodes += later.episodes
        self.reports += later.reports
        self.seconds += later.seconds
        self.silent += later.silent
        self.power += later.power


class BatchResult(NamedTuple):
    totals: dict[str, Totals]  # by scheduler
    n_slots: int
    digests: bytes  # of each episode's channels and arrivals
    interference: float  # in its first slot


def play(batch: Batch) -> BatchResult:
    """Run every scheduler in step, slot by slot."""
    feed, loops = batch.start()
    n_samples = len(batch.sample_edges) - 1
    totals = {p.entry.name: Totals(n_samples, p.error) for p in batch.players}
    rollouts = [
        _rollout(batch, player, loop, feed, totals[player.entry.name])
        for player, loop in zip(batch.players, loops, strict=True)
        if player.error is None
    ]
    interference = _typical_interference(feed.slot.true)
    hashes = [hashlib.blake2b() for _ in batch.keys]
    objective = OBJECTIVES[batch.scenario.objective]
    for digest, key in zip(hashes, batch.keys, strict=True):
        for draws in objective.own_draws(batch.scenario, key, batch.length):
            digest.update(draws)
    for _ in range(batch.length):
        # Single precision keeps a last-bit difference between platforms out of the fingerprint.
        for digest, channels in zip(hashes, feed.slot.true.astype("<c8"), strict=True):
            digest.update(channels.data)
        for rollout in rollouts:
            next(rollout, None)
        feed.advance()
    for rollout in rollouts:
        next(rollout, None)  # After its last slot, each fills in its totals.
    digests = b"".join(digest.digest() for digest in hashes)
    return BatchResult(totals, len(batch.keys) * batch.length, digests, interference)


def _rollout(
    batch: Batch, player: Player, loop: SlotLoop, feed: Feed, totals: Totals
) -> Iterator[None]:
    """Play one scheduler, and pause after each slot. An error ends its own play only."""
    state, scheduler = player.state_for(batch.keys[0]), Scheduler()
    sum_rates, rewards = np.zeros((2, len(batch.keys), batch.length))

    def timed_act(obs: Observation) -> Any:
        start = time.perf_counter()
        actions = scheduler.act(obs)
        totals.seconds += time.perf_counter() - start
        return actions

    for slot in range(batch.length):
        try:
            with in_force(state):
                if slot == 0:
                    scheduler = player.new_scheduler()
                    begin_episodes(scheduler, len(batch.keys), batch.keys[0])
                outcome = loop.play_slot(timed_act)
        except (Exception, SystemExit) as error:
            place = _episodes_of(error, scheduler, batch)
            totals.error = f"slot {slot} of {place}: {describe_failure(error)}"
            break
        sum_rates[:, slot], rewards[:, slot] = outcome.rates.sum(axis=1), outcome.rewards
        loop.objective.record(feed.slot, outcome.decision.users, outcome.rates)
        if loop.reporting.content:
            totals.reports += loop.reporting.count_reports()
        if batch.scenario.power != "full":
            used = outcome.power_use()
            totals.silent += used["silent"].sum()
            totals.power += used["mean_power"].sum()
        yield
    samples = np.searchsorted(batch.sample_edges, np.arange(sum_rates.size), side="right") - 1
    totals.sum_rates += np.bincount(samples, sum_rates.ravel(), len(totals.sum_rates))
    totals.rewards += np.bincount(samples, rewards.ravel(), len(totals.rewards))
    totals.episodes = loop.objective.episodes()


def _episodes_of(error: BaseException, scheduler: Scheduler, batch: Batch) -> str:
    """The episode in which it failed, or all of the batch's if that is not known."""
    first, last = batch.keys[0].episode, batch.keys[-1].episode
    if isinstance(error, IllegalAction):
        return f"episode {first + error.index}"
    if isinstance(scheduler, FunctionScheduler):
        return f"episode {first + scheduler.index}"
    return f"episode {first}" if first == last else f"episodes {first} to {last}"


def _typical_interference(channels: Channels) -> float:
    """The other BSs' power per antenna at the median user of channels (N, B, B, K, Nt), or 0."""
    powers = np.mean(np.abs(channels) ** 2, axis=-1)
    others = np.einsum("nbck,bc->nck", powers, 1 - np.eye(channels.shape[1]))
    return float(np.median(others[others > 0])) if others.any() else 0.0
