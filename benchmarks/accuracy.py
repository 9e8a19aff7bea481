"""The default run on one half of the seeded cases, and how far its verdicts and stated errors can be trusted.

    python -m benchmarks.accuracy [--split tune|report] [--seed N] [--only NAME...] [--keep DIR] [--ablate]

Defaults are chosen on the "tune" half. The "report" half has other kinds of source, and plays no part in that.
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
from benchmarks.running import reconstruct, score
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

    @property
    def is_wrong(self) -> bool:
        return self.misplaced > WRONG_MISPLACED or self.worst_error > WRONG_PLANE


def measure(case: Case, ablate: bool) -> Outcome:
    cube, one_thread = case.oifits.with_suffix(".cube.fits"), ("--threads", 1)
    try:
        run = reconstruct(case.oifits, cube, flags=one_thread)
        cube.with_suffix(".log").write_text(run.said)
        scores, ablated = score(cube, case.truth), {}
        for name, setting in ABLATIONS.items():
            if ablate and (name != "no VISPHI" or case.visphi != "none"):
                reconstruct(case.oifits, other := case.oifits.with_suffix(".ablated.fits"), setting, flags=one_thread)
                ablated[name] = score(other, case.truth).error / scores.error
    except (RuntimeError, InputError) as error:
        return Outcome(case, "failed", str(error).strip().splitlines()[-1])
    with fits.open(cube) as hdus:
        header, faults = hdus[0].header, [text for level, text in hdus["MESSAGES"].data if level == "fault"]
        table = hdus["SOURCES"].data if case.stars and "SOURCES" in hdus else None
        sources = None if table is None else check_sources(table, case.stars)
    figures = scores.error, scores.misplaced, scores.worst_error, run.seconds
    return Outcome(
        case, header["QUALITY"], "".join(faults[:1]), *figures, header.get("SRCQUAL", "none"), sources, ablated
    )


def line(outcome: Outcome) -> str:
    case, sources = outcome.case, f"sources {outcome.sources_quality}"
    if outcome.sources and outcome.sources.deviations:
        name, worst = max(outcome.sources.deviations.items(), key=lambda item: abs(item[1]))
        sources += f" ({name} is off by {worst:+.1f} errors)"
    design = "well covered" if case.well_covered else "built to fail" if case.built_to_fail else "thin"
    verdict = "WRONG but good" if outcome.is_wrong and outcome.quality == "good" else outcome.quality
    return (
        f"{case.name:20} {design:13}  error {outcome.error:.3f}  misplaced {outcome.misplaced:.3f}  "
        f"worst plane {outcome.worst_error:.3f}  {outcome.seconds:3.0f} s  {verdict}; {sources}  [{case.setup}]  "
        f"{outcome.remark[:80]}"
    ).rstrip()


def summary(outcomes: Sequence[Outcome]) -> Iterator[str]:
    def named(some: Sequence[Outcome]) -> str:
        return f": {', '.join(outcome.case.name for outcome in some)}" if some else ""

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
    if failed := [outcome for outcome in outcomes if outcome.quality == "failed"]:
        yield f"{len(failed)} runs gave no cube to score{named(failed)}."
    if covered := [outcome.error for outcome in outcomes if outcome.case.well_covered]:
        yield f"The median error of the {len(covered)} well-covered cases is {np.median(covered):.3f}."
    for name in ABLATIONS:
        if ratios := [
            outcome.ablated[name] for outcome in scored if outcome.case.well_covered and name in outcome.ablated
        ]:
            yield f"With {name}, their error is {np.exp(np.log(ratios).mean()):.2f} times as large (geometric mean)."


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
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(RUNS_AT_ONCE) as pool:
        cases = write_cases(arguments.keep or Path(scratch), arguments.seed, [arguments.split], arguments.only)
        runs = [pool.submit(measure, case, arguments.ablate) for case in cases]
        for run in as_completed(runs):
            print(line(run.result()), flush=True)
    print(f"\nSeed {arguments.seed}, {arguments.split} half:", *summary([run.result() for run in runs]), sep="\n")


if __name__ == "__main__":
    main()
