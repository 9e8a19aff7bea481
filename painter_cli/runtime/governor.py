"""How many threads are worth using just now.

Threads that meet every millisecond wait for the slowest of them. On a busy machine that one has often been set aside
for another program, and several threads are then much slower than one. So their work is timed as it is done.
"""

_LONG_TASK_SECONDS = 0.02  # A task of several time slices loses little by waiting for one, and is not judged.
_WINDOW_SECONDS = 0.04  # Work is judged over several time slices, so that one interruption does not decide.
_FIRST_REST_SECONDS, _LONGEST_REST_SECONDS = 0.1, 1.6  # At the longest, trials take a fortieth of the time.


class Governor:
    """Halves the threads when they are slower than one undisturbed thread, and tries more again after a rest."""

    def __init__(self, most: int) -> None:
        self._most = self._allowed = most
        self._elapsed = self._worked = 0.0
        self._rest, self._rested_at = _FIRST_REST_SECONDS, 0.0

    def threads(self, now: float) -> int:
        """The number to use at this time, in seconds on any steady clock."""
        if self._allowed < self._most and now >= self._rested_at:
            self._allowed, self._rested_at = min(2 * self._allowed, self._most), now + self._rest
        return self._allowed

    def record(self, start: float, end: float, cpu_seconds: float, tasks: int) -> None:
        """Learn from tasks that were shared between threads, and took `cpu_seconds` of them all together."""
        if cpu_seconds > tasks * _LONG_TASK_SECONDS:
            return
        self._elapsed += end - start
        self._worked += cpu_seconds
        if self._elapsed < _WINDOW_SECONDS:
            return
        if self._worked < self._elapsed:
            self._allowed, self._rested_at = max(self._allowed // 2, 1), end + self._rest
            self._rest = min(2 * self._rest, _LONGEST_REST_SECONDS)
        else:
            self._rest = max(self._rest / 2, _FIRST_REST_SECONDS)
        self._elapsed = self._worked = 0.0
