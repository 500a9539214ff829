"""Training an algorithm into a file that survives interruption, and that processes can share."""

import contextlib
import dataclasses
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...channels.streams import Purpose
from ...channels.task import Task, make_task
from ...errors import InputError, whole_number
from ...evaluation.plan import make_plan
from ...evaluation.results import Evaluation
from ...evaluation.run import run_plans
from ...scenario import Scenario, full_id
from ...schedulers.registry import load_entries
from ...storage import PathLike, is_stream, locked, prepare_output, read_document
from ...training.algorithm import Algorithm, load_algorithm
from ...training.records import RunRecord, TrainingFile
from ...training.runner import FULL_BUDGET, Job
from ...training.spreading import train_all
from ..isolation import with_budgets_checked
from ..overview import best_rule
from ..ranking import rank, read_tracks
from ..suite import CORE, REFERENCE, TRACKS
from .board import LearningBoard, board_after
from .curves import FEWEST_SEEDS

VALIDATION_FILE = "runs.json"
_MOST_SEEDS, _MOST_SLOTS = 1000, 10**12
_VALIDATION_SHARE = 4  # Validation has so many times fewer slots than the test.


def benchmark_job(algorithm: Algorithm, env: str, seed: int, budget: int, url: str = "") -> Job:
    return Job(
        algorithm=algorithm,
        task=make_task(env, {}),
        seed=seed,
        budget=budget,
        scored_slots=TRACKS[env].slots,
        purpose=Purpose.BENCHMARK,
        unseen=CORE.get(env, []),
        check=with_budgets_checked,
        url=url,
    )


def validation_slots(task: Task) -> int:
    length = task.scenario.episode_length
    return length * max(1, TRACKS[task.env_id].slots // _VALIDATION_SHARE // length)


def validation_job(algorithm: Algorithm, task: Task, seed: int, budget: int) -> Job:
    scoring: dict[str, Any] = {
        "scored_slots": validation_slots(task),
        "purpose": Purpose.VALIDATION,
    }
    return Job(algorithm=algorithm, task=task, seed=seed, budget=budget, **scoring)


def _validation_levels(job: Job, progress: bool) -> Evaluation:
    """Random, the track's best rule if it fits these settings, and the ceiling."""
    env = job.task.env_id
    rule = best_rule(rank([source for source in read_tracks([REFERENCE]) if source[1].env == env]))
    assert rule
    entries = load_entries(["Random", rule.row.scheduler])
    plan = make_plan(job.task, entries, job.scored_slots, 0, skip_unfit=True)
    plan = dataclasses.replace(plan, purpose=job.purpose, caches_yardstick=True)
    (evaluation,) = run_plans([plan], progress=progress)
    return evaluation


def _problem(validation: Evaluation | None) -> tuple[str, dict[str, Any]] | None:
    """The id and its settings. One that a file lacks is newer than it, and was at its default."""
    return (
        None
        if validation is None
        else (validation.env, Scenario().describe() | validation.scenario)
    )


class _Store:
    """A file of runs, or with no path only this process's."""

    def __init__(self, path: Path | None, validation: Evaluation | None) -> None:
        self._path = path and prepare_output(path)
        if self._path and is_stream(self._path):
            raise InputError(f"Runs are saved one by one, so {path} must be a file.")
        self.content = TrainingFile(validation=validation, runs=[])
        self.content = self._read()

    def _read(self) -> TrainingFile:
        if not (self._path and self._path.exists()):
            return self.content
        try:
            stored = read_document(self._path, TrainingFile)
        except InputError as error:
            raise InputError(f"{error} It was left as it is; choose another output.") from error
        if _problem(stored.validation) != _problem(self.content.validation):
            raise InputError(
                f"{self._path} holds runs on other settings or channels. Choose another output."
            )
        return stored

    def add(self, record: RunRecord) -> None:
        """Under a lock, since other processes may have added runs.

        A run that failed leaves a finished one in place, so that a typo cannot wipe out a result.
        """
        with locked(self._path) if self._path else contextlib.nullcontext():
            stored = self._read()
            kept = [r for r in stored.runs if r.key != record.key or (record.error and not r.error)]
            self.content = dataclasses.replace(stored, runs=[*kept, record])
            if self._path:
                self.content.save(self._path)

    def missing(self, work: list[Job]) -> list[Job]:
        """A function that was passed as an object may read anything, so it always trains again."""
        algorithm, keys = work[0].algorithm, {job.blank_record().key for job in work}
        earlier = [run for run in self.content.runs if run.key in keys and not run.error]
        if other := next((run for run in earlier if run.digest != algorithm.digest), None):
            if other.source != algorithm.source:
                raise InputError(
                    f"{self._path} already holds a {other.algorithm!r}, from "
                    f"{other.source or 'Python'}. Give this one another name or output."
                )
            print(f"{algorithm.name} has changed, so it trains again.", file=sys.stderr)
        done = {run.key for run in earlier if algorithm.source and run.digest == algorithm.digest}
        return [job for job in work if job.blank_record().key not in done]


def _train_into(
    store: _Store, work: list[Job], jobs: int, dask: str | None, progress: bool
) -> list[str]:
    """Returns why each run that failed did so."""
    errors: list[str] = []
    if not (missing := store.missing(work)):
        return errors
    try:
        with contextlib.closing(train_all(missing, jobs, dask, progress)) as records:
            for record in records:
                store.add(record)
                if record.error:
                    errors.append(f"{record.env}, seed {record.seed}: {record.error}")
                    if progress:
                        print(errors[-1], file=sys.stderr)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Finished runs are saved. Run it again to resume.") from None
    return errors


def _checked(seeds: int, steps: int) -> tuple[range, int]:
    seeds = whole_number("seeds", seeds, 1, _MOST_SEEDS)
    return range(seeds), whole_number("steps", steps, 1, _MOST_SLOTS)


def enter(
    algorithm: Any,
    envs: Iterable[str],
    seeds: int,
    steps: int,
    output: Path | None,
    url: str,
    **workers: Any,
) -> tuple[TrainingFile, list[str]]:
    """The file's content after the runs, and why any of those failed."""
    (each_seed, budget), tracks = _checked(seeds, steps), dict.fromkeys(map(full_id, envs))
    loaded, store = load_algorithm(algorithm), _Store(output, None)
    # Seed by seed, so that a mistake on any track shows early.
    work = [benchmark_job(loaded, env, seed, budget, url) for seed in each_seed for env in tracks]
    errors = _train_into(store, work, **workers)
    return store.content, errors


def benchmark_algorithm(
    algorithm: Any,
    env: str | Iterable[str] | None = None,
    *,
    seeds: int = FEWEST_SEEDS,
    steps: int = FULL_BUDGET,
    output: PathLike | None = None,
    url: str = "",
    jobs: int = 1,
    dask: str | None = None,
    progress: bool = True,
) -> LearningBoard:
    """Enter a learning algorithm: train it on each track, and score it on the test channels.

    Each run has a process of its own. One that fails keeps its earlier marks and costs no other.

    Args:
        algorithm: A generator function that takes a `Run`, its place as `file.py:train`, or the
            name of an installed algorithm, such as `sb3-ppo`.
        env: One id or several. The default is the five tracks of the suite `core`.
        seeds: How many runs each track gets. A rank needs three.
        steps: Each run's budget, in slots.
        output: A JSON file to which each run is added as it ends. If the algorithm is given by
            name, the runs that the file already holds are not made again.
        url: The web address of your code.
        jobs: How many runs to make at once, or -1 for one per core. Results do not depend on it.
        dask: The address of a Dask scheduler to use in place of local processes.
        progress: Show progress on stderr.
    """
    envs, path = [env] if isinstance(env, str) else env or CORE, Path(output) if output else None
    workers: dict[str, Any] = {"jobs": jobs, "dask": dask, "progress": progress}
    content, errors = enter(algorithm, envs, seeds, steps, path, url, **workers)
    return board_after([content], True, steps, errors)


def train_algorithm(
    algorithm: Any,
    env: str,
    *,
    seeds: int = FEWEST_SEEDS,
    steps: int = FULL_BUDGET,
    output: PathLike | None = None,
    jobs: int = 1,
    dask: str | None = None,
    progress: bool = True,
    **settings: Any,
) -> LearningBoard:
    """Try a learning algorithm on one id, with any settings, and score it on validation channels.

    The arguments are those of `benchmark_algorithm`, but `output` is a folder. It gets the runs as
    runs.json, and the tables and curves.
    """
    (each_seed, budget), task = _checked(seeds, steps), make_task(env, settings)
    if task.is_imported:
        raise InputError("An algorithm trains on simulated channels. Leave channels out.")
    loaded, path = load_algorithm(algorithm), Path(output, VALIDATION_FILE) if output else None
    work = [validation_job(loaded, task, seed, budget) for seed in each_seed]
    store = _Store(path and prepare_output(path), _validation_levels(work[0], progress))
    errors = _train_into(store, work, jobs, dask, progress)
    board = board_after([store.content], False, budget, errors)
    if path:
        board.export(path.parent)
    return board
