"""Evaluating schedulers on the same channels."""

import dataclasses
from collections import deque
from collections.abc import Generator, Iterable
from typing import Any

from ..channels.streams import Purpose
from ..channels.task import Task, make_task
from ..progress import progress_bar
from ..scenario import DEFAULT_ID
from ..schedulers.registry import load_schedulers
from .plan import Plan, make_plan, make_plans
from .results import Evaluation
from .summary import summarise
from .workers import Workers, in_process, open_workers


def run_plans(
    plans: list[Plan], workers: Workers = in_process, progress: bool = False
) -> Generator[Evaluation, None, None]:
    """Yield each plan's evaluation as it finishes. Workers go straight on to the next plan."""
    results = workers(batch for plan in plans for batch in plan.batches())
    with progress_bar(sum(plan.slots for plan in plans), progress) as advance:
        for plan in plans:
            yield summarise(plan, results, advance)
    deque(results)  # This lets the workers see that the work has ended.


def evaluate_tasks(
    tasks: Iterable[Task],
    schedulers: Any = None,
    *,
    slots: int | None = None,
    seed: int = 0,
    optimum: bool = True,
    validation: bool = False,
    jobs: int = 1,
    dask: str | None = None,
    allow_pickle: bool = False,
    progress: bool = False,
    method: str = "",
) -> list[Evaluation]:
    """`evaluate` for several tasks. A scheduler is left out of those that it does not fit.

    With `validation`, the slots are from streams that neither training nor any benchmark plays.
    """
    entries = load_schedulers(schedulers, allow_pickle, method)
    plans = make_plans([(task, slots, seed) for task in tasks], entries, optimum)
    purpose = Purpose.VALIDATION if validation else Purpose.BENCHMARK
    plans = [dataclasses.replace(plan, purpose=purpose, caches_yardstick=True) for plan in plans]
    with open_workers(jobs, dask) as workers:
        return list(run_plans(plans, workers, progress))


def evaluate(
    env: str = DEFAULT_ID,
    schedulers: Any = None,
    *,
    slots: int | None = None,
    seed: int = 0,
    optimum: bool = True,
    jobs: int = 1,
    dask: str | None = None,
    allow_pickle: bool = False,
    progress: bool = True,
    method: str = "",
    **settings: Any,
) -> Evaluation:
    """Play schedulers on the same channels, and compare them with the optimum.

    Args:
        env: An environment id.
        schedulers: Names, `file.py:Name`, `module:Name`, saved agents, SB3 models, functions or
            `Scheduler` objects: one, a list, or a dict from the rows' names. The default is
            every reference scheduler that applies, which "all" in a list adds to your own.
        slots: How many to play. The default is 10,000, or all of a recording.
        seed: Picks the channels. No seed shares channels with any environment's seed.
        optimum: Whether to run O-GCSI's search, which the percentages need. A long search
            is kept in the user's cache folder, for later runs on the same channels.
        jobs: Local processes, or -1 for one per core. Results do not depend on it.
        dask: The address of a Dask scheduler to use in place of local processes.
        allow_pickle: Permit loading an SB3 `.zip`, which runs code from the file.
        progress: Show progress on stderr.
        method: Take your own schedulers for training seeds of one method with this name.
        settings: As for `gym.make`, including `channels`.

    Returns:
        An `Evaluation`. Print it, index it by name, or `save` it. A scheduler that raises gets
        a row with an `error`, and the other rows are kept.
    """
    task = make_task(env, settings)
    entries = load_schedulers(schedulers, allow_pickle, method)
    plan = make_plan(task, entries, slots, seed, optimum=optimum)
    plan = dataclasses.replace(plan, caches_yardstick=True)
    with open_workers(jobs, dask) as workers:
        (evaluation,) = run_plans([plan], workers, progress)
    return evaluation
