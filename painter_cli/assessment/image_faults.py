"""Why an image that fits may still be wrong: too few baselines, too small a field, or too weak a signal."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from painter_cli.model.field import (
    LEAST_BASELINES,
    distinct_baselines,
    edge_flux,
    resolution_of,
    row_frequencies,
)
from painter_cli.model.sky import SolvedSky
from painter_cli.oifits.measurements import Block
from painter_cli.operators.fourier import transform_once
from painter_cli.solver.problem import Samples

_MOST_EDGE_FLUX, _MOST_FLUX_OUTSIDE = 0.05, 0.005  # shares of the flux
_BASELINES_AN_ELEMENT = 1.5  # On simulated scenes thinned step by step, the error passes about 0.15 below this.
_MOST_NOISE = 0.15  # of the flux; the benchmark's right cubes have under 0.08
_MOST_UNSEEN = 0.4  # of the flux; well-covered scenes have up to 0.25
_DETECTED = 5.0  # errors
_LEAST_SPREAD = 0.15  # of the baselines across their main direction, against that along it


def image_faults(solved: SolvedSky, blocks: Sequence[Block], samples: Samples) -> list[str]:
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
    elif (noise := _noise_flux(solved, blocks, samples)) > _MOST_NOISE:
        faults.append(
            f"the signal is too weak for so large an image: noise alone moves about {min(noise, 1):.0%} of the flux"
        )
    faults += coverage_faults(solved, blocks)
    if not faults and (unseen := _unseen_flux(solved, samples)) > _MOST_UNSEEN:
        faults.append(
            f"the data are too few: even the shortest baselines resolve out {unseen:.0%} of the flux, "
            "so its place is a guess"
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
    blurred = ndimage.gaussian_filter(image, pixels / 2.355) + 1e-300
    elements = float(np.exp(special.entr(blurred / blurred.sum()).sum())) / (3.08 * pixels**2)  # A point fills 1.
    return elements * min(1.0, 10 * float(image.sum())) + len(solved.layout.components)


def _unseen_flux(solved: SolvedSky, samples: Samples) -> float:
    """The image's flux less the most of it that any baseline sees."""
    image, frequency = solved.sky.cube.mean(axis=0), samples.frequency[samples.frequency.any(axis=1)]
    return float(image.sum() - np.abs(transform_once(image, solved.layout.grid.per_pixel(frequency))).max())


def _noise_flux(solved: SolvedSky, blocks: Sequence[Block], samples: Samples) -> float:
    """The error of one resolution element's flux in the mean image, times the elements that the image fills."""
    return parameters_of(solved, resolution_of(blocks)) * samples.flux_error


def coverage_faults(solved: SolvedSky, blocks: Sequence[Block]) -> list[str]:
    resolution = resolution_of(blocks)
    elements = parameters_of(solved, resolution)
    farthest = max((float(np.hypot(*part.shape.position)) for part in solved.layout.components), default=0.0)
    frequency, faults = row_frequencies(blocks), []
    baselines = distinct_baselines(blocks, max(solved.layout.grid.field_mas, 16 * resolution, 3 * farthest))
    if baselines < max(LEAST_BASELINES, _BASELINES_AN_ELEMENT * elements):
        faults.append(
            f"the data are too few: V2 on {baselines} distinct baselines, for an image that fills {elements:.1f} "
            "resolution elements; other images would fit as well"
        )
    narrow, wide = np.sqrt(np.maximum(np.linalg.eigvalsh(frequency.T @ frequency), 0))
    if narrow < _LEAST_SPREAD * wide:
        faults.append("the data are too few: the baselines lie along one line, and say little across it")
    return faults
