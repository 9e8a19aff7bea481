"""Today's code beside an earlier release taken from git, with no settings.

    python -m benchmarks.release DATA [--parts PART...] [--against COMMIT] [--only NAME...] [--turns N] [--jobs N]

The parts are `compile`, the time that a first run spends compiling; `speed`, whole runs on each set; `batch`, a batch
of snapshots; and `scaling`, today's time and memory on ten times the data. DATA holds the sets, in oifits/ and
campaigns/, and only `speed` reads it. Kernels are cached in a scratch folder, so every call begins by compiling.
"""

import argparse
import compileall
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks import scaling
from benchmarks.running import Run, painter, table

ROOT = Path(__file__).resolve().parents[1]
SAMPLE = ROOT / "sample_data" / "two_stars.oifits"
PARTS = ("compile", "speed", "batch", "scaling")
SETS = {
    "young_disc": "campaigns/young_disc.oifits",
    "dust_shell": "campaigns/dust_shell.oifits",
    "giant": "campaigns/giant.oifits",
    "rim": "campaigns/rim.oifits",
    "wide_pair": "campaigns/wide_pair.oifits",
    "mystic_rwcep": "oifits/mystic_rwcep.oifits",
    "mircx_v1295aql": "oifits/mircx_v1295aql.oifits",
    "mircx_rhocas": "oifits/mircx_rhocas.oifits",
    "mircx_betari": "oifits/mircx_betari.oifits",
    "pionier_pigru": "oifits/pionier_pigru.oifits",
    "gravity_iras08544": "oifits/gravity_iras08544/*.oifits",
    "matisse_l_iras08544": "oifits/matisse_l_iras08544/*.oifits",
    "matisse_94aqr": "oifits/matisse_94aqr/*.oifits",
    "mystery_amber_medh": "oifits/mystery_amber_medh.oifits.gz",
}


class Tree:
    """One version of the code, with a scratch folder for its kernels and outputs."""

    def __init__(self, source: Path, scratch: Path) -> None:
        self.scratch, cache = scratch, f"NUMBA_CACHE_DIR={scratch / 'kernels'}"
        self.command = "env", cache, f"PYTHONPATH={source}", sys.executable, "-P", "-m", "painter_cli"
        scratch.mkdir()
        compileall.compile_dir(source / "painter_cli", quiet=1)

    def reconstruct(self, *arguments: object) -> Run:
        """A run that compiled is made again."""
        run = self.first_run(*arguments)
        return self.first_run(*arguments) if "Compiling" in run.said else run

    def first_run(self, *arguments: object) -> Run:
        return painter("reconstruct", *arguments, "-o", self.scratch / "cube.fits", "--overwrite", command=self.command)


def compiling(trees: Sequence[Tree], turns: int) -> None:
    """The time spent compiling is what a run with an empty cache takes over the next. The trees take turns."""

    def once(tree: Tree) -> float:
        shutil.rmtree(tree.scratch / "kernels", ignore_errors=True)
        return tree.first_run(SAMPLE, "--threads=1").cpu_seconds - tree.first_run(SAMPLE, "--threads=1").cpu_seconds

    spent = [
        statistics.median(own) for own in zip(*([once(tree) for tree in trees] for _ in range(turns)), strict=True)
    ]
    print(f"A first run compiles for {spent[0]:.1f} s of CPU in the release and {spent[1]:.1f} s today:", end=" ")
    print(f"{spent[1] / spent[0]:.2f} of the time.\n", flush=True)


def speed(trees: Sequence[Tree], sets: dict[str, list[Path]], turns: int) -> None:
    """The trees take turns on each set, and each one's run of median time is reported."""
    rows, gains = [], []
    for name, files in sets.items():
        runs = zip(*([tree.reconstruct(*files) for tree in trees] for _ in range(turns)), strict=True)
        old, new = (sorted(own, key=lambda run: run.seconds)[turns // 2] for own in runs)
        gains.append(old.seconds / new.seconds)
        times = f"{old.seconds:.1f}", f"{new.seconds:.1f}", f"{gains[-1]:.2f}"
        rows.append([name, *times, f"{old.peak_mb:.0f}", f"{new.peak_mb:.0f}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    print(table(["set", "release, s", "today, s", "gain", "release, MB", "today, MB"], rows))
    print(f"Gain: geometric mean {statistics.geometric_mean(gains):.2f}, least {min(gains):.2f}.\n", flush=True)


def batch(trees: Sequence[Tree], folder: Path, jobs: int) -> None:
    """A job that fails stops the benchmark. A batch that compiled is made again."""
    scaling.write_snapshots(folder, jobs)
    runs = []
    for tree in trees:
        for snapshot in sorted(folder.iterdir())[:2]:
            tree.first_run(snapshot)
        for attempt in ("first", "second"):
            kernels = set(tree.scratch.glob("kernels/*"))
            run = painter("batch", folder, "--output-dir", tree.scratch / attempt, command=tree.command)
            if kernels == set(tree.scratch.glob("kernels/*")):
                break
        runs.append(run)
    old, new = (run.seconds for run in runs)
    print(f"A batch of {jobs} snapshots takes {old:.1f} s in the release and {new:.1f} s today:")
    print(
        f"{old / new:.2f} times the throughput, and {runs[0].cpu_seconds / runs[1].cpu_seconds:.2f} by CPU time.\n",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--against", default="dcdccb0", metavar="COMMIT")
    names = [*SETS, *scaling.LADDERS]
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME", help="sets and quantities")
    parser.add_argument("--turns", type=int, default=3, help="runs of each set, and first runs")
    parser.add_argument("--jobs", type=int, default=100, help="snapshots in the batch")
    arguments = parser.parse_args()
    parts, only = arguments.parts, arguments.only
    sets = {name: sorted(arguments.data.glob(SETS[name])) for name in SETS if name in only and "speed" in parts}
    if missing := [SETS[name] for name, files in sets.items() if not files]:
        parser.error(f"{arguments.data} lacks {', '.join(missing)}")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        packed = subprocess.check_output(["git", "archive", arguments.against, "painter_cli"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=packed, check=True)
        trees = Tree(scratch, scratch / "release"), Tree(ROOT, scratch / "today")
        if "compile" in parts:
            compiling(trees, arguments.turns)
        if sets:
            speed(trees, sets, arguments.turns)
        if "batch" in parts:
            batch(trees, scratch / "snapshots", arguments.jobs)
        if "scaling" in parts:
            scaling.report(trees[1].reconstruct, scratch, [name for name in scaling.LADDERS if name in only])


if __name__ == "__main__":
    main()
