"""Limits of control groups, from folders laid out as Linux lays them out."""

import os
import subprocess
import sys

import psutil
import pytest

from painter_cli.errors import ConfigError
from painter_cli.runtime import machine

MIB = 2**20


@pytest.fixture
def groups(tmp_path, monkeypatch):
    def lay_out(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.delenv(machine.MEMORY_VARIABLE, raising=False)
    return lay_out


@pytest.mark.parametrize(
    ("membership", "files", "cpus"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000"}, 16),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "175000 50000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("4:cpu,cpuacct:/host/name", {"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 16),
        ("nonsense", {}, 16),
    ],
)
def test_the_least_cpu_quota_holds(groups, membership, files, cpus):
    groups(membership, files)
    assert machine.available_cpus() == cpus


@pytest.mark.parametrize(
    ("membership", "limit", "use", "statistics", "prefix"),
    [
        ("0::/job/step", "job/memory.max", "job/memory.current", "job/memory.stat", ""),
        ("4:memory:/", "memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat", "total_"),
    ],
)
def test_memory_in_use_counts_but_cached_files_do_not(groups, membership, limit, use, statistics, prefix):
    cached = f"{prefix}anon {700 * MIB}\n{prefix}active_file {50 * MIB}\n{prefix}inactive_file {150 * MIB}"
    groups(membership, {limit: 800 * MIB, use: 900 * MIB, statistics: cached, "job/step/memory.max": "max"})
    room = machine.available_bytes() - psutil.Process().memory_info().rss
    assert room == pytest.approx(100 * MIB, abs=5 * MIB)


def test_stated_memory_wins(groups, monkeypatch):
    groups("0::/", {"memory.max": MIB})
    monkeypatch.setenv(machine.MEMORY_VARIABLE, "1.5")
    assert machine.available_bytes() == 1536 * MIB
    for wrong in ("8GB", "0", "nan"):
        monkeypatch.setenv(machine.MEMORY_VARIABLE, wrong)
        with pytest.raises(ConfigError, match=machine.MEMORY_VARIABLE):
            machine.available_bytes()


def test_the_command_holds_both_blas_libraries_to_one_thread_before_they_load():
    script = """
import atexit, os, sys
from painter_cli.cli import main
assert "numpy" not in sys.modules
atexit.register(lambda: print(os.environ["OPENBLAS_NUM_THREADS"], os.environ["VECLIB_MAXIMUM_THREADS"]))
main()
"""
    environment = {key: value for key, value in os.environ.items() if not key.endswith("_THREADS")}
    done = subprocess.run([sys.executable, "-c", script, "--version"], env=environment, capture_output=True, text=True)
    assert done.stdout.endswith("\n1 1\n"), done.stderr
