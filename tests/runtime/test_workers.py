"""The threads, and the choice of their number on a simulated clock."""

import threading

import pytest

from painter_cli.runtime import workers as module
from painter_cli.runtime.governor import Governor
from painter_cli.runtime.workers import start_workers


def test_threads_work_side_by_side_and_pass_on_a_failure():
    meeting = threading.Barrier(3, timeout=60)

    def task(item):
        meeting.wait()
        if item < 0 and threading.current_thread() is not threading.main_thread():
            raise ValueError("in a helper")
        return 2 * item

    with start_workers(3) as workers, pytest.raises(ValueError, match="in a helper"):
        workers.map(task, [-1, -2, -3])
    with start_workers(3) as workers:
        assert workers.map(task, [1, 2, 3]) == [2, 4, 6]
        assert all(workers.map(abs, range(-n, 0)) == list(range(n, 0, -1)) for n in range(300))


def test_a_helper_that_gets_no_processor_is_not_waited_for(monkeypatch):
    released, served = threading.Event(), threading.Event()
    serve = module._Helper._serve

    def late(helper):
        released.wait(60)
        served.set()
        serve(helper)

    monkeypatch.setattr(module._Helper, "_serve", late)
    with start_workers(2) as workers:
        assert workers.map(abs, [-1, -2]) == [1, 2]
        assert not served.is_set()
        released.set()


def simulate(governor, seconds_on, start=0.0, cpu_seconds=1e-3, rounds=10_000):
    """The time that rounds of 8 tasks take, if one takes `seconds_on(threads)`."""
    now = start
    for _ in range(rounds):
        threads = governor.threads(now)
        began, now = now, now + seconds_on(threads)
        if threads > 1:
            governor.record(began, now, cpu_seconds, 8)
    return now - start


@pytest.mark.parametrize("most", [2, 64])
def test_threads_are_given_up_while_the_machine_is_busy_and_taken_up_after(most):
    governor = Governor(most)
    busy = simulate(governor, lambda threads: 2e-3 if threads == 1 else 20e-3)
    assert busy < 1.1 * 10_000 * 2e-3
    simulate(governor, lambda threads: 1e-3 / threads**0.5, start=busy, rounds=30_000)
    assert governor.threads(busy) == most


def test_long_tasks_keep_their_threads_on_a_busy_machine():
    assert simulate(Governor(2), lambda threads: 3 / threads, cpu_seconds=1, rounds=10) == 15
