"""The grid: a pixel from the longest baseline, and a field from the shortest baseline and the source."""

import math
from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import ImageConfig
from painter_cli.errors import ConfigError, InputError
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Block

_SIZE_STEP = 16
LEAST_BASELINES = 12
"""With fewer distinct baselines the data are a snapshot, which measures a star or a pair but makes no image."""


def frequency_range(blocks: Sequence[Block]) -> tuple[float, float]:
    """Lowest non-zero frequency of a V2, and highest of any datum, in cycles/mas."""
    highest = max(float(block.radii.max(initial=0)) for block in blocks)
    v2 = np.concatenate([block.radii.ravel() for block in blocks if block.kind == "v2"])
    if not (v2 > 1e-4 * highest).any():
        raise InputError("every usable V2 has a baseline of zero length: UCOORD and VCOORD are not filled in")
    return float(v2[v2 > 1e-4 * highest].min()), highest


def resolution_of(blocks: Sequence[Block]) -> float:
    """lambda / (2 Bmax), in mas."""
    return 0.5 / frequency_range(blocks)[1]


def round_size(pixels: float, step: int = _SIZE_STEP) -> int:
    return step * math.ceil(pixels / step - 1e-6)


def check_pixel(pixel_mas: float, highest: float) -> None:
    if pixel_mas * highest >= 0.5:
        raise ConfigError(
            f"image.pixel_mas: {pixel_mas:g} mas is too coarse for the longest baseline, which would be aliased; "
            f"it must be under {0.5 / highest:.4g} mas, and {1 / (6 * highest):.4g} mas is usual"
        )


def default_grid(blocks: Sequence[Block], config: ImageConfig) -> Grid:
    """The grid from the baselines alone: a field of lambda / Bmin, within 16 to 42 times lambda / (2 Bmax)."""
    lowest, highest = frequency_range(blocks)
    return grid_for(float(np.clip(1 / lowest, 8 / highest, 21 / highest)), highest, config)


def grid_for(field_mas: float, highest: float, config: ImageConfig) -> Grid:
    """A grid that covers the field, as far as the config leaves it free.

    The pixel is lambda / (8 Bmax): finer for a small source, whose edges it sharpens, and coarser for a wide field.
    """
    size, pixel, fringes = config.size, config.pixel_mas, field_mas * highest
    if pixel == "auto":
        if size == "auto":
            size = round_size(max(64, 5 * fringes, min(6 * fringes, 192), min(8 * fringes, 112)))
        pixel = float(f"{np.clip(field_mas / size, 1 / (16 * highest), 1 / (4 * highest)):.3g}")
    check_pixel(pixel, highest)
    return Grid(round_size(field_mas / pixel) if size == "auto" else size, pixel)


def edge_flux(image: Floats) -> float:
    """The share of the flux in the outer twentieth of the field."""
    rim = max(round(len(image) / 20), 1)
    return float(1 - image[rim:-rim, rim:-rim].sum(dtype=float) / image.sum(dtype=float))


def row_frequencies(blocks: Sequence[Block]) -> Floats:
    """(row, 2): the mean (u, v) of each row of amplitudes that has data, in cycles/mas."""
    amplitudes = [block for block in blocks if not block.observable.is_phase]
    return np.concatenate(
        [b.frequency[b.usable.any(axis=1)][:, b.usable.any(axis=0), 0].mean(axis=1) for b in amplitudes]
    )


def distinct_baselines(blocks: Sequence[Block], field_mas: float) -> int:
    """Of the amplitudes, counting as one those that a field of that width cannot tell apart."""
    frequency = row_frequencies(blocks)
    folded = frequency * np.where(frequency[:, :1] < 0, -1, 1)
    return len(np.unique(np.rint(folded * field_mas * 2) @ (1, 1j)))
