"""Where batches are played: in this process, on local cores, or on a Dask cluster."""

import contextlib
import functools
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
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


class Cluster:
    """A connection to a Dask scheduler that has workers."""

    def __init__(self, address: str) -> None:
        distributed = import_extra("distributed", "dask", "A Dask cluster")
        try:
            client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from error
        self._client, self._address, self._last_seen = client, address, time.monotonic()
        self.submit, self.close = functools.partial(client.submit, pure=False), client.close
        if not self.count_threads():
            self.close()
            raise InputError(f"The Dask cluster at {address} has no workers. Start some first.")

    def count_threads(self) -> int:
        return sum(self._client.nthreads().values())

    def check_workers(self) -> None:
        """Call this again and again while waiting. Dask itself would wait for ever."""
        if time.monotonic() - self._last_seen < _PATIENCE_SECONDS:
            return
        if self.count_threads():
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > 3 * _PATIENCE_SECONDS:
            raise WorkerError(f"The Dask cluster at {self._address} has lost all its workers.")

    def result(self, future: Any) -> Any:
        while not future.done():
            self.check_workers()
            with contextlib.suppress(TimeoutError):
                future.exception(timeout=_PATIENCE_SECONDS)
        return future.result()


@contextlib.contextmanager
def _on_cluster(address: str) -> Iterator[Workers]:
    with contextlib.closing(Cluster(address)) as cluster:
        submit = functools.partial(cluster.submit, _play_packed)
        yield _in_order(submit, cluster.result, 2 * cluster.count_threads())


@contextlib.contextmanager
def new_processes(jobs: int, threads: int) -> Iterator[Any]:
    """An executor of `jobs` processes, in each of which libraries use so many threads."""
    import loky

    variables = {"OMP_NUM_THREADS": str(max(1, threads))}
    lifeline, own_end = multiprocessing.Pipe(duplex=False)
    executor = loky.ProcessPoolExecutor(
        jobs, initializer=_start_local_worker, initargs=(lifeline,), env=variables
    )
    with lifeline, own_end:
        try:
            yield executor
        finally:
            executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def _on_cores(jobs: int) -> Iterator[Workers]:
    import loky

    with new_processes(jobs, loky.cpu_count() // jobs) as executor:
        submit = functools.partial(executor.submit, _play_packed)
        yield _in_order(submit, lambda future: future.result(), 2 * jobs)


def in_new_processes(function: Callable[..., T], calls: Iterable[tuple[Any, ...]]) -> Iterator[T]:
    """Make each call in a process that has run nothing else, a few at a time."""
    import loky

    waiting, width = iter(calls), min(loky.cpu_count(), _MOST_NEW_PROCESSES)
    while group := list(itertools.islice(waiting, width)):
        with contextlib.ExitStack() as stack:
            threads = loky.cpu_count() // len(group)
            executors = [stack.enter_context(new_processes(1, threads)) for _ in group]
            try:
                futures = [e.submit(function, *a) for e, a in zip(executors, group, strict=True)]
                results = [future.result() for future in futures]
            except Exception as error:
                raise WorkerError(f"A new process failed ({describe_failure(error)}).") from error
        yield from results


def count_jobs(jobs: int, dask: str | None) -> int:
    """The local processes that `jobs` asks for, where −1 is one for each core."""
    if dask is not None and jobs != 1:
        raise InputError("jobs and dask exclude each other. Give one.")
    if jobs != -1:
        return whole_number("jobs (or -1 for all cores)", jobs, 1, 1024)
    import loky

    return int(loky.cpu_count())


def open_workers(jobs: int = 1, dask: str | None = None) -> AbstractContextManager[Workers]:
    """`jobs` local processes (−1 for one per core), or the cluster at the address `dask`."""
    count = count_jobs(jobs, dask)
    if dask is not None:
        return _on_cluster(dask)
    return contextlib.nullcontext(in_process) if jobs == 1 else _on_cores(count)
