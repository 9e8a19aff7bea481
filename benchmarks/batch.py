"""Throughput of `painter batch`, and its time to skip unchanged jobs. Run as `python benchmarks/batch.py`."""

import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import click
from astropy.io import fits

from painter_cli.batch.plan import plan_jobs
from painter_cli.batch.reading import scan_file
from painter_cli.batch.scan import Scanner
from painter_cli.batch.store import Store
from painter_cli.config.load import load_config
from painter_cli.runtime.machine import available_cpus

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data" / "two_stars.oifits"
SETTINGS = ("image.start=dirac", "image.size=128", "regularization.tune=false")


def archive(folder: Path, count: int) -> list[Path]:
    """Copies of the sample, each with a content of its own."""
    folder.mkdir()
    paths = [folder / f"{number:04}.oifits" for number in range(count)]
    header, tables = fits.getheader(SAMPLE), SAMPLE.read_bytes()
    tables = tables[len(header.tostring()) :]
    for path in paths:
        header["OBSERVER"] = path.name
        path.write_bytes(header.tostring().encode() + tables)
    return paths


def batch(source: Path, output: Path, settings: list[str], *flags: str, expect: dict[str, int]) -> float:
    """Seconds for the whole command."""
    command = [
        sys.executable,
        "-m",
        "painter_cli",
        "batch",
        str(source),
        "--output-dir",
        str(output),
        "--quiet",
        *flags,
    ]
    started = time.perf_counter()
    subprocess.run([*command, *(f"--set={setting}" for setting in settings)], check=True)
    seconds = time.perf_counter() - started
    counts = json.loads((output / "summary.json").read_text())["counts"]
    if {status: number for status, number in counts.items() if number} != expect:
        raise click.ClickException(f"expected {expect}, but the batch gave {counts}")
    return seconds


def fill(store: Store, paths: list[Path], model: Store, settings: list[str]) -> None:
    """Record copies of one real scan and result for each file, since making a thousand would take hours."""
    record = next(iter(model.load_all().values()))
    assert record.product
    store.create()
    config = load_config(None, settings)
    answer = scan_file(paths[0], config.data, by_band=False)
    files = Scanner(config.data, False, Mock(call=Mock(return_value=answer)), store.state / "scans").scan(paths)
    for job in plan_jobs(files, config, {}, group=False):
        for suffix in record.product.outputs:
            shutil.copyfile(model.output(record.name, suffix), store.output(job.name, suffix))
        product = replace(record.product, key=job.key)
        store.save(replace(record, name=job.name, inputs=job.inputs, key=job.key, product=product))


@click.command(help=__doc__)
@click.option("--jobs", default=4, show_default=True, help="Jobs in the throughput runs.")
@click.option("--iterations", default=1500, show_default=True, help="Iterations of each.")
@click.option("--unchanged", default=1000, show_default=True, help="Jobs to skip.")
def main(jobs: int, iterations: int, unchanged: int) -> None:
    settings = [*SETTINGS, f"solver.iterations={iterations}"]
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).resolve()
        first, *_ = archive(root / "few", jobs)
        batch(first, root / "warm", [*SETTINGS, "solver.iterations=5"], expect={"done": 1})  # compiles the kernels
        one, two = (
            batch(root / "few", root / count, settings, "--jobs", count, "--threads", "1", expect={"done": jobs})
            for count in "12"
        )
        click.echo(f"{jobs} single-threaded jobs of {iterations} iterations, on {available_cpus()} CPUs")
        click.echo(f"  one at a time {one:.1f} s, two at a time {two:.1f} s: {one / two:.2f} times the throughput")

        fill(Store(root / "full"), archive(root / "many", unchanged), Store(root / "1"), settings)
        size = sum(path.stat().st_size for path in (*root.glob("many/*"), *root.glob("full/*.cube.*")))
        seconds = batch(root / "many", root / "full", settings, expect={"skipped": unchanged})
        click.echo(f"{unchanged} unchanged jobs, with {size / 1e6:.0f} MB of inputs and outputs to hash")
        click.echo(f"  skipped in {seconds:.1f} s")


if __name__ == "__main__":
    main()
