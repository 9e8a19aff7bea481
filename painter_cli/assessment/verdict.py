"""Why a cube should not be trusted. No reason at all makes its quality `good`."""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.grid import Grid
from painter_cli.model.field import edge_flux, frequency_range
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import OBSERVABLES, Kind
from painter_cli.tuning.start.short_solves import occupied_beams

_WORST_FIT = 2.0  # reduced chi-square without the outliers
_STRAINED_FIT = 1.5
_OUTLIERS = 0.03  # share of the data that may be
_MOST_EDGE_FLUX = 0.05
# On simulated scenes thinned step by step, the error passes about 0.15 below either of these.
_LEAST_BASELINES, _BASELINES_A_BEAM = 12, 1.5
_DETECTED = 5.0  # errors
_MOST_SMEARING = 0.25  # cycles across a channel, which lowers a fringe by 10 %


def find_faults(cube: Floats, grid: Grid, blocks: Sequence[Block], misses: dict[Kind, Floats]) -> list[str]:
    """`misses` are the residuals over their errors."""
    image = cube.mean(axis=0)
    faults = [
        f"the fit is bad: {OBSERVABLES[kind].label} has a reduced chi-square of {chi2:.3g} "
        f"even without its worst {_OUTLIERS:.0%}"
        for kind, miss in misses.items()
        if not (chi2 := _trimmed_chi2(miss)) <= _WORST_FIT
    ]
    if (share := edge_flux(image)) > _MOST_EDGE_FLUX:
        faults.append(
            f"{share:.0%} of the flux lies at the edge of the field: widen it (image.size), "
            "or set image.background = true if that flux is over-resolved"
        )
    if max(map(_trimmed_chi2, misses.values())) > _STRAINED_FIT and _smeared_reach(image, grid, blocks):
        faults.append("the fit is strained by smeared fringes, which leaves false sources between the true ones")
    if not _has_fringes(blocks):
        faults.append("no V2 stands out from its error: the source is over-resolved or too faint for an image")
    return faults + _coverage_faults(image, grid, blocks)


def find_cautions(cube: Floats, grid: Grid, blocks: Sequence[Block], misses: dict[Kind, Floats]) -> list[str]:
    """What a user should know of a cube that may well be right."""
    cautions = [
        f"a few outliers make up most of the chi-square of {OBSERVABLES[kind].label}; "
        f"without the worst {_OUTLIERS:.0%} it is {chi2:.3g}"
        for kind, miss in misses.items()
        if (chi2 := _trimmed_chi2(miss)) <= _WORST_FIT < np.mean(miss**2) / 2
    ]
    if reach := _smeared_reach(cube.mean(axis=0), grid, blocks):
        cautions.append(
            f"flux {reach:.3g} mas from the peak has its fringes smeared by the width of a channel, which is not "
            "modelled: it comes out too faint or too broad"
        )
    return cautions


def _smeared_reach(image: Floats, grid: Grid, blocks: Sequence[Block]) -> float | None:
    """How far (mas) the flux reaches from its peak, if a channel's width smears the fringes from there."""
    row, column = np.unravel_index(image.argmax(), image.shape)
    distance = np.hypot(*np.meshgrid(grid.east - grid.east[column], grid.north - grid.north[row]))
    reach = float(np.quantile(distance, 0.95, weights=image, method="inverted_cdf"))
    widths = [
        (np.linalg.norm(b.frequency[..., 0, :], axis=-1) * b.band / b.wave)[b.usable] for b in blocks if b.kind == "v2"
    ]
    return reach if reach * np.median(np.concatenate(widths)) > _MOST_SMEARING else None


def _trimmed_chi2(miss: Floats) -> float:
    """The mean square of all but the worst few."""
    return float(np.sort(miss**2)[: len(miss) - int(_OUTLIERS * len(miss))].mean())


def _has_fringes(blocks: Sequence[Block]) -> bool:
    """Whether one V2 is clearly above zero, or all of them together."""
    ratio = np.concatenate([b.value[b.usable] / b.error[b.usable] for b in blocks if b.kind == "v2"])
    return bool(max(ratio.max(), ratio.sum() / len(ratio) ** 0.5) > _DETECTED)


def _coverage_faults(image: Floats, grid: Grid, blocks: Sequence[Block]) -> list[str]:
    highest = frequency_range(blocks)[1]
    beams = occupied_beams(image, 0.5 / highest / grid.pixel_mas)
    frequency = np.concatenate([b.frequency[:, b.usable.any(axis=0), 0].mean(axis=1) for b in blocks if b.kind == "v2"])
    folded = frequency * np.where(frequency[:, :1] < 0, -1, 1)
    baselines = len(np.unique(np.rint(folded * grid.field_mas * 2) @ (1, 1j)))
    faults = []
    if baselines < max(_LEAST_BASELINES, _BASELINES_A_BEAM * beams):
        faults.append(
            f"the data are too few: V2 on {baselines} distinct baselines, for an image that fills {beams:.1f} "
            "resolution elements; other images would fit as well"
        )
    narrow, wide = np.sqrt(np.maximum(np.linalg.eigvalsh(frequency.T @ frequency), 0))
    if narrow < 0.15 * wide:
        faults.append("the data are too few: the baselines lie along one line, and say little across it")
    if all(block.kind == "v2" for block in blocks):
        faults.append(
            "the data are too few: with no phases, neither the source's asymmetry nor its orientation is known"
        )
    return faults
