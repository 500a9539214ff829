"""Where batches are played: in this process, on local cores, or on a Dask cluster."""

import contextlib
import functools
import itertools
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Any, TypeAlias, TypeVar

from ..errors import InputError, WorkerError, describe_failure, import_extra, whole_number
from ..pipes import Forgiving
from ..schedulers.copying import pack, unpack
from ..schedulers.process_state import ProcessState, keeping_numpys_draws
from .play import Batch, BatchResult
from .yardstick_cache import play_with_cache

#: Plays batches and yields their results in order, taking only a few ahead.
Workers: TypeAlias = Callable[[Iterable[Batch]], Iterator[BatchResult]]
T = TypeVar("T")
_PATIENCE_SECONDS = 10
_MOST_NEW_PROCESSES = 4  # Each may load torch, which takes much memory.


def in_process(batches: Iterable[Batch]) -> Iterator[BatchResult]:
    for batch in batches:
        with keeping_numpys_draws():
            result = play_with_cache(batch)
        yield result


def _pack(batch: Batch) -> bytes:
    try:
        return pack(batch)
    except Exception as error:
        raise InputError(
            f"A scheduler cannot be sent to workers ({describe_failure(error)}). "
            "Open such resources in its reset(), or run with one job."
        ) from error


def _play_packed(packed: bytes) -> BatchResult:
    # This imports users' modules. What those set at their top is not for other schedulers.
    with ProcessState().in_force():
        batch = unpack(packed)
    return play_with_cache(batch)


def _start_local_worker(lifeline: Any) -> None:
    """`lifeline` is a pipe that only the parent could write to, so it closes when that ends."""

    def end_with_parent() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    sys.stdout = sys.stderr = Forgiving(sys.stderr)  # Prints must not spoil the parent's --json.


def _in_order(
    submit: Callable[[bytes], Any], result: Callable[[Any], BatchResult], ahead: int
) -> Workers:
    def run(batches: Iterable[Batch]) -> Iterator[BatchResult]:
        pending: deque[Any] = deque()
        try:
            for batch in batches:
                pending.append(submit(_pack(batch)))
                if len(pending) > ahead:
                    yield result(pending.popleft())
            while pending:
                yield result(pending.popleft())
        except (InputError, WorkerError):
            raise
        except Exception as error:
            raise WorkerError(
                f"A worker failed ({describe_failure(error)}). Run with one job to see why."
            ) from error

    return run


@contextlib.contextmanager
def _on_cluster(address: str) -> Iterator[Workers]:
    distributed = import_extra("distributed", "dask", "A Dask cluster")
    try:
        client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error

    def count_threads() -> int:
        return sum(client.nthreads().values())

    def result(future: Any) -> BatchResult:
        alone = 0
        while not future.done():
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_PATIENCE_SECONDS)
            alone = 0 if future.done() or count_threads() else alone + 1
            if alone > 2:
                raise WorkerError(f"The Dask cluster at {address} has lost all its workers.")
        return future.result()  # type: ignore[no-any-return]

    with client:
        if not (threads := count_threads()):
            raise InputError(f"The Dask cluster at {address} has no workers. Start some first.")
        submit = functools.partial(client.submit, _play_packed, pure=False)
        yield _in_order(submit, result, 2 * threads)


@contextlib.contextmanager
def _processes(jobs: int, sharing: int) -> Iterator[Any]:
    """An executor of `jobs` processes, where so many in all are `sharing` the cores."""
    import loky

    threads = {"OMP_NUM_THREADS": str(max(1, loky.cpu_count() // sharing))}
    lifeline, own_end = multiprocessing.Pipe(duplex=False)
    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_start_local_worker, initargs=(lifeline,), env=threads
    )
    with lifeline, own_end:
        try:
            yield executor
        finally:
            executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def _on_cores(jobs: int) -> Iterator[Workers]:
    import loky

    jobs = loky.cpu_count() if jobs == -1 else jobs
    with _processes(jobs, jobs) as executor:
        submit = functools.partial(executor.submit, _play_packed)
        yield _in_order(submit, lambda future: future.result(), 2 * jobs)


def in_new_processes(function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
    """Make each call in a process that has run nothing else, a few at a time."""
    import loky

    waiting, width = iter(calls), min(loky.cpu_count(), _MOST_NEW_PROCESSES)
    while group := list(itertools.islice(waiting, width)):
        with contextlib.ExitStack() as stack:
            executors = [stack.enter_context(_processes(1, len(group))) for _ in group]
            try:
                futures = [e.submit(function, *a) for e, a in zip(executors, group, strict=True)]
                results = [future.result() for future in futures]
            except Exception as error:
                raise WorkerError(f"A new process failed ({describe_failure(error)}).") from error
        yield from results


def open_workers(jobs: int = 1, dask: str | None = None) -> AbstractContextManager[Workers]:
    """`jobs` local processes (−1 for one per core), or the cluster at the address `dask`."""
    if jobs != -1:
        jobs = whole_number("jobs (or -1 for all cores)", jobs, 1, 1024)
    if dask is None:
        return contextlib.nullcontext(in_process) if jobs == 1 else _on_cores(jobs)
    if jobs != 1:
        raise InputError("jobs and dask exclude each other. Give one.")
    return _on_cluster(dask)
