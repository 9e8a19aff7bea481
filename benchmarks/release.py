"""Today's code beside an earlier release taken from git, with no settings, on real and simulated campaigns.

    python -m benchmarks.release DATA [--against COMMIT] [--only NAME...]

DATA holds the public sets that docs/performance.md lists, as oifits/ and campaigns/. The two take turns on each set,
and the run of median time is reported.
"""

import argparse
import compileall
import io
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from benchmarks.running import Run, run, table

ROOT = Path(__file__).resolve().parents[1]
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
    "be_line, native planes": "campaigns/be_line.oifits",
}
SETTINGS = {"be_line, native planes": ["--set=data.planes=native"]}
TURNS = 3
LONG = 60.0  # seconds; a run this long averages over the machine's noise, and is made only once
_FROM_A_TREE = (
    "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); runpy.run_module('painter_cli', None, '__main__')"
)


def reconstruct(tree: Path, files: list[Path], cube: Path, settings: list[str]) -> Run:
    arguments = ["reconstruct", *map(str, files), "-o", str(cube), "--overwrite", *settings]
    return run([sys.executable, "-c", _FROM_A_TREE, str(tree), *arguments])


def race(trees: Sequence[Path], files: list[Path], cube: Path, settings: list[str]) -> list[Run]:
    """Each tree's run of median time."""
    turns: list[list[Run]] = []
    while not turns or (len(turns) < TURNS and turns[0][0].seconds < LONG):
        turns.append([reconstruct(tree, files, cube, settings) for tree in trees])
    return [sorted(runs, key=lambda one: one.seconds)[len(runs) // 2] for runs in zip(*turns, strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--against", default="517c1e2", metavar="COMMIT")
    parser.add_argument("--only", nargs="+", choices=list(SETS), default=list(SETS), metavar="NAME")
    arguments = parser.parse_args()
    sets = {name: sorted(arguments.data.glob(SETS[name])) for name in arguments.only}
    if missing := [SETS[name] for name, files in sets.items() if not files]:
        parser.error(f"{arguments.data} lacks {', '.join(missing)}")
    archive = subprocess.run(
        ["git", "archive", arguments.against, "painter_cli"], cwd=ROOT, capture_output=True, check=True
    )
    rows, gains = [], {}
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as packed:
        packed.extractall(scratch, filter="data")
        trees, cube = (Path(scratch), ROOT), Path(scratch) / "cube.fits"
        for tree in trees:  # compiles the kernels, of the exact image step and of the iterative one
            compileall.compile_dir(tree / "painter_cli", quiet=1)
            for settings in ([], ["--set=data.planes=1", "--set=data.average=false"]):
                reconstruct(tree, [ROOT / "sample_data" / "two_stars.oifits"], cube, settings)
        for name, files in sets.items():
            old, new = race(trees, files, cube, SETTINGS.get(name, []))
            gains[name] = old.seconds / new.seconds
            rows.append(
                [
                    name,
                    *(f"{x:.1f}" for x in (old.seconds, new.seconds, gains[name])),
                    f"{old.peak_mb:.0f}",
                    f"{new.peak_mb:.0f}",
                ]
            )
            print(*rows[-1], file=sys.stderr, flush=True)
    print(table(["set", "release, s", "today, s", "gain", "release, MB", "today, MB"], rows))
    if plain := [gain for name, gain in gains.items() if name not in SETTINGS]:
        print(f"Gain with no settings: geometric mean {statistics.geometric_mean(plain):.2f}, least {min(plain):.2f}.")


if __name__ == "__main__":
    main()
