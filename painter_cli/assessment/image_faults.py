"""Why an image that fits may still be wrong: too few baselines, too small a field, or too large an error."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from painter_cli.model.field import (
    LEAST_BASELINES,
    distinct_baselines,
    edge_flux,
    resolution_of,
    row_frequencies,
)
from painter_cli.model.sky import SolvedSky
from painter_cli.oifits.measurements import Block
from painter_cli.operators.blur import gaussian_blur

_MOST_EDGE_FLUX, _MOST_FLUX_OUTSIDE = 0.05, 0.005  # shares of the flux
_BASELINES_AN_ELEMENT = 1.5  # On simulated scenes thinned step by step, the error passes about 0.15 below this.
LARGEST_ERROR = 0.1  # The real error is seldom over 1.5 times the estimate, and from 0.15 an image misleads.
_DETECTED = 5.0  # errors
_LEAST_SPREAD = 0.15  # of the baselines across their main direction, against that along it


def image_faults(solved: SolvedSky, blocks: Sequence[Block], error: float | None) -> list[str]:
    """`error` is the mean image's estimated one, if the search has run."""
    image, faults = solved.sky.cube.mean(axis=0), []
    if image.any() and (share := edge_flux(image) * float(image.sum())) > _MOST_EDGE_FLUX:
        faults.append(
            f"{share:.0%} of the flux lies at the edge of the field: widen it (image.size), "
            "or set image.background = true if that flux is over-resolved"
        )
    for part, share in zip(solved.layout.components, solved.sky.shares.mean(axis=0), strict=True):
        if not part.drawn and part.shape.profile != "background" and share > _MOST_FLUX_OUTSIDE:
            faults.append(
                f"{share:.1%} of the flux lies at the edge of the field or beyond, in a {part.shape}: "
                "widen it (image.size)"
            )
    amplitudes = [block for block in blocks if not block.observable.is_phase]
    ratio = np.concatenate([block.value[block.usable] / block.error[block.usable] for block in amplitudes])
    if max(ratio.max(), ratio.sum() / len(ratio) ** 0.5) <= _DETECTED:  # neither one V2, nor all together
        faults.append("no V2 stands out from its error: the source is over-resolved or too faint for an image")
    faults += coverage_faults(solved, blocks, crowding=error is None)
    if error is not None and not error <= LARGEST_ERROR:
        faults.append(
            f"the data allow other images: the estimated error is {error:.0%}, over the limit of {LARGEST_ERROR:.0%}"
        )
    if len(amplitudes) == len(blocks):
        faults.append(
            "the data are too few: with no phases, neither the source's asymmetry nor its orientation is known"
        )
    return faults


def parameters_of(solved: SolvedSky, resolution_mas: float) -> float:
    """Roughly how many numbers the sky has fitted: its components, and the resolution elements that its image fills.

    Those are the exponential of the blurred image's entropy, and fewer if the image holds little flux.
    """
    image, pixels = solved.sky.cube.mean(axis=0, dtype=float), resolution_mas / solved.layout.grid.pixel_mas
    blurred = gaussian_blur(image, pixels / 2.355) + 1e-300
    elements = float(np.exp(special.entr(blurred / blurred.sum()).sum())) / (3.08 * pixels**2)  # A point fills 1.
    return elements * min(1.0, 10 * float(image.sum())) + len(solved.layout.components)


def coverage_faults(solved: SolvedSky, blocks: Sequence[Block], crowding: bool) -> list[str]:
    """With `crowding`, a count of baselines stands in for an estimate of the error."""
    resolution = resolution_of(blocks)
    elements = parameters_of(solved, resolution)
    shapes = (*solved.layout.envelope, *(part.shape for part in solved.layout.components))
    farthest = max((float(np.hypot(*shape.position)) for shape in shapes), default=0.0)
    frequency, faults = row_frequencies(blocks), []
    baselines = distinct_baselines(blocks, max(solved.layout.grid.field_mas, 16 * resolution, 3 * farthest))
    if baselines < max(LEAST_BASELINES, _BASELINES_AN_ELEMENT * elements * crowding):
        faults.append(
            f"the data are too few: V2 on {baselines} distinct baselines, for an image that fills {elements:.1f} "
            "resolution elements; other images would fit as well"
        )
    narrow, wide = np.sqrt(np.maximum(np.linalg.eigvalsh(frequency.T @ frequency), 0))
    if narrow < _LEAST_SPREAD * wide:
        faults.append("the data are too few: the baselines lie along one line, and say little across it")
    return faults
