"""Splitting a batch over threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any

import numpy as np


class BatchPool:
    """Runs a task on disjoint slices of a batch. Items are independent, so no result changes."""

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads
        self._executor: ThreadPoolExecutor | None = None
        self._pid = 0

    def run(self, task: Callable[..., Any], *batches: Any) -> Any:
        """Return `task(*batches)`, which is a batched array or None. A batch may be None too."""
        if self.threads == 1 or len(batches[0]) <= 1:
            return task(*batches)
        if self._executor is None or self._pid != os.getpid():  # Threads do not survive a fork.
            self._executor, self._pid = ThreadPoolExecutor(self.threads - 1), os.getpid()
        n_envs = len(batches[0])
        n_parts = min(self.threads, n_envs)
        own, *others = (
            [None if batch is None else batch[start:stop] for batch in batches]
            for start, stop in pairwise(n_envs * part // n_parts for part in range(n_parts + 1))
        )
        futures = [self._executor.submit(task, *part) for part in others]
        try:
            first = task(*own)
        finally:
            wait(futures)
        rest = [future.result() for future in futures]
        return None if first is None else np.concatenate([first, *rest])

    def close(self) -> None:
        if self._executor is not None and self._pid == os.getpid():
            self._executor.shutdown()
        self._executor = None

    def __reduce__(self) -> tuple[type["BatchPool"], tuple[int]]:
        return BatchPool, (self.threads,)
