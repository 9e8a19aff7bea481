"""`painter batch`: its time to plan, its throughput, and its time to skip jobs. Run as `python benchmarks/batch.py`."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from astropy.io import fits

from painter_cli.batch.options import BatchOptions
from painter_cli.batch.prepare import prepare
from painter_cli.batch.sandbox import Sandbox
from painter_cli.batch.store import Store
from painter_cli.config.load import load_config
from painter_cli.runtime.machine import available_cpus

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data" / "two_stars.oifits"
SMALL = SAMPLE.with_name("binary.oifits")
_EXPOSURES = 20
_PLANNED, _PLAN_SECONDS_A_FILE = 10_000, 0.006  # That many files must be planned within a minute.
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


def survey_archive(folder: Path, count: int) -> int:
    """A small file for each exposure: 20 exposures a night, and a star for each two nights. Returns the epochs."""
    with fits.open(SMALL) as hdus:
        content = bytearray(SMALL.read_bytes())
        places = {hdu.name: (hdu.fileinfo()["datLoc"], hdu.data.dtype, len(hdu.data)) for hdu in hdus[1:]}
    tables = {name: np.frombuffer(content, kind, rows, start) for name, (start, kind, rows) in places.items()}
    for number in range(count):
        night, exposure = divmod(number, _EXPOSURES)
        star, epoch = divmod(night, 2)
        target = tables["OI_TARGET"]
        target["TARGET"] = f"HD{star}" if epoch else f"V{star}"  # Only its position joins a star's two names.
        target["RAEP0"], target["DECEP0"] = 1 + star % 350, star // 350 + 1e-6 * exposure
        for name in {"OI_VIS2", "OI_T3", "OI_VIS"} & set(tables):
            tables[name]["MJD"] = 60000 + 100 * epoch + 0.01 * exposure
        (folder / f"night{night}").mkdir(parents=True, exist_ok=True)
        (folder / f"night{night}" / f"{exposure}.fits").write_bytes(content)
    return math.ceil(count / _EXPOSURES)


def fill(store: Store, source: Path, model: Store, settings: list[str]) -> None:
    """Record copies of one real result for each file, since making a thousand would take hours."""
    record = next(iter(model.load_all().values()))
    assert record.product
    with closing(Sandbox()) as sandbox:
        ledger = prepare([source], load_config(None, settings), BatchOptions(store.root), sandbox, read_only=False)
    for job in ledger.jobs:
        for suffix in record.product.outputs:
            shutil.copyfile(model.output(record.name, suffix), store.output(job.name, suffix))
        product = replace(record.product, key=job.key, inputs=job.inputs)
        store.save(replace(record, name=job.name, inputs=job.inputs, key=job.key, product=product))


def _children_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def planning(root: Path, count: int) -> None:
    epochs = survey_archive(root / "archive", count)
    flags = ["--group", "--science-only", "--epoch-days", "30", "--dry-run"]
    command = [sys.executable, "-m", "painter_cli", "batch", root / "archive", "--output-dir", root / "none", *flags]
    started, before = time.perf_counter(), _children_seconds()
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    seconds = time.perf_counter() - started
    if (len(lines), sum(line.count(".fits") for line in lines)) != (epochs, count):
        raise click.ClickException(f"expected {epochs} jobs of {count} files, but the batch planned {len(lines)}")
    click.echo(f"{count} files of {SMALL.stat().st_size / 1e3:.0f} kB, none read before, on {available_cpus()} CPUs")
    click.echo(f"  planned as {epochs} jobs in {seconds:.1f} s, and {_children_seconds() - before:.1f} s of CPU")
    if seconds > _PLAN_SECONDS_A_FILE * max(count, _PLANNED):
        raise click.ClickException("the planning took too long")


@click.command(help=__doc__)
@click.option("--jobs", default=4, show_default=True, help="Jobs in the throughput runs.")
@click.option("--iterations", default=1500, show_default=True, help="Iterations of each.")
@click.option("--unchanged", default=1000, show_default=True, help="Jobs to skip.")
@click.option("--files", default=_PLANNED, show_default=True, help="Small files to plan.")
@click.option("--plan-only", is_flag=True, help="Reconstruct nothing.")
def main(jobs: int, iterations: int, unchanged: int, files: int, plan_only: bool) -> None:
    settings = [*SETTINGS, f"solver.iterations={iterations}"]
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch).resolve()
        planning(root, files)
        if plan_only:
            return
        first, *_ = archive(root / "few", jobs)
        batch(first, root / "warm", [*SETTINGS, "solver.iterations=5"], expect={"done": 1})  # compiles the kernels
        one, two = (
            batch(root / "few", root / count, settings, "--jobs", count, "--threads", "1", expect={"done": jobs})
            for count in "12"
        )
        click.echo(f"{jobs} single-threaded jobs of {iterations} iterations, on {available_cpus()} CPUs")
        click.echo(f"  one at a time {one:.1f} s, two at a time {two:.1f} s: {one / two:.2f} times the throughput")

        archive(root / "many", unchanged)
        fill(Store(root / "full"), root / "many", Store(root / "1"), settings)
        size = sum(path.stat().st_size for path in (*root.glob("many/*"), *root.glob("full/*.cube.*")))
        seconds = batch(root / "many", root / "full", settings, expect={"skipped": unchanged})
        click.echo(f"{unchanged} unchanged jobs, with {size / 1e6:.0f} MB of inputs and outputs to hash")
        click.echo(f"  skipped in {seconds:.1f} s")


if __name__ == "__main__":
    main()
