"""Playing a stored result again, and comparing."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..channels.task import remake_task
from ..errors import unknown
from ..evaluation.corrections import correction, name_today, rule_behind
from ..evaluation.plan import Plan, make_plan
from ..evaluation.result_files import ResultFile
from ..evaluation.results import Evaluation, objective_of, yardsticks
from ..evaluation.rows import Row
from ..evaluation.run import run_plans
from ..evaluation.workers import Workers
from ..objectives.base import SUM_RATE, Quantity
from ..plugins import built_in_names
from ..schedulers.entry import Entry
from ..schedulers.registry import ALL, YARDSTICKS, load_entry
from .isolation import Isolation, isolations
from .ranking import Sourced, build_boards, is_comparable
from .suite import is_suite_track

_NOT_COMPARED = (
    "decision_microseconds",
    "note",
    "about",
    "url",
    "remark",
    "source",
    "digest",
    "error",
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
        if name == "method":
            return f"it is entered as a seed of {claimed!r}; say the same with --method"
        if isinstance(found, list):
            if not claimed and name not in (SUM_RATE.samples, score.samples):
                continue  # the file is older than this field
            if not score.agrees(claimed, found):
                return f"its {name} differ"
        elif not (
            isinstance(found, float | tuple)
            and claimed is not None
            and np.allclose(claimed, found, rtol=2 * score.tolerance, atol=1e-9)
        ):
            return f"{name} is {claimed}, rerun {found}"
    return None


def _plan(stored: Evaluation, supplied: dict[str, Entry], given: dict[str, Any]) -> Plan:
    task = remake_task(vars(stored), given if stored.channels else {})
    entries = []
    for row in stored.results:
        if row.error is not None or (row.scheduler in YARDSTICKS and not row.built_in):
            continue
        if row.built_in and row.scheduler in built_in_names():
            entry = load_entry(row.scheduler)
        elif row.scheduler in supplied:
            entry = supplied[row.scheduler]
        else:
            continue
        if entry.built_in:  # which a dict may have given another name
            entry = load_entry(rule_behind(entry.name, row))
        as_stored: dict[str, Any] = {"name": row.scheduler, "version": row.version}
        built_in = entry.built_in and row.built_in
        entries.append(dataclasses.replace(entry, **as_stored, built_in=built_in))
    optimum = bool(yardsticks(stored))
    return make_plan(task, entries, stored.slots, stored.seed, optimum=optimum)


def _ranks(track: Evaluation, beside: list[Sourced]) -> dict[str, int | None]:
    others = [other for other in beside if is_comparable(other[1], track)]
    (board,) = build_boards([*others, (Path("result"), track)])
    return {standing.row.scheduler: standing.rank for standing in board.ranked}


def _verdicts(
    stored: Evaluation,
    rerun: Evaluation,
    checks: dict[str, Isolation],
    in_suite: bool,
    beside: list[Sourced],
) -> Iterator[Verdict]:
    shared, score = None, objective_of(stored).figures[0]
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
        if (cause := correction(row, stored.scenario, bool(stored.channels)))
    }
    differences = {name: found for name, found in differences.items() if name not in corrected}
    if not any(differences.values()):  # a deviation within the tolerance must not move a rank
        replayed = [rows[r.scheduler] if r.scheduler in differences else r for r in stored.results]
        if _ranks(stored, beside) != _ranks(dataclasses.replace(stored, results=replayed), beside):
            differences = dict.fromkeys(differences, "the rerun ranks differently")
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
        elif row.scheduler in checks and (fault := checks[row.scheduler].fault()):
            yield Verdict(stored.env, row.scheduler, "differs", fault)
        else:
            renamed = name_today(row) != row.scheduler
            yield Verdict(stored.env, row.scheduler, "holds", f"as {name_today(row)}" * renamed)


def verify(
    results: ResultFile,
    entries: list[Entry],
    channels: str | None,
    beside: list[Sourced],
    workers: Workers,
) -> list[Verdict]:
    """Rerun the built-in schedulers in `results`, and the `entries` that the user supplied.

    Stored and rerun rows must also rank alike, among themselves and `beside` other results.
    Stations must keep to their messages.
    """
    rows = [row for track in results.tracks for row in track.results]
    foreign = list(dict.fromkeys(row.scheduler for row in rows if not row.built_in))
    own = {row.scheduler for row in rows if row.built_in}
    supplied = {}
    entries = [entry for entry in entries if entry is not ALL]  # built-in rows are rerun anyway
    for entry in entries:
        # A name that was free when the result was made may be a built-in's now.
        name = entry.name if entry.name in foreign else entry.name.removesuffix(" (2)")
        if len(entries) == len(foreign) == 1 and entry.name not in own:
            name = foreign[0]  # a folder may be renamed, and a dict may have named the row
        if name not in {row.scheduler for row in rows}:
            raise unknown("scheduler in this result:", name, foreign or built_in_names())
        supplied[name] = entry
    given = {} if channels is None else {"channels": channels}
    plans = [_plan(track, supplied, given) for track in results.tracks]
    checks = list(map(isolations, plans))
    reruns = list(run_plans(plans, workers, progress=True))
    return [
        verdict
        for track, rerun, own in zip(results.tracks, reruns, checks, strict=True)
        for verdict in _verdicts(track, rerun, own, results.suite is not None, beside)
    ]
