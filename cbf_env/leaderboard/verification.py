"""Playing a stored result again, and comparing."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.task import remake_task
from ..errors import unknown
from ..evaluation import compat
from ..evaluation.plan import Plan, make_plan
from ..evaluation.play import play
from ..evaluation.result_files import ResultFile
from ..evaluation.results import Evaluation, objective_of, yardsticks
from ..evaluation.rows import Row
from ..evaluation.run import run_plans
from ..evaluation.workers import Workers
from ..objectives.base import SUM_RATE, Quantity
from ..plugins import built_in_names
from ..schedulers.registry import ALL, YARDSTICKS, Entry, load_entry
from .isolation import budget_fault, to_be_checked
from .ranking import Sourced, build_boards, is_comparable
from .suite import is_suite_track

_NOT_COMPARED = (
    "decision_microseconds",
    "note",
    "about",
    "url",
    "method",
    "learned_from",
    "training_slots",
    "budget_checked",
    "remark",
    "source",
    "digest",
    "error",
    "version",
)


class Verdict(NamedTuple):
    env: str
    scheduler: str
    outcome: str  # "holds", "differs" or "not checked"
    detail: str = ""


def _difference(stored: Row, rerun: Row, score: Quantity) -> str | None:
    if rerun.error is not None:
        return f"the rerun failed at {rerun.error}"
    for name in (entry.name for entry in dataclasses.fields(Row)):
        claimed, found = getattr(stored, name), getattr(rerun, name)
        if name in _NOT_COMPARED or claimed == found:
            continue
        if isinstance(found, list):
            if not claimed and name not in (SUM_RATE.samples, score.samples):
                continue  # The file is older than this field.
            if not score.agrees(claimed, found):
                return f"its {name} differ"
        elif not (
            isinstance(found, float | tuple)
            and claimed is not None
            and np.allclose(claimed, found, rtol=2 * score.tolerance, atol=1e-9)
        ):
            return f"{name} is {claimed}, rerun {found}"
    return None


def _unnumbered(name: str) -> str:
    """Names that clash are numbered in the order given, and a free name may be a built-in's now."""
    return re.sub(r" \(\d+\)$", "", name)


def _same_code(row: Row, entry: Entry) -> bool:
    return row.digest is not None and row.digest == entry.digest


def _same_place(row: Row, entry: Entry) -> bool:
    """Whether one path ends in the other, as when it is typed from another folder."""
    if row.source is None or entry.source is None:
        return False
    ends = (reversed(Path(source).parts) for source in (row.source, entry.source))
    return all(first == second for first, second in zip(*ends, strict=False))


#: Signs that an entry is the one that played a row, the surest first.
_SIGNS: tuple[Callable[[Row, Entry], bool], ...] = (
    lambda row, entry: _same_code(row, entry) and row.source == entry.source,
    lambda row, entry: _same_code(row, entry) and _same_place(row, entry),
    lambda row, entry: _same_code(row, entry) and row.scheduler == entry.name,
    lambda row, entry: (
        _same_code(row, entry) and _unnumbered(row.scheduler) == _unnumbered(entry.name)
    ),
    lambda row, entry: row.source is not None and row.source == entry.source,
    lambda row, entry: row.scheduler == entry.name,
    lambda row, entry: row.scheduler == _unnumbered(entry.name),
)


def _supplied(results: ResultFile, entries: list[Entry]) -> dict[tuple[str, str], Entry]:
    """By track and name, the entry for each row that is not built in."""
    rows = {(track.env, row.scheduler): row for track in results.tracks for row in track}
    own = {row.scheduler for row in rows.values() if row.built_in} & set(built_in_names())
    foreign = {key: row for key, row in rows.items() if not row.built_in or key[1] not in own}
    names = list(dict.fromkeys(name for _, name in foreign))
    left = [entry for entry in entries if not (entry.built_in and entry.name in own)]
    if len(left) == len(names) == 1:  # A folder may be renamed, or a dict name the row.
        return dict.fromkeys(foreign, left[0])
    supplied: dict[tuple[str, str], Entry] = {}
    for sign in _SIGNS:
        for key, row in foreign.items():
            if key not in supplied and (found := [entry for entry in left if sign(row, entry)]):
                supplied[key] = found[0]
        # An entry that has found its row is not taken for a namesake's.
        left = [entry for entry in left if all(entry is not taken for taken in supplied.values())]
    for entry in left:
        if _unnumbered(entry.name) not in map(_unnumbered, [*names, *own]):
            raise unknown("scheduler in this result:", entry.name, names or built_in_names())
    return supplied


def _entries(stored: Evaluation, supplied: dict[tuple[str, str], Entry]) -> list[Entry]:
    entries = []
    for row in stored.results:
        if row.error is not None or (row.scheduler in YARDSTICKS and not row.built_in):
            continue
        if row.built_in and row.scheduler in built_in_names():
            entry = load_entry(row.scheduler)
        elif (stored.env, row.scheduler) in supplied:
            entry = supplied[stored.env, row.scheduler]
        else:
            continue
        if entry.built_in:  # A dict of schedulers may have given it another name.
            entry = load_entry(compat.rule_behind(entry.name, row))
        built_in = entry.built_in and row.built_in
        entries.append(dataclasses.replace(entry, name=row.scheduler, built_in=built_in))
    return entries


def _plan(stored: Evaluation, entries: list[Entry], given: dict[str, Any]) -> Plan:
    task = remake_task(vars(stored), given if stored.channels else {})
    plan = make_plan(task, entries, stored.slots, stored.seed, optimum=bool(yardsticks(stored)))
    return compat.with_old_figures(plan, {row.scheduler: row for row in stored})


def _with_older_replays(
    stored: Evaluation, rerun: Evaluation, entries: list[Entry], given: dict[str, Any]
) -> Evaluation:
    """Play an older row that differs once more, as its own release did. Keep that if it agrees."""
    score, rows = objective_of(stored).quantities[0], {row.scheduler: row for row in rerun}
    doubted = [
        entry
        for entry in entries
        if compat.is_before_0_4_0(stored[entry.name])
        and _difference(stored[entry.name], rows[entry.name], score)
    ]
    if not doubted or stored.fingerprint != rerun.fingerprint:
        return rerun
    with compat.as_in_0_3_0(doubted, lambda older: _plan(stored, older, given)) as plan:
        (again,) = run_plans([plan], functools.partial(map, play), True)
    rows |= {r.scheduler: r for r in again if not _difference(stored[r.scheduler], r, score)}
    return dataclasses.replace(rerun, results=list(rows.values()))


def _ranks(track: Evaluation, beside: list[Sourced]) -> dict[str, int | None]:
    others = [other for other in beside if is_comparable(other[1], track)]
    (board,) = build_boards([*others, (Path("result"), track)])
    return {standing.row.scheduler: standing.rank for standing in board.ranked}


def _verdicts(
    stored: Evaluation,
    rerun: Evaluation,
    plan: Plan,
    in_suite: bool,
    beside: list[Sourced],
) -> Iterator[Verdict]:
    shared, score = None, objective_of(stored).quantities[0]
    if stored.fingerprint != rerun.fingerprint:
        shared = "the channels' fingerprint is not the rerun's"
    elif in_suite and not is_suite_track(stored):
        shared = "this is not a track of the suite"
    elif stored.sample_slots != rerun.sample_slots:
        shared = "the sample sizes differ"
    elif not SUM_RATE.agrees(stored.optimum_samples or [], rerun.optimum_samples or []):
        shared = "the optimum's samples differ"
    elif not SUM_RATE.agrees(stored.best_known_samples or [], rerun.best_known_samples or []):
        shared = "the samples of the best known differ"
    elif not SUM_RATE.agrees(stored.wmmse_samples or [], rerun.wmmse_samples or []):
        shared = "WMMSE's samples differ"
    rows = {row.scheduler: row for row in rerun.results}
    differences = {
        row.scheduler: shared or _difference(row, rows[row.scheduler], score)
        for row in stored.results
        if row.scheduler in rows
    }
    corrected = {
        row.scheduler: cause
        for row in stored.results
        if differences.get(row.scheduler) and not shared
        if (cause := compat.correction(row, stored.scenario, bool(stored.channels)))
    }
    differences = {name: found for name, found in differences.items() if name not in corrected}
    if not any(differences.values()):  # A deviation within the tolerance must not move a rank.
        replayed = [
            dataclasses.replace(rows[r.scheduler], method=r.method, version=r.version)
            if r.scheduler in differences
            else r
            for r in stored.results
        ]
        if _ranks(stored, beside) != _ranks(dataclasses.replace(stored, results=replayed), beside):
            differences = dict.fromkeys(differences, "the rerun ranks differently")
    apart = to_be_checked(plan)
    for row in stored.results:
        if row.scheduler in YARDSTICKS and not row.built_in:
            yield Verdict(stored.env, row.scheduler, "differs", "that name is a built-in's alone")
        elif row.error is not None:
            yield Verdict(stored.env, row.scheduler, "not checked", "it is recorded as failed")
        elif row.scheduler not in rows:
            yield Verdict(
                stored.env, row.scheduler, "not checked", "name its code with --scheduler"
            )
        elif cause := corrected.get(row.scheduler):
            why = f"it was played before a correction ({cause}); play it again"
            yield Verdict(stored.env, row.scheduler, "not checked", why)
        elif difference := differences[row.scheduler]:
            if not shared and row.digest != rows[row.scheduler].digest:
                difference += "; its code or weights have changed"
            yield Verdict(stored.env, row.scheduler, "differs", difference)
        elif row.scheduler in apart and (fault := budget_fault(plan, apart[row.scheduler])):
            yield Verdict(stored.env, row.scheduler, "differs", fault)
        else:
            name = compat.name_today(row)
            detail = "" if name == row.scheduler else f"as {name}"
            yield Verdict(stored.env, row.scheduler, "holds", detail)


def verify(
    results: ResultFile,
    entries: list[Entry],
    channels: str | None,
    beside: list[Sourced],
    workers: Workers,
) -> list[Verdict]:
    """Rerun the built-in schedulers in `results`, and the `entries` that the user supplied.

    Stored and rerun rows must also rank alike, among themselves and `beside` other results.
    Cells that decide apart must keep to their budget.
    """
    supplied = _supplied(results, [entry for entry in entries if entry is not ALL])
    given = {} if channels is None else {"channels": channels}
    lineups = [_entries(track, supplied) for track in results.tracks]
    plans = [_plan(track, own, given) for track, own in zip(results.tracks, lineups, strict=True)]
    reruns = list(run_plans(plans, workers, progress=True))
    verdicts: list[Verdict] = []
    for track, own, plan, rerun in zip(results.tracks, lineups, plans, reruns, strict=True):
        rerun = _with_older_replays(track, rerun, own, given)
        verdicts += _verdicts(track, rerun, plan, results.suite is not None, beside)
    return verdicts
