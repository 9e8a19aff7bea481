"""The default threads against one, on a machine busy with other programs. Run as `python -m benchmarks.busy`."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import click

from benchmarks.running import reconstruct, table
from painter_cli.runtime.machine import available_cpus

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data" / "line_disk.oifits"
LIMIT = 1.5  # The default threads may take at most this many times as long as one thread.
_BUSY_LOOP = "import os\nparent = os.getppid()\nwhile os.getppid() == parent: sum(range(100_000))"


@contextmanager
def busy_loops(count: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(count):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", _BUSY_LOOP]))
            stack.callback(loop.kill)
        yield


@click.command(help=__doc__)
@click.option("--loops", multiple=True, default=(0, 3, 8), show_default=True, help="Busy processes; may be repeated.")
@click.option("--repeats", default=3, show_default=True, help="Runs of which the median is taken.")
@click.option("--set", "settings", multiple=True, help="A setting of the reconstruction.")
def main(loops: tuple[int, ...], repeats: int, settings: tuple[str, ...]) -> None:
    rows: list[list[object]] = []
    ratios = []
    with tempfile.TemporaryDirectory() as scratch:
        cube = Path(scratch) / "cube.fits"
        reconstruct(SAMPLE, cube, *settings)  # This compiles the kernels.
        for count in loops:
            with busy_loops(count):
                pairs = [
                    [reconstruct(SAMPLE, cube, *settings, flags=flags).seconds for flags in (("--threads", 1), ())]
                    for _ in range(repeats)
                ]
            one, default = map(statistics.median, zip(*pairs, strict=True))
            ratios.append(default / one)
            rows.append([count, f"{one:.1f}", f"{default:.1f}", f"{default / one:.2f}"])
    click.echo(table(["busy loops", "one thread, s", f"{available_cpus()} threads, s", "ratio"], rows))
    if max(ratios) > LIMIT:
        raise click.ClickException(f"the default threads took over {LIMIT} times as long as one")


if __name__ == "__main__":
    main()
