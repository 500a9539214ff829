"""Deciding what an evaluation will play, and refusing it before any work if it cannot."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Ints
from ..channels.streams import EpisodeKey, Purpose
from ..channels.task import Task
from ..errors import DoesNotFit, InputError, TooLarge, check_entries, whole_number
from ..objectives import OBJECTIVES
from ..reporting import reporting_of
from ..scenario import Scenario
from ..schedulers.player import Player, player_for
from ..schedulers.registry import (
    ALL,
    OPTIMUM,
    YARDSTICKS,
    Entry,
    default_entries,
    load_entry,
    yardsticks_of,
)
from .play import Batch
from .rows import check_seeds, shown_to

MAX_SLOTS = 100_000_000
_MAX_RATES, _MOST_SAMPLES = 2**26, 200
_NAME_TAKEN = "A scheduler of yours has the same name."
# Schedulers draw their random numbers per batch, so these two are part of the frozen suite.
_BATCH_EPISODES, _BATCH_ENTRIES = 50, 2**19


@dataclass(frozen=True)
class Plan:
    task: Task
    players: list[Player]  # with the yardstick, if it is played
    shown: list[str]  # the names that get a row
    yardstick: str | None  # the name of the player that percentages are of
    slots: int
    seed: int
    notes: list[str]
    sorts_rows: bool  # by score and not as named, which it does if the reference schedulers play
    purpose: Purpose = Purpose.BENCHMARK
    #: Whether an earlier run's search may stand in for the yardstick's. Checks never allow it.
    caches_yardstick: bool = False
    #: By name, the errors of the players that have failed so far. Later batches go without those.
    errors: dict[str, str] = field(default_factory=dict, init=False)

    @functools.cached_property
    def sample_edges(self) -> Ints:
        """The slots at which the run is cut into at most 200 independent samples, with its ends."""
        scenario = self.task.scenario
        independent = self.task.source.independent and OBJECTIVES[scenario.objective].independent
        unit = 1 if independent else scenario.episode_length
        n_units = math.ceil(self.slots / unit)
        n_samples = min(n_units, _MOST_SAMPLES)
        return np.minimum(np.arange(n_samples + 1) * n_units // n_samples * unit, self.slots)

    @property
    def entries(self) -> list[Entry]:
        return [player.entry for player in self.players]

    def keeping(self, names: Container[str]) -> "Plan":
        """The plan for only these schedulers. The yardstick is still played."""
        players = [
            p for p in self.players if p.entry.name in names or p.entry.name == self.yardstick
        ]
        shown = [name for name in self.shown if name in names]
        return dataclasses.replace(self, players=players, shown=shown)

    def batches(self) -> Iterator[Batch]:
        """The work, split by the scenario alone: never by the schedulers or the workers."""
        scenario = self.task.scenario
        size, _ = _batch_shape(self.task, self.slots)
        n_whole, rest = divmod(self.slots, scenario.episode_length)

        def batch(first: int, stop: int, length: int) -> Batch:
            keys = [EpisodeKey(self.purpose, self.seed, episode) for episode in range(first, stop)]
            streams = [self.task.source.episode(key, length) for key in keys]
            players = [player for player in self.players if player.entry.name not in self.errors]
            # Workers prepare too, but a notebook's class is sent to them as it is now.
            for player in players:
                player.prepare()
            edges = self.sample_edges - first * scenario.episode_length
            cached = self.yardstick if self.caches_yardstick else None
            return Batch(scenario, keys, streams, players, edges, cached, cached in self.shown)

        for first in range(0, n_whole, size):
            yield batch(first, min(first + size, n_whole), scenario.episode_length)
        if rest:
            yield batch(n_whole, n_whole + 1, rest)

    def opening(self, n_slots: int, names: Container[str]) -> Batch:
        """The first slots of the first episodes, for some players, with each slot as a sample."""
        batch = next(self.batches())
        for stream in batch.streams:
            stream.length = min(stream.length, n_slots)
        players = [player for player in batch.players if player.entry.name in names]
        edges = np.arange(len(batch.keys) * batch.length + 1)
        return dataclasses.replace(batch, players=players, sample_edges=edges)


def _batch_shape(task: Task, slots: int) -> tuple[int, int]:
    """The most episodes in a batch, and the most slots in an episode."""
    scenario = task.scenario
    reports = reporting_of(scenario)(scenario, None).batch_entries()
    entries = max(reports, math.prod(scenario.channel_shape))
    n_episodes = min(_BATCH_EPISODES, _BATCH_ENTRIES // entries, slots // scenario.episode_length)
    return max(1, n_episodes), min(slots, scenario.episode_length)


def _count_slots(task: Task, slots: int | None, notes: list[str]) -> int:
    offered, length = task.source.n_slots, task.scenario.episode_length
    objective = OBJECTIVES[task.scenario.objective]
    # The objective's need is in cells' slots, since each cell brings its own users and packets.
    usual = max(task.source.default_slots, objective.default_cell_slots // task.scenario.n_bs)
    usual = -(-usual // length) * length if usual > task.source.default_slots else usual
    slots = (offered or usual) if slots is None else slots
    slots = whole_number("slots", slots, 1, MAX_SLOTS)
    if offered and slots > offered:
        raise InputError(
            f"{slots:,} slots were asked for, but the channels offer {offered:,}, and "
            "evaluation never repeats one. Ask for fewer, or leave slots out."
        )
    if objective.independent or slots % length == 0:
        return slots
    whole = slots // length * length if offered else math.ceil(slots / length) * length
    if not whole:
        raise InputError(
            f"This objective needs a whole episode of {length} slots, and there are {slots}. "
            "Lower episode_length."
        )
    notes.append(f"This objective is measured on whole episodes, so {whole:,} slots were played.")
    return whole


def _yardstick(task: Task) -> Player | None:
    for name in yardsticks_of(task.scenario):
        with contextlib.suppress(TooLarge):
            return player_for(load_entry(name), task)
    return None


def _players(
    task: Task, entries: list[Entry], n_episodes: int, optimum: bool, strict: bool
) -> tuple[list[Player], list[str]]:
    """The players among `entries`, which may hold `ALL`, and notes on the others.

    If `strict`, a named scheduler that does not fit is an error.
    """
    unfit: dict[str, list[str]] = {}
    named = {entry.name: entry for entry in entries if entry is not ALL}
    if len(named) < len(entries):
        references, unfit = default_entries(task.scenario)
        references = [entry for entry in references if optimum or entry.name not in YARDSTICKS]
        for name in (e.name for e in references if e.name in named and not named[e.name].built_in):
            unfit.setdefault(_NAME_TAKEN, []).append(f"The built-in {name}")
        entries = [*named.values(), *(entry for entry in references if entry.name not in named)]
    measured = optimum and OBJECTIVES[task.scenario.objective].shows_percent
    players, measured = [], measured and OPTIMUM in yardsticks_of(task.scenario)
    for entry in entries:
        try:
            player = player_for(entry, task)
            player.view.check_batch(n_episodes)
            players.append(player)
        except DoesNotFit as error:
            too_large = isinstance(error, TooLarge)
            is_optional = too_large and entry.name in YARDSTICKS and len(entries) > 1
            if strict and entry.name in named and not is_optional:
                raise DoesNotFit(f"{entry.name} does not fit this scenario. {error}") from error
            # An optimum that is out of reach gets a note of its own.
            if not (too_large and measured and entry.name == OPTIMUM):
                unfit.setdefault(str(error), []).append(entry.name)
    return players, [
        f"{', '.join(names)} {'were' if names[1:] else 'was'} left out. {cause}"
        for cause, names in unfit.items()
    ]


def make_plan(
    task: Task,
    entries: list[Entry] | None,
    slots: int | None,
    seed: int,
    *,
    optimum: bool = True,
    skip_unfit: bool = False,
) -> Plan:
    """Plan for `entries`, or for every reference scheduler that applies.

    A named scheduler that does not fit is an error, unless `skip_unfit` turns that into a note.
    """
    notes: list[str] = []
    entries = [ALL] if entries is None else entries
    slots, seed = _count_slots(task, slots, notes), whole_number("seed", seed, 0, 2**63 - 1)
    scenario, (n_episodes, length) = task.scenario, _batch_shape(task, slots)
    task.source.check_size(n_episodes, length)
    players, left_out = _players(task, entries, n_episodes, optimum, strict=not skip_unfit)
    for method in {player.entry.method for player in players} - {""}:
        seeds = [p for p in players if p.entry.method == method and p.error is None]
        check_seeds(method, task.env_id, {p.entry.name: shown_to(p.view) for p in seeds})
    rates = n_episodes * length * (len(players) + 1)
    check_entries("A batch's record of rates", rates, _MAX_RATES, "Lower episode_length.")

    optimum = optimum and OBJECTIVES[scenario.objective].shows_percent
    yardstick = _yardstick(task) if optimum else None
    against = yardstick.entry.name if yardstick else None
    if any(p.entry.name == against and not p.entry.built_in for p in players):
        raise InputError(
            f"{against} names what every row is measured against. Choose another name."
        )
    if optimum and OPTIMUM not in yardsticks_of(scenario):
        outcome = f"Percentages are of {against}, and can pass 100" if against else "No percentages"
        notes.append(f"{outcome}: with continuous power, no optimum is known.")
    elif optimum and against != OPTIMUM:
        outcome = f"Percentages are of {against}, the best known" if against else "No percentages"
        sets = f"{scenario.n_choices:,}^{scenario.n_bs}"
        notes.append(f"{outcome}: {OPTIMUM} would search {sets} sets, which is past the limit.")
    if scenario.power == "continuous":
        notes.append("A scheduler that only picks users plays at full power.")
    notes += left_out + OBJECTIVES[scenario.objective].caveats(scenario.describe())

    shown = [player.entry.name for player in players]
    if yardstick and against not in shown:
        players.append(yardstick)
    changed = scenario.metric != Scenario.from_id(task.env_id).metric
    is_metric_used = any(p.requirements.metric == "scenario" or p.remark for p in players)
    if changed and not is_metric_used:
        notes.append("The metric setting has no effect here: each scheduler names its own.")
    sorts_rows = any(entry is ALL for entry in entries)
    return Plan(task, players, shown, against, slots, seed, notes, sorts_rows)


def make_plans(
    runs: Iterable[tuple[Task, int | None, int]], entries: list[Entry] | None, optimum: bool = True
) -> list[Plan]:
    """Plan for several (task, slots, seed). A named scheduler has to fit at least one."""
    plans = [
        make_plan(task, entries, slots, seed, optimum=optimum, skip_unfit=True)
        for task, slots, seed in runs
    ]
    for entry in entries or []:
        if entry is not ALL and not any(entry.name in plan.shown for plan in plans):
            make_plan(plans[0].task, [entry], plans[0].slots, 0)  # This raises, with the reason.
    return plans
