"""Threads over planes. The kernels release the GIL, and BLAS is held to one thread so that the two do not fight.

An iteration hands out work twice in a few milliseconds, and a sleeping thread takes a tenth of one to wake. So a
thread that waits first spins for a while, outside the GIL, which ThreadPoolExecutor cannot.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from threadpoolctl import threadpool_limits

from painter_cli.arrays import Integers
from painter_cli.runtime.jit import kernel
from painter_cli.runtime.machine import available_cpus

T = TypeVar("T")
R = TypeVar("R")

# In turns of under a microsecond. The grace lets the sender drop the GIL, which would put us to sleep.
_SPINS, _GRACE = 5000, 25


class Workers:
    """The calling thread and `count - 1` helpers. Results never depend on the count."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._helpers: list[tuple[_Mailbox[Callable[[], None] | None], _Mailbox[BaseException | None]]] = []

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        waiting = iter(range(len(items)))
        results: dict[int, R] = {}

        def work() -> None:
            try:
                for index in waiting:
                    results[index] = function(items[index])
            finally:
                list(waiting)  # after a failure or a signal, leave the other threads nothing to start

        needed = max(min(self.count, len(items)) - 1, 0)
        while len(self._helpers) < needed:
            self._helpers.append((_Mailbox(), _Mailbox()))
            threading.Thread(target=_serve, args=self._helpers[-1], daemon=True).start()
        for jobs, _ in self._helpers[:needed]:
            jobs.put(partial(copy_context().run, work))  # the context carries NumPy's error state
        try:
            work()
        finally:
            failures = [outcomes.get() for _, outcomes in self._helpers[:needed]]
        for failure in filter(None, failures):
            raise failure
        return [results[index] for index in range(len(items))]

    def close(self) -> None:
        while self._helpers:
            self._helpers.pop()[0].put(None)


@contextmanager
def start_workers(count: int | None) -> Iterator[Workers]:
    """Workers for one run; None is one for each available CPU."""
    workers = Workers(count or available_cpus())
    try:
        with threadpool_limits(1):
            yield workers
    finally:
        workers.close()


class _Mailbox(Generic[T]):
    """A queue from one thread to another."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[T] = SimpleQueue()
        self._sent, self._received = np.zeros(1, np.int64), 0

    def put(self, item: T) -> None:
        self._queue.put(item)
        self._sent[0] += 1

    def get(self) -> T:
        if self._queue.empty():
            _spin(self._sent, self._received)
        self._received += 1
        return self._queue.get()


def _serve(jobs: _Mailbox[Callable[[], None] | None], outcomes: _Mailbox[BaseException | None]) -> None:
    while job := jobs.get():
        try:
            job()
        except BaseException as error:
            outcomes.put(error)
        else:
            outcomes.put(None)


@intrinsic
def _peek(typing_context: Any, counter: Any) -> Any:
    """counter[0], read anew after giving way to any thread that waits for this CPU."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if os.name == "posix":
            builder.call(
                cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), "sched_yield"), []
            )
        return builder.load_atomic(context.make_array(counter)(context, builder, arguments[0]).data, "acquire", 8)

    return numba.int64(counter), generate


@kernel
def _spin(counter: Integers, seen: int) -> None:
    left = _SPINS
    while left:
        left = min(left - 1, _GRACE) if _peek(counter) > seen else left - 1  # type: ignore[call-arg]
