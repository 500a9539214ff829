"""Ranking stored results, track by track, with paired comparisons."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import statistics
from ..errors import InputError
from ..evaluation.compat import for_ranking
from ..evaluation.divisions import CLOSED, DIVISIONS, conditions, division_of
from ..evaluation.methods import Entrant, entrants, widened
from ..evaluation.result_files import read_results
from ..evaluation.results import Evaluation, objective_of, power_columns, yardsticks
from ..evaluation.rows import Row, joined, learning_notes, remark_notes
from ..objectives.base import Quantity
from ..scenario import PRESETS
from ..statistics import Estimate
from .suite import REFERENCE, SEEDS, is_suite_track

#: A track, and the file that it is from.
Sourced = tuple[Path, Evaluation]
_ALL = slice(None)
_AGENTS = ("Learned", "Learned-priced", "PPO")


@dataclass(frozen=True)
class Standing:
    """A row's figures, recomputed from its samples."""

    row: Row
    score: Estimate
    estimates: dict[Quantity, Estimate]
    seeds: list[Row]  # the best first
    #: How far its interval over channels reaches below and above Student's, as on rare losses.
    slack: tuple[float, float]
    division: str | None  # None for an oracle
    gap: Estimate | None = None  # to its division's leader, from paired samples
    rank: int | None = None  # in its division
    tied: bool = False

    @property
    def place(self) -> str:
        return f"{self.rank}=" if self.tied else str(self.rank)


@dataclass(frozen=True)
class Board:
    """One track."""

    track: Evaluation
    ranked: list[Standing]  # the closed division, and then the open one
    oracles: list[Standing]
    failed: list[Row]

    @property
    def standings(self) -> list[Standing]:
        return self.ranked + self.oracles

    def division(self, name: str | None) -> list[Standing]:
        return [standing for standing in self.standings if standing.division == name]


def _identity(track: Evaluation) -> dict[str, object]:
    played = {"seed": track.seed, "slots": track.slots, "channel fingerprint": track.fingerprint}
    return conditions(track.scenario) | played | {"sample sizes": track.sample_slots}


def is_comparable(first: Evaluation, other: Evaluation) -> bool:
    return first.env == other.env and _identity(first) == _identity(other)


def _check_comparable(first: Sourced, other: Sourced) -> None:
    expected, found = _identity(first[1]), _identity(other[1])
    for name in expected | found:
        if expected.get(name) != found.get(name):
            raise InputError(
                f"{first[0]} and {other[0]} cannot be ranked together on {first[1].env}: their "
                f"{name} differs ({expected.get(name)} and {found.get(name)}), so they are from "
                "different channels or conditions. Run both with `cbf-env benchmark`."
            )


def _marked_if_unchecked(row: Row) -> Row:
    """Ranking runs no code, so it cannot check a row that `benchmark` has not."""
    if not row.per_cell or row.built_in or row.budget_checked or row.error is not None:
        return row
    remark = (
        "has cells that decide apart, and may share what they must not: its budget was not "
        "checked. `cbf-env benchmark` checks it before it ranks, and so does `cbf-env verify`."
    )
    note = ", ".join(filter(None, [row.note, "unchecked"]))
    return dataclasses.replace(row, note=note, remark=joined(row.remark, remark))


def is_agent(row: Row) -> bool:
    """Whether it is one of our trained agents, or the mean of their seeds."""
    return row.built_in and (bool(row.method) or row.scheduler in _AGENTS)


def _with_agents_name(row: Row, division: str | None) -> Row:
    """Our agents were once all called PPO, although PPO did not train them all."""
    if row.scheduler != "PPO":
        return row
    return dataclasses.replace(row, scheduler="Learned" if division == CLOSED else "Learned-priced")


def _merge(sources: list[Sourced]) -> list[tuple[Entrant, Evaluation]]:
    """All files' entrants on one track, each with the track that it came in.

    A repeated result counts once. So does our agent, whatever it was called, and within its seeds
    if they ship. A namesake gets its file's name, and yields to a built-in.
    """
    score = objective_of(sources[0][1]).quantities[0]
    for source in sources:
        _check_comparable(sources[0], source)

    def division(row: Row) -> str | None:
        return division_of(row, sources[0][1].env, sources[0][1].scenario)

    def repeats(row: Row, other: Row) -> bool:
        samples = getattr(row, score.samples), getattr(other, score.samples)
        return division(row) == division(other) and score.agrees(*samples)

    merged: dict[str, tuple[Entrant, Evaluation]] = {}
    found = []
    for path, track in sources:
        rows = [for_ranking(row, track.scenario, bool(track.channels)) for row in track]
        if path == REFERENCE / "ppo.json":
            rows = [_with_agents_name(row, division(row)) for row in rows]
        found += [(each, path, track) for each in entrants(rows, division, path == SEEDS)]
    found.sort(key=lambda item: (not item[0].row.built_in, item[1] != SEEDS))
    for (row, seeds), path, track in found:
        name = row.scheduler
        agents = [other for other, _ in merged.values() if is_agent(other.row)]
        if is_agent(row) and any(repeats(row, seed) for agent in agents for seed in agent.seeds):
            continue
        while name in merged and not repeats(row, merged[name][0].row):
            name = f"{name} [{path.name}]"
        named = _marked_if_unchecked(dataclasses.replace(row, scheduler=name))
        if name not in merged or (row.budget_checked and not merged[name][0].row.built_in):
            merged[name] = Entrant(named, seeds), track
    return list(merged.values())


def _stand(entrant: Entrant, track: Evaluation) -> Standing:
    row, sizes, objective = entrant.row, track.sample_slots, objective_of(track)
    score = objective.quantities[0]
    # The percentage is of its own file's yardstick, so that no other file can change it.
    estimates = entrant.estimates(objective, track.scenario, yardsticks(track), sizes)
    estimates |= {q: Estimate(getattr(row, q.field)) for q in power_columns(track)}
    own = objective.estimate(track.scenario, vars(row), sizes).interval
    plain = statistics.mean(getattr(row, score.samples), sizes).interval
    slack = (max(0, plain[0] - own[0]), max(0, own[1] - plain[1])) if own and plain else (0, 0)
    recomputed: dict[str, Any] = {score.field: estimates[score].value}
    row = dataclasses.replace(row, **recomputed)
    seeds, division = entrant.by_score(score, sizes), division_of(row, track.env, track.scenario)
    return Standing(row, estimates[score], estimates, seeds, slack, division)


def gap_between(
    track: Evaluation, lower: Standing, upper: Standing, seeds: slice = _ALL, rivals: slice = _ALL
) -> Estimate:
    """The paired difference of some of `lower`'s seeds from some of `upper`'s."""
    name, sizes = objective_of(track).quantities[0].samples, track.sample_slots
    sides = Entrant(lower.row, lower.seeds[seeds]), Entrant(upper.row, upper.seeds[rivals])
    means = (np.mean([getattr(row, name) for row in side.seeds], axis=0) for side in sides)
    spreads = [side.spread(name, sizes) for side in sides]
    below, above = [lower.slack[0], upper.slack[1]], [lower.slack[1], upper.slack[0]]
    return widened(statistics.mean(np.subtract(*means), sizes), spreads + below, spreads + above)


def _beats(track: Evaluation, upper: Standing, lower: Standing) -> bool:
    """Whether a gap's 95% interval lies beyond what `verify` could let the two be off by.

    Seeds that disagree must not blur a clear gap into a tie. So it is enough to beat the lower
    row's best few seeds, and enough that the upper row's worst seed does so.
    """
    score = objective_of(track).quantities[0]
    margin = 2 * score.tolerance * abs(upper.score.value)
    intervals = (
        gap_between(track, lower, upper, slice(n_best + 1), rivals).interval
        for n_best in range(len(lower.seeds))
        for rivals in (_ALL, slice(-1, None))
    )
    return any(ends and max(score.sign * end for end in ends) < -margin for ends in intervals)


def _placed(track: Evaluation, racing: list[Standing]) -> list[Standing]:
    """A row shares the rank of the group above it, unless one of them beats it."""
    ranks: list[int] = []
    for place, standing in enumerate(racing, 1):
        group = racing[ranks[-1] - 1 : place - 1] if ranks else []
        tied = group and not any(_beats(track, above, standing) for above in group)
        ranks.append(ranks[-1] if tied else place)
    return [
        dataclasses.replace(
            standing,
            gap=gap_between(track, standing, racing[0]) if index else None,
            rank=ranks[index],
            tied=ranks.count(ranks[index]) > 1,
        )
        for index, standing in enumerate(racing)
    ]


def rank(sources: list[Sourced]) -> Board:
    """Order each division by score."""
    merged, track = _merge(sources), sources[0][1]
    score = objective_of(track).quantities[0]

    rows = [entrant.row for entrant, _ in merged]
    standings = [_stand(entrant, origin) for entrant, origin in merged if entrant.row.error is None]
    standings.sort(
        key=lambda standing: (-score.sign * standing.score.value, standing.row.scheduler)
    )
    ranked = [
        placed
        for division in DIVISIONS
        for placed in _placed(track, [s for s in standings if s.division == division])
    ]
    oracles = [standing for standing in standings if standing.division is None]
    notes = objective_of(track).caveats(track.scenario) + learning_notes(rows) + remark_notes(rows)
    failed = [row for row in rows if row.error is not None]
    return Board(dataclasses.replace(track, results=rows, notes=notes), ranked, oracles, failed)


def result_files(paths: Iterable[Path]) -> list[Path]:
    """These files, and those in these folders that are not hidden."""
    files = []
    for path in paths:
        found = sorted(path.glob("[!.]*.[jJ][sS][oO][nN]")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"The folder {path} holds no .json result file.")
        files += found
    return files


def read_tracks(paths: Iterable[Path]) -> list[Sourced]:
    return [(file, track) for file in result_files(paths) for track in read_results(file).tracks]


def with_reference(tracks: list[Sourced]) -> list[Sourced]:
    """These tracks, after the reference results of those that are the suite's."""
    in_suite = {track.env for _, track in tracks if is_suite_track(track)}
    shipped = read_tracks([REFERENCE]) if in_suite else []
    return [source for source in shipped if source[1].env in in_suite] + tracks


def build_boards(tracks: Iterable[Sourced]) -> list[Board]:
    sources: dict[str, list[Sourced]] = {}
    for path, track in tracks:
        sources.setdefault(track.env, []).append((path, track))
    return [rank(sources[env]) for env in PRESETS | sources if env in sources]
