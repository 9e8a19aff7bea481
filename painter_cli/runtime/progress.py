"""What a run has done so far, kept so that one which is cut short need not do it again."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from painter_cli.runtime.signals import handled_signals, held_signals, stop_signals

T = TypeVar("T")


@dataclass
class Progress:
    """The results of the stages before the main solve, by name. Stages may nest, but only on the main thread."""

    stages: dict[str, Any] = field(default_factory=dict)
    save: Callable[[dict[str, Any]], object] | None = None
    seconds: float = 60.0  # between saves
    _saved: float = field(default_factory=time.monotonic)
    _within: str = ""  # the names of the stages under way, each ending in a slash

    def stage(self, name: str, work: Callable[[], T]) -> T:
        """The result of `work`, unless an earlier run has left it. It takes the place of the stages within it."""
        outer, name = self._within, self._within + name
        if name not in self.stages:
            self._within = within = f"{name}/"
            try:
                result = work()
            finally:
                self._within = outer
            others = {key: kept for key, kept in self.stages.items() if not key.startswith(within)}
            self.stages = others | {name: result}  # in one step, so that a signal finds either the parts or the whole
            if time.monotonic() - self._saved > self.seconds:
                self._keep()
        return self.stages[name]

    def kept_on_signal(self) -> AbstractContextManager[None]:
        """Within this, a signal to stop first saves the stages that are finished."""
        return saving_on_signal(self._keep if self.save else None)

    def _keep(self) -> None:
        if self.save and self.stages:
            self.save(self.stages)
            self._saved = time.monotonic()


@contextmanager
def saving_on_signal(save: Callable[[], object] | None) -> Iterator[None]:
    """On a signal to stop, call `save` and then whatever would have handled the signal."""
    if save is None:
        yield
        return
    earlier = {number: signal.getsignal(number) for number in stop_signals()}

    def stop(number: int) -> None:
        for each, handler in earlier.items():
            signal.signal(each, handler)
        with held_signals():
            save()
        signal.raise_signal(number)

    with handled_signals(stop):
        yield
