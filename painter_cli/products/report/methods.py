"""A paragraph for the methods section of a paper, and the reference that it cites.

Every statement is read from the cube, so the paragraph also holds for a cube that an older version made.
"""

import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress

from painter_cli.oifits.observables import Kind
from painter_cli.products.stored import StoredCube

BIBTEX = r"""@inproceedings{Schutz2015,
  author        = {Schutz, Antony and Ferrari, Andr{\'e} and Mary, David and
                   Thi{\'e}baut, {\'E}ric and Soulez, Ferr{\'e}ol},
  title         = {Large scale {3D} image reconstruction in optical interferometry},
  booktitle     = {European Signal Processing Conference (EUSIPCO)},
  address       = {Nice, France},
  year          = {2015},
  eprint        = {1503.01565},
  archiveprefix = {arXiv}
}"""

_DATA: dict[Kind, str] = {"v2": "squared visibilities", "t3phi": "closure phases", "visphi": "differential phases"}
_PRIORS = {  # The keys of the section `regularization` that are weights.
    "spatial": "sparsity in wavelet bases",
    "spectral": "sparsity of the spectra's cosine transform",
    "ridge": "a squared norm",
    "compactness": "compactness",
    "total_variation": "total variation",
    "smoothness": "smoothness",
    "envelope": "smoothness about a prior image fitted to the data",
    "chromatic": "smoothness of colour",
    "sparsity": "sparsity of the pixels",
}


def methods_paragraph(stored: StoredCube) -> str:
    return " ".join([*_method(stored), *_outcome(stored)])


def _method(stored: StoredCube) -> Iterator[str]:
    run = stored.solution
    planes, grid, observed = run.planes, run.grid, run.observed
    yield (
        f"We reconstructed images of {run.target.name} with painter {stored.version}, which implements the "
        "PAINTER algorithm (Schutz et al. 2015)."
    )
    counts = _listed(f"{stored.counts[kind]} {words}" for kind, words in _DATA.items() if stored.counts[kind])
    instrument = f" from {observed.instrument}" * bool(observed.instrument)
    dates = " to ".join(dict.fromkeys(date[:10] for date in observed.dates))
    yield f"We used {counts}{instrument}{f' ({dates})' * bool(dates)}."
    yield (
        f"The cube has {len(planes)} plane{'s' * (len(planes) > 1)} covering {planes.wave_min[0] * 1e6:.5g} to "
        f"{planes.wave_max[-1] * 1e6:.5g} µm, with {grid.size} \N{MULTIPLICATION SIGN} {grid.size} pixels of "
        f"{grid.pixel_mas:.3g} mas; the resolution, λ/(2 Bmax), is {stored.resolution_mas:.3g} mas."
    )
    priors = _listed(["positivity", *_priors(run.config)])
    yield f"It was solved in {run.iterations} iterations of ADMM, under {priors}."
    if run.surroundings is not None:
        yield "The central star was solved apart from the image."
    if "BACKGROUND_FRACTION" in run.fractions:
        share = run.fractions["BACKGROUND_FRACTION"].mean()
        yield f"Over-resolved light, {100 * share:.1f} % of the flux, was fitted and is left out of the cube."


def _outcome(stored: StoredCube) -> Iterator[str]:
    run = stored.solution
    fits = _listed(f"{run.chi2[kind]:.2f} for the {words}" for kind, words in _DATA.items() if kind in run.chi2)
    after = _listed(f"{run.calibrated_chi2[kind]:.2f}" for kind in _DATA if kind in run.calibrated_chi2)
    differs = any(abs(value - run.chi2[kind]) >= 0.005 for kind, value in run.calibrated_chi2.items())
    yield f"The reduced χ² is {fits}{f' ({after} once calibration errors are allowed for)' * differs}."
    if run.draws is not None:
        error = (
            "" if run.image_error is None else f"; the estimated relative error of the image is {run.image_error:.2g}"
        )
        yield f"Errors are the scatter of {len(run.draws)} other images that the data allow, at that resolution{error}."
    if run.faults:
        yield f"painter rates this reconstruction as poor, because {'; and because '.join(run.faults)}."


def _priors(config: str) -> Iterator[str]:
    with suppress(tomllib.TOMLDecodeError):  # Someone may have edited the cube's CONFIG.
        weights = tomllib.loads(config).get("regularization", {})
        for key, words in _PRIORS.items():
            if isinstance(weight := weights.get(key), float | int) and weight:
                yield f"{words} (weight {weight:g})"


def _listed(items: Iterable[str]) -> str:
    words = list(items)
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
