"""One run: stepping an algorithm's generator, and scoring what it yields at each mark."""

import contextlib
import dataclasses
import sys
import time
import traceback
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from ..channels.streams import Purpose
from ..channels.task import Task
from ..errors import DoesNotFit, InputError, describe_failure
from ..evaluation.divisions import CLOSED, division_of
from ..evaluation.plan import Plan, make_plan
from ..evaluation.results import Evaluation
from ..evaluation.run import run_plans
from ..schedulers.process_state import seed_global_generators
from .algorithm import Algorithm
from .counted import GRACE_PERCENT, HOW_TO_YIELD, OverBudget, Run, is_in_time
from .records import Mark, RunRecord
from .snapshot import snapshot

FIRST_MARK, FULL_BUDGET = 4096, 262_144
_MOST_IDLE_YIELDS = 1000
_PACKAGES = {
    "cbf_env": "cbf-env",
    "numpy": "numpy",
    "numba": "numba",
    "gymnasium": "gymnasium",
    "torch": "torch",
    "stable_baselines3": "stable-baselines3",
    "sb3_contrib": "sb3-contrib",
    "jax": "jax",
}


def marks_up_to(budget: int) -> list[int]:
    """0, 4,096 and on by fours, and the budget itself."""
    marks = [0, FIRST_MARK]
    while marks[-1] < budget:
        marks.append(4 * marks[-1])
    return [*marks[:-1], budget]


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a process needs for one run."""

    algorithm: Algorithm
    task: Task
    seed: int
    budget: int
    #: The slots that score a mark: how many, and whether they are the test's or validation's.
    scored_slots: int
    purpose: Purpose
    unseen: list[dict[str, float]] = field(default_factory=list)
    #: What a mark's evaluation must pass. It gives a row that fails an error.
    check: Callable[[Plan, Evaluation], Evaluation] | None = None
    url: str = ""

    def blank_record(self) -> RunRecord:
        own = self.algorithm
        return RunRecord(
            algorithm=own.name,
            prior=own.prior,
            source=own.source,
            digest=own.digest,
            url=self.url,
            env=self.task.env_id,
            seed=self.seed,
            budget=self.budget,
        )


def _played(job: Job, yielded: Any, unseen: dict[str, float]) -> Evaluation:
    """Raises if it cannot play, since the rest of a long run would then be wasted."""
    with snapshot(yielded, job.algorithm.name) as entry:
        plan = make_plan(job.task.changed(unseen), [entry], job.scored_slots, 0, optimum=False)
        plan = dataclasses.replace(plan, purpose=job.purpose)
        (evaluation,) = run_plans([plan])
        if job.check and not unseen:
            evaluation = job.check(plan, evaluation)
    (row,) = evaluation
    if row.error is not None:
        raise InputError(f"It failed at {row.error}")
    is_test = job.purpose == Purpose.BENCHMARK
    if is_test and division_of(row, evaluation.env, evaluation.scenario) != CLOSED:
        raise InputError("It asks for other observations than the track's own.")
    return evaluation


def _score(job: Job, yielded: Any, mark: int, record: RunRecord) -> None:
    for unseen in [{}, *job.unseen] if mark == job.budget else [{}]:
        try:
            evaluation = _played(job, yielded, unseen)
        except InputError as error:
            raise InputError(f"Its scheduler for {mark:,} slots has no score. {error}") from error
        moment: dict[str, Any] = {"yielded_at": record.slots, "seconds": round(record.seconds, 2)}
        record.marks.append(Mark(slots=mark, unseen=unseen, evaluation=evaluation, **moment))


def _follow(
    job: Job, run: Run, training: Generator[Any], record: RunRecord, report: Callable[[bool], None]
) -> None:
    ahead, n_idle = marks_up_to(job.budget), 0
    while ahead:
        began = time.perf_counter()
        try:
            yielded = next(training)
        except StopIteration:
            raise InputError(
                f"It ended after {run.slots:,} slots, and had not yielded at its budget of "
                f"{job.budget:,}. Let it yield and learn in an endless loop, which the run ends."
            ) from None
        finally:
            n_idle = n_idle + 1 if run.slots == record.slots else 0
            record.slots, record.seconds = run.slots, record.seconds + time.perf_counter() - began
        if n_idle > _MOST_IDLE_YIELDS:
            raise InputError(
                f"It yielded {_MOST_IDLE_YIELDS:,} times in a row without playing a slot. Only the "
                "environments that its run makes are counted, and only in this process."
            )
        passed = [mark for mark in ahead if mark <= run.slots]
        for mark in passed:
            if is_in_time(run.slots, mark):
                _score(job, yielded, mark, record)
            elif mark == job.budget:
                raise OverBudget
            else:
                record.missed.append((mark, run.slots))
        ahead = ahead[len(passed) :]
        report(bool(passed))


def _versions() -> dict[str, str]:
    versions = {"python": sys.version.split()[0]}
    for module, package in _PACKAGES.items():
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions |= {package: metadata.version(package)} if module in sys.modules else {}
    return versions


def train_once(job: Job, report: Callable[[RunRecord, bool], None]) -> RunRecord:
    """Whatever goes wrong ends in the record. `report` gets that after each yield, and whether a
    mark was passed.
    """
    record, run = job.blank_record(), Run(job.task, job.seed, job.budget)
    try:
        with job.algorithm.state.in_force():
            seed_global_generators(job.seed)
            with contextlib.closing(job.algorithm.train(run)) as training:
                _follow(job, run, training, record, lambda is_mark: report(record, is_mark))
    except OverBudget:
        record.error = (
            f"It reached {run.slots:,} slots, and had not yielded within {GRACE_PERCENT}% of its "
            f"budget of {job.budget:,}. {HOW_TO_YIELD}"
        )
    except (Exception, SystemExit) as error:
        if isinstance(error, DoesNotFit) and not (record.marks or run.slots):
            record.unfit = str(error)
        else:
            record.error = describe_failure(error)
            if not isinstance(error, InputError):  # No debugger reaches this process.
                traceback.print_exc()
    record.seconds, record.versions = round(record.seconds, 2), _versions()
    return record
