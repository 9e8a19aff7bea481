"""Threads over planes. The kernels release the GIL, and BLAS is held to one thread so that the two do not fight."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from painter_cli.runtime.governor import Governor
from painter_cli.runtime.machine import available_cpus
from painter_cli.runtime.mailbox import Mailbox

T = TypeVar("T")
R = TypeVar("R")


class Workers:
    """The calling thread and up to `count - 1` helpers. Results never depend on how many take part."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._helpers: list[_Helper] = []
        self._governor = Governor(count)
        self._shared = False  # whether the threads are at work already

    def map(self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """`function` of each item, in their order. Each thread takes the next item as soon as it is free.

        `function` may call this again. It then gets the threads only if the outer call has no use for them.
        """
        start = time.perf_counter()
        needed = 0 if self._shared else min(self._governor.threads(start), len(items)) - 1
        if needed < 1:
            return [function(item) for item in items]
        if missing := max(needed - len(self._helpers), 0):
            self._helpers += [_Helper() for _ in range(missing)]
            start = time.perf_counter()
        waiting = iter(range(len(items)))
        results: dict[int, R] = {}
        cpu_seconds: list[float] = []

        def work() -> None:
            began = time.thread_time()
            try:
                for index in waiting:
                    results[index] = function(items[index])
            finally:
                list(waiting)  # After a failure or a signal, this leaves the other threads nothing to start.
            cpu_seconds.append(time.thread_time() - began)

        helpers, self._shared = self._helpers[:needed], True
        for helper in helpers:
            helper.offer(partial(copy_context().run, work))  # The context carries NumPy's error state.
        try:
            work()
        finally:
            failures = [helper.finish() for helper in helpers]
            self._shared = False
        for failure in filter(None, failures):
            raise failure
        self._governor.record(start, time.perf_counter(), sum(cpu_seconds), len(items))
        return [results[index] for index in range(len(items))]

    def close(self) -> None:
        while self._helpers:
            self._helpers.pop().close()


@contextmanager
def start_workers(count: int | None) -> Iterator[Workers]:
    """Workers for one run; None is one for each available CPU."""
    workers = Workers(count or available_cpus())
    try:
        with threadpool_limits(1):
            yield workers
    finally:
        workers.close()


class _Helper:
    """A thread that is offered work. The offer can be withdrawn, so nobody waits for a thread that has not begun."""

    def __init__(self) -> None:
        self._offers: Mailbox[list[Callable[[], None]] | None] = Mailbox()
        self._outcomes: Mailbox[BaseException | None] = Mailbox()
        self._offer: list[Callable[[], None]] = []
        threading.Thread(target=self._serve, daemon=True).start()

    def offer(self, work: Callable[[], None]) -> None:
        self._offer = [work]
        self._offers.put(self._offer)

    def finish(self) -> BaseException | None:
        """Withdraw the offer, or wait for the work if it was taken. Returns what the work raised."""
        return None if _take(self._offer) else self._outcomes.get()

    def close(self) -> None:
        self._offers.put(None)

    def _serve(self) -> None:
        while (offer := self._offers.get()) is not None:
            if work := _take(offer):
                try:
                    work()
                except BaseException as error:
                    self._outcomes.put(error)
                else:
                    self._outcomes.put(None)


def _take(offer: list[Callable[[], None]]) -> Callable[[], None] | None:
    """Popping is atomic, so of two threads only one gets the work."""
    try:
        return offer.pop()
    except IndexError:
        return None
