"""Training again, and comparing the curves."""

import dataclasses

from ...channels.task import remake_task
from ...errors import unknown
from ...evaluation.results import objective_of
from ...training.algorithm import Algorithm
from ...training.records import RunRecord, TrainingFile
from ...training.runner import Job
from ...training.spreading import train_all
from ..suite import TRACKS
from ..verification import Verdict
from .curves import Moment, Point, entries_of, setting_of
from .entering import benchmark_job, validation_job
from .standings import Standings, standings_of

SAME, WITHIN = "same", "within its interval"


def _job(stored: TrainingFile, algorithm: Algorithm, run: RunRecord) -> Job:
    if stored.validation:
        task = remake_task(vars(stored.validation), {})
        return validation_job(algorithm, task, run.seed, run.budget)
    if run.env not in TRACKS:
        raise unknown("track", run.env, TRACKS)
    return benchmark_job(algorithm, run.env, run.seed, run.budget)


def _is_same(claimed: RunRecord, found: RunRecord) -> bool:
    again = {(mark.slots, setting_of(mark)): mark.evaluation for mark in found.marks}
    for mark in claimed.marks:
        score = objective_of(mark.evaluation).quantities[0]
        rows = *mark.evaluation, *again.get((mark.slots, setting_of(mark)), ())
        if len(rows) < 2 or not score.agrees(*(getattr(row, score.samples) for row in rows)):
            return False
    return True


def _standings(stored: TrainingFile, runs: list[RunRecord]) -> Standings:
    return standings_of(runs, [stored.validation] if stored.validation else [])


def _points(stored: TrainingFile, runs: list[RunRecord]) -> dict[Moment, Point]:
    """Of one entry on one track."""
    standings = _standings(stored, runs)
    return next((own for curves in standings.tracks for own in curves.points.values()), {})


def _outcome(
    stored: TrainingFile, claimed: list[RunRecord], found: list[RunRecord]
) -> tuple[str, str]:
    if claimed[0].prior != found[0].prior:
        return "neither", "its code declares another prior"
    if not any(run.marks for run in claimed):
        return "not checked", "it has no score"
    if all(map(_is_same, claimed, found)):
        return SAME, ""
    again, changed = _points(stored, found), claimed[0].digest != found[0].digest
    suffix = "; its code has changed" if changed else ""
    for (mark, setting), point in _points(stored, claimed).items():
        where = f"at {mark:,} slots{f' and {setting}' if setting else ''}"
        rerun = again.get((mark, setting))
        if not rerun or rerun.by_seed.keys() < point.by_seed.keys():
            cause = next((f" ({run.error})" for run in found if run.error), "")
            return "neither", f"a rerun has no score {where}{cause}{suffix}"
        low, high = point.score.interval or (point.score.value,) * 2
        if not low <= rerun.score.value <= high:
            scores = f"{rerun.score.value:.4g}, outside {low:.4g} to {high:.4g}"
            return "neither", f"{where} the rerun has {scores}{suffix}"
    return WITHIN, suffix.removeprefix("; ")


def verify_training(
    stored: TrainingFile, algorithms: list[Algorithm], jobs: int, dask: str | None
) -> list[Verdict]:
    """A verdict for each entry and track. Only the algorithms that the user named are run."""
    names = dict.fromkeys(run.algorithm for run in stored.runs)
    supplied = {algorithm.name: algorithm for algorithm in algorithms}
    if len(supplied) == len(names) == 1:  # A file may have been renamed.
        supplied = {name: dataclasses.replace(algorithms[0], name=name) for name in names}
    for name in supplied.keys() - names:
        raise unknown("algorithm in this result:", name, names)
    runs = [run for run in stored.runs if not run.unfit]
    _standings(stored, stored.runs)  # This refuses a damaged file before any training.
    work = [_job(stored, supplied[r.algorithm], r) for r in runs if r.algorithm in supplied]
    found = {record.key: record for record in train_all(work, jobs, dask, progress=True)}
    verdicts = []
    for entry in entries_of(runs):
        for env in dict.fromkeys(run.env for run in entry.runs):
            claimed, outcome = entry.on(env), ("not checked", "name its code with --algorithm")
            if claimed[0].key in found:
                outcome = _outcome(stored, claimed, [found[run.key] for run in claimed])
            verdicts.append(Verdict(env, entry.name, *outcome))
    return verdicts
