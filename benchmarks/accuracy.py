"""The default run on 24 seeded scenes, and what differential phases and the spectral prior each add.

    python -m benchmarks.accuracy [--seed N] [--split tune|report] [--no-ablation]

The defaults were chosen on the "tune" half of seed 0. Any other seed gives scenes that played no part in that.
"""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.running import reconstruct, score, table
from benchmarks.scenes import Case, write_cases
from painter_cli.runtime.machine import available_cpus

ABLATIONS = {"no VISPHI": 'data.use=["v2", "t3phi"]', "no spectral prior": "regularization.spectral=0"}


def measure(case: Case, ablate: bool) -> dict:
    cube = case.oifits.with_suffix(".cube.fits")
    seconds = reconstruct(case.oifits, cube, flags=("--threads", 1)).seconds
    found = {"seconds": seconds, "quality": fits.getval(cube, "QUALITY"), "default": score(cube, case.truth)}
    for name, setting in ABLATIONS.items():
        if ablate and (name != "no VISPHI" or case.visphi != "none"):
            reconstruct(case.oifits, cube, setting, flags=("--threads", 1))
            found[name] = score(cube, case.truth)
    return found


def errors(found: dict, name: str) -> str:
    return f"{found[name].error:.3f} / {found[name].chromatic_error:.3f}" if name in found else ""


def report(cases: list[Case], results: list[dict]) -> None:
    names = ["default", *(name for name in ABLATIONS if any(name in found for found in results))]
    rows = [
        [
            case.kind,
            case.array,
            f"{case.snr:g}",
            case.visphi,
            found["quality"],
            *(errors(found, name) for name in names),
        ]
        for case, found in zip(cases, results, strict=True)
    ]
    print(table(["scene", "array", "SNR, dB", "VISPHI", "quality", *names], rows))
    default = np.array([found["default"].error for found in results])
    worst = max((found["default"].error for found in results if found["quality"] == "good"), default=np.nan)
    print(
        f"{(default < 0.1).sum()} of {len(default)} under 0.1; median {np.median(default):.3f}; "
        f"worst called good {worst:.3f}."
    )
    print(f"Slowest, on one thread: {max(found['seconds'] for found in results):.0f} s.")
    for name in names[1:]:
        ratios = [
            (found[name].error / found["default"].error, found[name].chromatic_error / found["default"].chromatic_error)
            for found in results
            if name in found
        ]
        error, chromatic = np.exp(np.log(ratios).mean(axis=0))
        print(
            f"With {name}: error {error:.2f} times and chromatic error {chromatic:.2f} times as large (geometric mean)."
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--split", choices=["tune", "report"], action="append", help="default: both")
    parser.add_argument("--no-ablation", action="store_true")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(available_cpus()) as pool:
        cases = write_cases(Path(folder), arguments.seed)
        for split in arguments.split or ["tune", "report"]:
            half = [case for case in cases if case.split == split]
            print(f"\nSeed {arguments.seed}, {split} half (error / chromatic error)\n")
            report(half, list(pool.map(lambda case: measure(case, not arguments.no_ablation), half)))


if __name__ == "__main__":
    main()
