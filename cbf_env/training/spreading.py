"""Giving each run a new process, on this machine or on a Dask cluster.

So no run can see what another left behind, and one that takes its process down costs no other.
"""

import concurrent.futures
import contextlib
import multiprocessing
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from pathlib import Path

import cloudpickle

from ..errors import InputError, describe_failure
from ..evaluation.workers import Cluster, count_jobs, new_processes
from ..progress import progress_bar
from ..scenario import short_id
from ..schedulers.copying import pack, unpack
from ..storage import read_document
from .records import RunRecord
from .runner import Job, train_once

_SECONDS_PER_REPORT, _SECONDS_PER_LOOK = 1.0, 0.1


def _train_and_report(packed: bytes, path: Path) -> RunRecord:
    """Keeps the record so far in a file, which outlives this process."""
    reported = 0.0

    def report(record: RunRecord, is_mark: bool) -> None:
        nonlocal reported
        if is_mark or time.monotonic() - reported > _SECONDS_PER_REPORT:
            record.save(path)
            reported = time.monotonic()

    return train_once(unpack(packed), report)


def _supervise(
    packed: bytes, blank: RunRecord, goes_on: Callable[[int], bool] = lambda slots: True
) -> RunRecord:
    """Wait for a run in a new process. `goes_on` is told its slots so far, and may end it."""
    # Dask's workers are daemons, which could start no process. Ours end with their parent anyway.
    multiprocessing.current_process().daemon = False
    # On one thread, torch rounds alike however many runs share the machine.
    with tempfile.TemporaryDirectory() as folder, new_processes(1, threads=1) as executor:
        path, record = Path(folder, "run.json"), blank
        future = executor.submit(_train_and_report, packed, path)
        while not future.done() and goes_on(record.slots):
            concurrent.futures.wait([future], _SECONDS_PER_REPORT)
            record = read_document(path, RunRecord) if path.exists() else blank
        try:
            return future.result(timeout=0)  # type: ignore[no-any-return]
        except Exception as error:
            record = read_document(path, RunRecord) if path.exists() else blank
            record.error = f"Its process failed ({describe_failure(error)})."
            return record


def _packed(job: Job) -> bytes:
    """The algorithm's own module travels as code, so that a snapshot copies its globals too."""
    module = sys.modules.get(job.algorithm.module)  # A user's file is not among them.
    with contextlib.ExitStack() as stack:
        if module and module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return pack(job)
        except Exception as error:
            raise InputError(
                f"The algorithm cannot be sent to its own process ({describe_failure(error)}). "
                "Open such resources inside its function."
            ) from error


def train_all(
    work: list[Job], jobs: int, dask: str | None, progress: bool
) -> Generator[RunRecord, None, None]:
    """Yield each run's record as it ends."""
    n_threads, slots, is_closed = count_jobs(jobs, dask), [0] * len(work), threading.Event()

    def watcher(index: int) -> Callable[[int], bool]:
        def goes_on(n_slots: int) -> bool:
            slots[index] = min(n_slots, work[index].budget)
            return not is_closed.is_set()

        return goes_on

    calls = [(_packed(job), job.blank_record()) for job in work]
    with contextlib.ExitStack() as stack:
        if dask is None:
            pool = concurrent.futures.ThreadPoolExecutor(n_threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            stack.callback(is_closed.set)
            futures = [pool.submit(_supervise, *c, watcher(i)) for i, c in enumerate(calls)]
        else:
            cluster = stack.enter_context(contextlib.closing(Cluster(dask)))
            futures = [cluster.submit(_supervise, *call) for call in calls]
        advance = stack.enter_context(progress_bar(sum(job.budget for job in work), progress))
        waiting, shown = dict(enumerate(futures)), 0
        while waiting:
            time.sleep(_SECONDS_PER_LOOK)
            if dask is not None:
                cluster.check_workers()
            for index in [index for index, future in waiting.items() if future.done()]:
                slots[index] = work[index].budget
                yield waiting.pop(index).result()
            first = work[min(waiting, default=-1)]
            label = f"{len(work) - len(waiting)} of {len(work)} runs done. Now "
            done = sum(slots)
            advance(done - shown, f"{label}{short_id(first.task.env_id)}, seed {first.seed}")
            shown = done
