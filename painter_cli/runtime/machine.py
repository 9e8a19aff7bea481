"""How many threads a run may use."""

import os


def available_cpus() -> int:
    """The CPUs that this process may run on, which a batch system or `taskset` may have narrowed."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
