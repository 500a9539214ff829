"""From stored runs to each entry's curve, its ranks, and the levels that it is drawn against."""

import dataclasses
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from ...errors import FileError
from ...evaluation.divisions import CLOSED
from ...evaluation.results import Evaluation, objective_of, yardsticks
from ...objectives.base import SUM_RATE, Quantity
from ...scenario import PRESETS
from ...statistics import Estimate
from ...training.records import Mark, RunRecord
from ..overview import best_agent, best_rule, ceiling_of
from ..ranking import Board, Sourced, Standing, is_comparable, rank

#: An entry with fewer seeds is shown, but gets no rank.
FEWEST_SEEDS = 3
RANDOM, BEST_RULE, BEST_SCHEDULER, CEILING = "Random", "Best rule", "Best scheduler", "Ceiling"
#: A mark, and the unseen setting that was played there, or "" for the track's own.
Moment = tuple[int, str]


@dataclass(frozen=True)
class Entry:
    """One version of an algorithm, with one budget."""

    name: str
    prior: str
    runs: list[RunRecord]

    def on(self, env: str) -> list[RunRecord]:
        return [run for run in self.runs if run.env == env and not run.unfit]


class Level(NamedTuple):
    name: str  # of the scheduler
    score: Estimate


@dataclass(frozen=True)
class Point:
    """An entry at one moment."""

    score: Estimate  # with the interval over seeds and channels
    by_seed: dict[int, float]
    seconds: float  # the mean over seeds
    is_whole: bool  # whether it has enough seeds, and all that were run
    rank: int | None = None  # among the entries from scratch, or among those with a prior
    tied: bool = False

    @property
    def place(self) -> str | None:
        return f"{self.rank}{'=' if self.tied else ''}" if self.rank else None


@dataclass(frozen=True)
class Curves:
    """One track."""

    track: Evaluation  # its settings and slots, with reference rows
    unit: Quantity
    levels: dict[str, dict[str, Level]]  # by setting, as in a moment, and then by role
    points: dict[str, dict[Moment, Point]]  # by entry

    @property
    def plain_unit(self) -> str:
        return self.unit.label.replace("O-GCSI", "the optimum")


def setting_of(mark: Mark) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in mark.unseen.items())


def entries_of(runs: list[RunRecord]) -> list[Entry]:
    """Namesakes are told apart by their budgets, and then by their code. A run counts once."""
    versions: dict[tuple[str, int, str | None, str], dict[object, RunRecord]] = defaultdict(dict)
    for run in sorted(runs, key=lambda run: not run.error):  # A finished run outlasts a failed one.
        versions[run.algorithm, run.budget, run.digest, run.prior][run.key] = run
    entries = []
    for (name, budget, digest, prior), own in versions.items():
        namesakes = [version for version in versions if version[0] == name]
        if any(other[1] != budget for other in namesakes):
            name += f" ({budget:,} slots)"
        if sum(other[1] == budget for other in namesakes) > 1:
            name += f" [{digest or 'no source'}{', with a prior' if prior else ''}]"
        entries.append(Entry(name, prior, sorted(own.values(), key=lambda run: run.seed)))
    return entries


def unit_of(track: Evaluation) -> Quantity:
    """The sum rate is given in per cent of what its track's percentages are of."""
    score = objective_of(track).quantities[0]
    return next(iter(yardsticks(track)), score) if score == SUM_RATE else score


def _scale(board: Board) -> float:
    """From the objective's score to the track's unit."""
    standing = board.standings[0]
    return standing.estimates[unit_of(board.track)].value / (standing.score.value or 1) or 1


def _levels(board: Board) -> dict[str, Level]:
    closed, rule, unit = board.division(CLOSED), best_rule(board), unit_of(board.track)
    standings: dict[str, Standing | None] = {
        RANDOM: next((s for s in closed if s.row.scheduler == RANDOM), None),
        BEST_RULE: rule,
        BEST_SCHEDULER: closed[0] if best_agent(board) else None,  # Validation plays no agent.
    }
    levels = {role: Level(s.row.scheduler, s.estimates[unit]) for role, s in standings.items() if s}
    if ceiling := ceiling_of(board):
        levels[CEILING] = Level(ceiling.name, Estimate(round(ceiling.score * _scale(board), 9)))
    return levels


def _points(
    reference: Board, marks: dict[str, dict[int, Mark]], whole: set[str]
) -> dict[str, Point]:
    """Rank entries by their seeds' marks, as the schedulers' board ranks methods."""
    rows = [
        dataclasses.replace(mark.evaluation.results[0], scheduler=f"{seed} {name}", method=name)
        for name, own in marks.items()
        for seed, mark in own.items()
    ]
    board = rank([(Path(), dataclasses.replace(reference.track, results=rows))])
    unit, scale, points = unit_of(board.track), _scale(reference), {}
    objective, track = objective_of(board.track), board.track
    for standing in board.standings:
        own = marks[name := standing.row.scheduler]
        by_seed = {
            seed: scale * objective.estimate(track.scenario, vars(row), track.sample_slots).value
            for seed, mark in own.items()
            for row in mark.evaluation
        }
        seconds = sum(mark.seconds for mark in own.values()) / len(own)
        points[name] = Point(standing.estimates[unit], by_seed, seconds, name in whole)
        if name in whole:
            points[name] = dataclasses.replace(points[name], rank=standing.rank, tied=standing.tied)
    return points


def _reference(marks: list[Mark], references: list[Sourced]) -> Board:
    first = marks[0].evaluation
    sources = [source for source in references if is_comparable(source[1], first)]
    if not sources or not all(is_comparable(first, mark.evaluation) for mark in marks):
        raise FileError(
            f"These runs on {first.env} cannot be ranked together: they were not all scored on the "
            "same channels and settings as a reference result. Rank the files of `cbf-env train` "
            "apart from those of `cbf-env benchmark`, and each kind of settings apart."
        )
    return rank(sources)


def _track_curves(env: str, entries: list[Entry], references: list[Sourced]) -> Curves | None:
    # By setting, mark, entry and seed.
    found: dict[str, dict[int, dict[str, dict[int, Mark]]]] = {}
    for entry in entries:
        for run in entry.on(env):
            for mark in run.marks:
                by_entry = found.setdefault(setting_of(mark), {}).setdefault(mark.slots, {})
                by_entry.setdefault(entry.name, {})[run.seed] = mark
    if "" not in found:
        return None
    boards, points = {}, defaultdict[str, dict[Moment, Point]](dict)
    for setting, by_mark in found.items():
        every = [m for at in by_mark.values() for own in at.values() for m in own.values()]
        boards[setting] = _reference(every, references)
        for slots, marks in sorted(by_mark.items()):
            there = [entry for entry in entries if entry.name in marks]
            # A mean over only the seeds that got so far would flatter, so it gets no rank.
            whole = {e.name for e in there if len(marks[e.name]) == len(e.on(env)) >= FEWEST_SEEDS}
            races = defaultdict[object, dict[str, dict[int, Mark]]](dict)
            for entry in there:
                races[bool(entry.prior), entry.name in whole][entry.name] = marks[entry.name]
            for race in races.values():
                for name, point in _points(boards[setting], race, whole).items():
                    points[name][slots, setting] = point
    levels = {setting: _levels(board) for setting, board in boards.items()}
    return Curves(boards[""].track, unit_of(boards[""].track), levels, dict(points))


def curves_of(entries: list[Entry], references: list[Sourced], order: list[str]) -> list[Curves]:
    """For each track that has a mark, with the ids in `order` first."""
    envs = dict.fromkeys([*order, *PRESETS])
    return list(filter(None, (_track_curves(env, entries, references) for env in envs)))
