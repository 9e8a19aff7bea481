"""The default run on one half of the seeded cases, and how far its verdicts and stated errors can be trusted.

    python -m benchmarks.accuracy [--split tune|report] [--seed N] [--only NAME...] [--keep DIR] [--ablate]

Choose defaults on the "tune" half alone. The "report" half has kinds of source that the other lacks, so it can show
overfitting, but only until a choice is made by looking at it: a kind that has led to a change belongs in "tune".
Both halves are drawn by this project's code. `benchmarks.models` measures images that other people made.
"""

import argparse
import math
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from astropy.io import fits

from benchmarks.cases.plan import HALVES
from benchmarks.running import THIS_PAINTER, reconstruct, score
from benchmarks.scenes import Case, write_cases
from benchmarks.sources import Measured, check_sources
from painter_cli.errors import InputError

WRONG_MISPLACED, WRONG_PLANE = 0.15, 0.30  # A cube beyond either of these must not be good.
RIGHT_MISPLACED = 0.07  # A well-covered cube below this should be good.
RUNS_AT_ONCE = 2
ABLATIONS = {"no VISPHI": 'data.use=["v2", "t3phi"]', "no spectral prior": "regularization.spectral=0"}


@dataclass(frozen=True)
class Outcome:
    case: Case
    quality: str  # "good", "poor", or "failed" if there is no cube to score
    remark: str = ""  # the first reason for a quality that is not good
    error: float = math.inf
    misplaced: float = math.inf
    worst_error: float = math.inf
    seconds: float = math.nan
    sources_quality: str = "none"
    sources: Measured | None = None  # if the true stars are known and the cube has the table
    ablated: dict[str, float] = field(default_factory=dict)  # the error with each ablation, over the default's
    error_ratio: float | None = None  # IMGERR over the real error of the mean image, if the cube states it

    @property
    def is_wrong(self) -> bool:
        return self.misplaced > WRONG_MISPLACED or self.worst_error > WRONG_PLANE


def measure(case: Case, ablate: bool = False, command: Sequence[str] = THIS_PAINTER) -> Outcome:
    cube, one_thread = case.oifits.with_suffix(".cube.fits"), ("--threads", 1)
    try:
        run = reconstruct(case.oifits, cube, flags=one_thread, command=command)
        cube.with_suffix(".log").write_text(run.said)
        scores, ablated = score(cube, case.truth), {}
        for name, setting in ABLATIONS.items():
            if ablate and (name != "no VISPHI" or case.visphi != "none"):
                other = case.oifits.with_suffix(".ablated.fits")
                reconstruct(case.oifits, other, setting, flags=one_thread, command=command)
                ablated[name] = score(other, case.truth).error / scores.error
    except (RuntimeError, InputError) as error:
        return Outcome(case, "failed", str(error).strip().splitlines()[-1])
    with fits.open(cube) as hdus:
        header, faults = hdus[0].header, [text for level, text in hdus["MESSAGES"].data if level == "fault"]
        table = hdus["SOURCES"].data if case.stars and "SOURCES" in hdus else None
        sources = None if table is None else check_sources(table, case.stars)
    figures = scores.error, scores.misplaced, scores.worst_error, run.seconds
    ratio = header["IMGERR"] / score(cube, case.truth, of_means=True).error if "IMGERR" in header else None
    return Outcome(
        case, header["QUALITY"], "".join(faults[:1]), *figures, header.get("SRCQUAL", "none"), sources, ablated, ratio
    )


def measure_all(cases: Sequence[Case], ablate: bool = False, command: Sequence[str] = THIS_PAINTER) -> list[Outcome]:
    """Print a line for each case as its run ends, and return the outcomes in the order of `cases`."""
    with ThreadPoolExecutor(RUNS_AT_ONCE) as pool:
        runs = [pool.submit(measure, case, ablate, command) for case in cases]
        for run in as_completed(runs):
            print(line(run.result()), flush=True)
    return [run.result() for run in runs]


def line(outcome: Outcome) -> str:
    case, sources = outcome.case, f"sources {outcome.sources_quality}"
    if outcome.sources and outcome.sources.deviations:
        name, worst = max(outcome.sources.deviations.items(), key=lambda item: abs(item[1]))
        sources += f" ({name} is off by {worst:+.1f} errors)"
    design = "well covered" if case.well_covered else "built to fail" if case.built_to_fail else "thin"
    verdict = "WRONG but good" if outcome.is_wrong and outcome.quality == "good" else outcome.quality
    stated = "" if outcome.error_ratio is None else f"stated/real {outcome.error_ratio:.2f}  "
    return (
        f"{case.name:20} {design:13}  error {outcome.error:.3f}  {stated}misplaced {outcome.misplaced:.3f}  "
        f"worst plane {outcome.worst_error:.3f}  {outcome.seconds:3.0f} s  {verdict}; {sources}  [{case.setup}]  "
        f"{outcome.remark[:80]}"
    ).rstrip()


def named(some: Sequence[Outcome]) -> str:
    return f": {', '.join(outcome.case.name for outcome in some)}" if some else ""


def failures(outcomes: Sequence[Outcome]) -> Iterator[str]:
    if failed := [outcome for outcome in outcomes if outcome.quality == "failed"]:
        yield f"{len(failed)} runs gave no cube to score{named(failed)}."


def stated_errors(outcomes: Sequence[Outcome], which: str) -> Iterator[str]:
    """A sentence on IMGERR in these cubes, which `which` describes, if any of them states it."""
    if ratios := [outcome.error_ratio for outcome in outcomes if outcome.error_ratio is not None]:
        yield (
            f"In {len(ratios)} {which}, the stated error of the mean image is {geometric_mean(ratios):.2f} times the "
            f"real one (geometric mean), from {min(ratios):.2f} to {max(ratios):.2f}."
        )


def geometric_mean(values: Sequence[float]) -> float:
    with np.errstate(divide="ignore"):
        return float(np.exp(np.log(values).mean()))


def summary(outcomes: Sequence[Outcome]) -> Iterator[str]:
    scored = [outcome for outcome in outcomes if outcome.quality != "failed"]
    wrong = [outcome for outcome in scored if outcome.is_wrong]
    passed = [outcome for outcome in wrong if outcome.quality == "good"]
    yield (
        f"1. Of {len(wrong)} cubes with over {WRONG_MISPLACED:.0%} of the flux misplaced or a plane over "
        f"{WRONG_PLANE:.0%} wrong, {len(passed)} are good{named(passed)}."
    )
    right = [outcome for outcome in scored if outcome.case.well_covered and outcome.misplaced < RIGHT_MISPLACED]
    doubted = [outcome for outcome in right if outcome.quality != "good"]
    yield (
        f"2. Of {len(right)} well-covered cubes with under {RIGHT_MISPLACED:.0%} misplaced, "
        f"{len(right) - len(doubted)} are good and {len(doubted)} poor{named(doubted)}."
    )
    tables = [outcome.sources for outcome in scored if outcome.sources and outcome.sources_quality == "good"]
    within = [abs(value) <= 2 for table in tables for value in table.deviations.values()]
    yield (
        f"3. SRCQUAL is good for {len(tables)} of {sum(bool(o.case.stars) for o in outcomes)} sources of known stars. "
        f"The truth is within two errors for {sum(within)} of their {len(within)} values "
        f"({sum(within) / max(len(within), 1):.0%}); {sum(table.unstated for table in tables)} more have no error, and "
        f"{sum(table.missed for table in tables)} stars have no row."
    )
    yield from failures(outcomes)
    if covered := [outcome.error for outcome in outcomes if outcome.case.well_covered]:
        yield f"The median error of the {len(covered)} well-covered cases is {np.median(covered):.3f}."
    yield from stated_errors([outcome for outcome in scored if outcome.case.well_covered], "well-covered cubes")
    yield from stated_errors([outcome for outcome in scored if not outcome.case.well_covered], "other cubes")
    for name in ABLATIONS:
        if ratios := [
            outcome.ablated[name] for outcome in scored if outcome.case.well_covered and name in outcome.ablated
        ]:
            yield f"With {name}, their error is {geometric_mean(ratios):.2f} times as large (geometric mean)."


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--split", choices=list(HALVES), default="tune")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=(), metavar="NAME", help="run only these cases of the half")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the data, truths, cubes and logs here")
    parser.add_argument("--ablate", action="store_true", help=f"also run with {' and with '.join(ABLATIONS)}")
    arguments = parser.parse_args()
    known = [recipe.name for recipe in HALVES[arguments.split]]
    if unknown := set(arguments.only) - set(known):
        parser.error(f"the {arguments.split} half has no {', '.join(sorted(unknown))}; it has {', '.join(known)}")
    with tempfile.TemporaryDirectory() as scratch:
        cases = write_cases(arguments.keep or Path(scratch), arguments.seed, [arguments.split], arguments.only)
        outcomes = measure_all(cases, arguments.ablate)
    print(f"\nSeed {arguments.seed}, {arguments.split} half:", *summary(outcomes), sep="\n")


if __name__ == "__main__":
    main()
