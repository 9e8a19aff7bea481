"""The signals that stop a run, put off while something must not be cut in half."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def stop_signals() -> list[signal.Signals]:
    """SIGINT, SIGTERM and SIGHUP, less any that is ignored, as under nohup or in a script's background job."""
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    return [number for number in numbers if signal.getsignal(number) not in (signal.SIG_IGN, None)]


@contextmanager
def handled_signals(handler: Callable[[int], object]) -> Iterator[None]:
    """Pass the signal's number to `handler` meanwhile. Does nothing off the main thread, which alone gets signals."""
    numbers = stop_signals() if threading.current_thread() is threading.main_thread() else []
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
