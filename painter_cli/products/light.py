"""The planes and the light that a user chooses to show or to export."""

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.errors import ConfigError
from painter_cli.planes import Planes
from painter_cli.products.stored import StoredCube


def chosen_light(stored: StoredCube, planes: Integers, without_star: bool) -> Floats:
    """(plane, y, x), in the cube's flux unit for each pixel."""
    cube = stored.solution.surroundings if without_star else stored.solution.cube
    if cube is None:
        raise ConfigError("light: this cube has no SURROUNDINGS; make it with image.point_source = true")
    return cube[planes] if stored.flux is None else cube[planes] * stored.flux[planes].reshape(-1, 1, 1)


def planes_within(planes: Planes, band_um: tuple[float, float] | None) -> Integers:
    """Those centred in the band; failing that, those that reach into it."""
    low, high = np.sort(band_um) * 1e-6 if band_um is not None else (0, np.inf)
    for start, stop in ((planes.wave, planes.wave), (planes.wave_min, planes.wave_max)):
        if len(inside := np.flatnonzero((stop >= low) & (start <= high))):
            return inside
    raise ConfigError(
        f"wavelength_um: no plane lies from {low * 1e6:g} to {high * 1e6:g} um; "
        f"the cube spans {planes.wave_min[0] * 1e6:.6g} to {planes.wave_max[-1] * 1e6:.6g} um"
    )
