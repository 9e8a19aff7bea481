"""The processors and memory that this process may use, which a container or a batch system may have narrowed."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from painter_cli.errors import ConfigError

MEMORY_VARIABLE = "PAINTER_MEMORY_GIB"
"""The environment variable with which a user states the memory available, in place of what is measured."""

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_MEMORY_FILES = (  # The limit, the use, and the prefix in memory.stat, in control groups of versions 2 and 1.
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def available_cpus() -> int:
    """The CPUs that this process may run on, or its control group's quota if that is less.

    A quota is rounded down, because the system stops all the threads of a group that has spent it.
    """
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.floor(min([allowed, *_cpu_quotas()])))


def available_bytes() -> float:
    """The most memory that this process can come to hold, counting what it holds already."""
    if stated := os.environ.get(MEMORY_VARIABLE):
        return _stated_bytes(stated)
    import psutil

    process = psutil.Process()
    available = min([psutil.virtual_memory().available, *_room_in_groups()]) + process.memory_info().rss
    if hasattr(psutil, "RLIMIT_AS") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        return min(available, address_space)
    return available


def _stated_bytes(text: str) -> float:
    with suppress(ValueError):
        if float(text) > 0:
            return float(text) * 2**30
    raise ConfigError(f"{MEMORY_VARIABLE}: must be a number of GiB above 0, or inf, not {text!r}")


def _cpu_quotas() -> Iterator[float]:
    """The CPU time that each control group may spend in a second. A group without a quota says "max" or -1."""
    for folder in _control_groups("cpu"):
        words = _words(folder / "cpu.max") or _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        if len(words) == 2 and all(word.isdigit() and int(word) for word in words):
            yield int(words[0]) / int(words[1])


def _room_in_groups() -> Iterator[int]:
    """Each control group's limit less what its processes use. Cached files are not counted, as they give way."""
    for folder in _control_groups("memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if (limit := _count(folder / limit_file)) is not None:
                words = _words(folder / "memory.stat")
                statistics = dict(zip(words[::2], words[1::2], strict=False))
                cached = sum(int(statistics.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
                yield max(limit - max((_count(folder / use_file) or 0) - cached, 0), 0)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's Linux control group and of those above it, whose limits all apply."""
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):  # Version 2 names no controller.
                own = Path(group.lstrip("/"))
                yield from (_GROUPS / (controllers and controller) / folder for folder in (own, *own.parents))


def _count(path: Path) -> int | None:
    text = "".join(_words(path))
    return int(text) if text.isdigit() else None


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []
