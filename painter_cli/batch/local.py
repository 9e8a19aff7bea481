"""Run jobs on this machine, as many at once as its processors and memory allow."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from threading import Event

from painter_cli.batch.jobs import Job, Outcome

Task = Callable[[Job, Callable[[], bool]], Outcome]
"""Does a job, and gives up once its second argument returns true."""


def run_locally(
    task: Task, jobs: Sequence[Job], slots: int, memory: float, bytes_needed: Callable[[Job], float]
) -> Iterator[tuple[Job, Outcome]]:
    """Yield jobs as they end. One that needs more than `memory` bytes runs alone. Closing this stops them all."""
    running: dict[Future[Outcome], tuple[Job, float]] = {}
    stop = Event()

    def next_to_end() -> tuple[Job, Outcome]:
        future = wait(running, return_when=FIRST_COMPLETED).done.pop()
        return running.pop(future)[0], future.result()

    with ThreadPoolExecutor(slots) as pool:
        try:
            for job in jobs:
                need = bytes_needed(job) if slots > 1 else 0
                while running and (len(running) == slots or need + sum(used for _, used in running.values()) > memory):
                    yield next_to_end()
                running[pool.submit(task, job, stop.is_set)] = job, need
            while running:
                yield next_to_end()
        finally:
            stop.set()
