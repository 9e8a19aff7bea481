"""Threads over planes. The kernels release the GIL, and BLAS is held to one thread so that the two do not fight."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def available_cpus() -> int:
    """The CPUs that this process may run on, which a batch system or `taskset` may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    """The calling thread and `count - 1` helpers. Results never depend on the count."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool = ThreadPoolExecutor(count - 1) if count > 1 else None

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        if self._pool is None or len(items) < 2:
            return [function(item) for item in items]
        waiting = iter(range(len(items)))
        results: dict[int, R] = {}

        def work() -> None:
            try:
                for index in waiting:
                    results[index] = function(items[index])
            finally:
                list(waiting)  # after a failure or a signal, leave the other threads nothing to start

        helpers = [self._pool.submit(copy_context().run, work) for _ in range(min(self.count, len(items)) - 1)]
        work()
        for helper in helpers:
            helper.result()
        return [results[index] for index in range(len(items))]

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown()


@contextmanager
def start_workers(count: int | None) -> Iterator[Workers]:
    """Workers for one run; None is one for each available CPU."""
    from threadpoolctl import threadpool_limits

    workers = Workers(count or available_cpus())
    try:
        with threadpool_limits(1):
            yield workers
    finally:
        workers.close()
