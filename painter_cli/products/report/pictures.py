"""Images of the sky as small PNGs, East left and North up."""

import io
import math
from pathlib import Path

import numpy as np
from PIL import Image

from painter_cli.arrays import Floats
from painter_cli.oifits.container import open_fits

_LEVELS = np.linspace(0, 1, 127)[:, np.newaxis]
HEAT = np.clip(2 * _LEVELS - [0, 0.5, 1], 0, 1)
"""Black through red and yellow to white: (level, RGB)."""
DOPPLER = 1 - abs(2 * _LEVELS - 1) * np.where(_LEVELS < 0.5, [0.9, 0.65, 0.2], [0.25, 0.9, 0.9])
"""Blue through white to red."""
_BLANK = (0.25, 0.25, 0.25)
_THUMBNAIL_PIXELS = 128


def thumbnail_png(cube_path: Path) -> bytes:
    """The mean image of a cube file, 128 pixels wide, with a square-root stretch."""
    with open_fits(cube_path) as hdus:
        mean = hdus[0].data.mean(axis=0)
    mean = binned(mean, math.ceil(len(mean) / _THUMBNAIL_PIXELS))
    mean = mean.clip(max=max(np.sort(mean, axis=None)[-2], 1e-3 * mean.max()))  # a one-pixel star would hide the rest
    nearest = np.arange(_THUMBNAIL_PIXELS) * len(mean) // _THUMBNAIL_PIXELS
    return png(stretched(mean[np.ix_(nearest, nearest)]), HEAT)


def stretched(images: Floats) -> Floats:
    """The square root of each value's share of the peak."""
    peak = images.max()
    return np.sqrt(np.maximum(images, 0) / peak) if peak > 0 else np.zeros_like(images)


def binned(images: Floats, factor: int) -> Floats:
    """Sums over squares of `factor` pixels of (..., y, x). The last row and column of squares may reach past it."""
    starts = np.arange(0, images.shape[-1], factor)
    return images if factor == 1 else np.add.reduceat(np.add.reduceat(images, starts, -2), starts, -1)


def png(levels: Floats, colours: Floats) -> bytes:
    """Paint (y, x) levels from 0 to 1. NaN is grey."""
    index = np.nan_to_num(np.rint(levels.clip(0, 1) * (len(colours) - 1)), nan=len(colours))
    picture = Image.fromarray(index[::-1].astype(np.uint8))
    picture.putpalette(np.rint(255 * np.vstack([colours, _BLANK])).astype(np.uint8).tobytes())
    picture.save(stream := io.BytesIO(), "png")
    return stream.getvalue()
