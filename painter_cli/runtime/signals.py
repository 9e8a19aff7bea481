"""SIGINT and SIGTERM, put off while something must not be cut in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def handled_signals(handler: Callable[[int], object]) -> Iterator[None]:
    """Pass the signal's number to `handler` meanwhile. Does nothing off the main thread, which alone gets signals."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, lambda number, _: handler(number)) for number in numbers}
    try:
        yield
    finally:
        for number, restored in earlier.items():
            signal.signal(number, restored)


@contextmanager
def held_signals() -> Iterator[list[int]]:
    """Collect the signals in the list, and deliver the first on the way out."""
    caught: list[int] = []
    with handled_signals(caught.append):
        yield caught
    if caught:
        signal.raise_signal(caught[0])
