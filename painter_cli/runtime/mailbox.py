"""A queue between two threads, whose reader spins for a while before it sleeps.

An iteration hands out work twice in a few milliseconds, and a sleeping thread takes a tenth of one to wake. The spin
runs outside the GIL. It never yields the processor: on a busy machine that gives away a whole time slice at each turn.
"""

import functools
import platform
import timeit
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from painter_cli.arrays import Integers
from painter_cli.runtime.jit import kernel

T = TypeVar("T")

_SPIN_SECONDS = 1e-3  # This outlasts the serial part of an iteration; a longer wait hardly notices the cost of waking.
_GRACE_SECONDS = 1e-5  # The sender is left this long to release the GIL, since waiting for that would mean sleeping.
_TIMED_TURNS = 5000  # These take long enough to dwarf the cost of the call.
_HAS_PAUSE = platform.machine().lower() in ("x86_64", "amd64")


class Mailbox(Generic[T]):
    """One thread puts, and one gets."""

    def __init__(self) -> None:
        self._queue: SimpleQueue[T] = SimpleQueue()
        self._sent, self._received = np.zeros(1, np.int64), 0
        self._turns, self._grace = (int(seconds / _seconds_a_turn()) for seconds in (_SPIN_SECONDS, _GRACE_SECONDS))

    def put(self, item: T) -> None:
        self._queue.put(item)
        self._sent[0] += 1

    def get(self) -> T:
        if self._queue.empty():
            _spin(self._sent, self._received, self._turns, self._grace)
        self._received += 1
        return self._queue.get()


@functools.cache
def _seconds_a_turn() -> float:
    """Measured, since processors differ a hundredfold in it. The least of a few timings is one that ran undisturbed."""
    spin = functools.partial(_spin, np.zeros(1, np.int64), 0, _TIMED_TURNS, 0)
    return min(timeit.repeat(spin, number=1, repeat=5)) / _TIMED_TURNS


@intrinsic
def _peek(typing_context: Any, address: Any) -> Any:
    """The int64 at an address, read anew each time. The pause leaves the core's units to its other hardware thread."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _HAS_PAUSE:
            pause = builder.module.declare_intrinsic("llvm.x86.sse2.pause", fnty=ir.FunctionType(ir.VoidType(), []))
            builder.call(pause, [])
        return builder.load_atomic(builder.inttoptr(arguments[0], ir.IntType(64).as_pointer()), "acquire", 8)

    return numba.int64(address), generate


@kernel
def _spin(counter: Integers, seen: int, turns: int, grace: int) -> None:
    """Return after `turns`, or `grace` turns after the counter has passed `seen`."""
    while turns > 0:
        turns -= 1
        if _peek(counter.ctypes.data) > seen:  # type: ignore[call-arg]
            turns = min(turns, grace)
