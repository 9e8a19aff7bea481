"""Maps of a spectral line: the cube less its continuum, its velocities and its photocentres."""

from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.assessment.beam import Beam, convolve
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.planes import Planes
from painter_cli.units import LIGHT_SPEED

_FAINT = 0.05  # share of the line's peak below which a velocity or a position is left blank
# A pixel above this share of the continuum's peak may tell how much the line dilutes it. Fainter pixels are noisier,
# so the second share serves only where the line brightens the whole core, as a very compact one does.
_BRIGHT = (0.5, 0.2)
_WEAKEST = 1e-3  # share of the continuum's flux below which a line counts as absent
_SMOOTHING = 0.3  # of the beam: more spreads the line over the star, and less lets in noise


@dataclass(frozen=True)
class Line:
    inside: Booleans  # (plane,); the other planes are continuum
    rest: float  # m


@dataclass(frozen=True)
class LineMaps:
    cube: Floats  # (plane, y, x), less the continuum
    flux: Floats  # (y, x), its integral over the line in km/s
    velocity: Floats  # (y, x), km/s; NaN where the line is faint
    plane_velocity: Floats  # (plane,), km/s
    ratio: Floats  # (plane,), flux of the line over that of the continuum
    shift: Floats  # (plane, 2), (East, North) of all light from the continuum's photocentre, mas
    position: Floats  # (plane, 2), the same for the line's light alone; NaN where it is faint


def plan_line(range_um: tuple[float, float], rest_um: float | None, planes: Planes) -> Line:
    low, high = sorted(range_um)
    wave = planes.wave * 1e6
    inside = (wave >= low) & (wave <= high)
    if inside.sum() < 2 or inside.all():
        raise ConfigError(
            f"output.line_um: {low:g} to {high:g} um holds {inside.sum()} of the {len(planes)} planes, which span "
            f"{wave[0]:.6g} to {wave[-1]:.6g} um, but needs 2 or more inside and 1 or more outside; "
            'set data.wavelength_um a few line widths wide, and data.planes = "native"'
        )
    rest_um = rest_um or (low + high) / 2
    if abs(rest_um - (low + high) / 2) > 0.1 * rest_um + (high - low) / 2:
        raise ConfigError(f"output.line_rest_um: {rest_um:g} um is far from output.line_um, {low:g} to {high:g} um")
    return Line(inside, rest_um * 1e-6)


def line_maps(cube: Floats, flux: Floats | None, grid: Grid, planes: Planes, beam: Beam, line: Line) -> LineMaps:
    """Maps from unit-flux planes and their `flux`. With no flux, they are in units of the continuum's."""
    if flux is None:
        flux = _estimate_flux(cube, grid, planes, beam, line)
    scaled = cube * flux.astype(cube.dtype).reshape(-1, 1, 1)
    continuum = _continuum(scaled, planes, line)
    excess = scaled - continuum
    speed = (planes.wave / line.rest - 1) * LIGHT_SPEED / 1e3
    width = np.gradient(speed[line.inside])
    smooth = convolve(excess[line.inside], beam, grid, _SMOOTHING) * width.reshape(-1, 1, 1)
    smooth = np.maximum(smooth if smooth.sum() >= 0 else -smooth, 0)
    strength, level = (part.sum(axis=(1, 2), dtype=float) for part in (excess, continuum))
    origin = _moments(continuum, grid) / level[:, np.newaxis]
    position = _where_strong(_moments(excess, grid).T, strength * line.inside * (abs(strength) > _WEAKEST * level)).T
    return LineMaps(
        cube=excess,
        flux=np.tensordot(width, excess[line.inside], 1),
        velocity=_where_strong(np.tensordot(speed[line.inside], smooth, 1), smooth.sum(axis=0)),
        plane_velocity=speed,
        ratio=strength / level,
        shift=_moments(cube, grid) - origin,
        position=position - origin,
    )


def _continuum(cube: Floats, planes: Planes, line: Line) -> Floats:
    """Each pixel's straight line through the planes outside the line; their mean if all lie on one side."""
    outside = ~line.inside
    offset = (planes.wave - planes.wave[outside].mean()) / np.ptp(planes.wave)
    terms = np.vander(offset, 2 if outside[0] and outside[-1] else 1).astype(cube.dtype)
    return np.tensordot(terms, np.tensordot(np.linalg.pinv(terms[outside]), cube[outside], 1), 1)


def _estimate_flux(cube: Floats, grid: Grid, planes: Planes, beam: Beam, line: Line) -> Floats:
    """The least flux of each plane, over the continuum's, for which an emission line is nowhere negative.

    A unit-flux plane is (continuum + line) / flux. So where the line is dark, plane / continuum = 1 / flux, and
    elsewhere it is more. The estimate is exact if the line is dark somewhere on the bright part of the continuum.
    """
    continuum = convolve(_continuum(cube, planes, line)[line.inside], beam, grid, _SMOOTHING)
    seen = convolve(cube[line.inside], beam, grid, _SMOOTHING)
    for share in _BRIGHT:
        bright = continuum >= share * continuum.max(axis=(1, 2), keepdims=True)
        dilution = np.divide(seen, continuum, out=np.ones_like(seen), where=bright).min(axis=(1, 2))
        if dilution.min() < 1 - _WEAKEST:
            break
    flux = np.ones(len(planes))
    flux[line.inside] = 1 / dilution.clip(0.01, 1)
    return flux


def _moments(cube: Floats, grid: Grid) -> Floats:
    """(plane, 2): the sums of flux times East and times North."""
    return np.column_stack([cube.sum(axis=1, dtype=float) @ grid.east, cube.sum(axis=2, dtype=float) @ grid.north])


def _where_strong(moment: Floats, weight: Floats) -> Floats:
    strong = abs(weight) > _FAINT * abs(weight).max()
    return np.divide(moment, weight, out=np.full(moment.shape, np.nan), where=strong)
