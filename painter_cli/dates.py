"""Modified Julian dates and the calendar, in UTC."""

import math
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

_MJD_ZERO = datetime(1858, 11, 17)

NIGHT_GAP_DAYS = 0.35
"""So long a time without data parts two nights."""


def to_mjd(time: datetime) -> float:
    """A time without a zone is taken as UTC."""
    utc = time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
    return (utc - _MJD_ZERO) / timedelta(days=1)


def iso_time(mjd: float, precision: str) -> str:
    """`precision` is the last unit that is shown, such as "minutes"."""
    return (_MJD_ZERO + timedelta(mjd)).isoformat(timespec=precision)


def calendar_date(mjd: float) -> str:
    """As in 2023-02-25."""
    return (_MJD_ZERO + timedelta(mjd)).date().isoformat()


def spans(dates: Iterable[float], gap_days: float) -> list[tuple[float, float]]:
    """The first and last MJD of each run of dates that has no gap of over `gap_days`."""
    runs: list[tuple[float, float]] = []
    for mjd in sorted(dates):
        first = runs.pop()[0] if runs and mjd - runs[-1][1] <= gap_days else mjd
        runs.append((first, mjd))
    return runs


def night_starts(dates: Iterable[float]) -> list[float]:
    """The first MJD of each night. Dates that are unknown are left out."""
    return [first for first, _ in spans(filter(math.isfinite, dates), NIGHT_GAP_DAYS)]
