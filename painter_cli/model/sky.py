"""A solved sky: its visibility for any channel, and its image on any planes."""

from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.grid import Grid
from painter_cli.model.drawing import draw
from painter_cli.model.layout import Layout
from painter_cli.operators.fourier import transform_once
from painter_cli.operators.smearing import band_nodes
from painter_cli.planes import Planes
from painter_cli.solver.problem import Samples, Sky

_NEGLIGIBLE = 1e-9  # weight of a plane in a sample


@dataclass(frozen=True)
class SolvedSky:
    layout: Layout
    sky: Sky
    origin_mas: tuple[float, float] = (0.0, 0.0)  # where the layout's origin lies from the phase centre

    def visibility(self, frequency: Floats, wave: Floats, width: Floats, mjd: Floats | None = None) -> Complexes:
        """At `frequency` (n, 2) in cycles/mas, for channels at `wave` (n,) of relative `width` (n,), at times `mjd`."""
        own, other, weight = self.layout.planes.blend(wave)
        shares = self.sky.shares[own].T * (1 - weight) + self.sky.shares[other].T * weight
        values = (shares * self.layout.component_visibilities(frequency, wave, width, mjd)).sum(axis=0)
        # Each sample has a part in its own plane and one in a neighbour. These are taken plane by plane.
        planes, parts = np.append(own, other), np.append(1 - weight, weight)
        order = np.flatnonzero(np.abs(parts) > _NEGLIGIBLE)
        order = order[np.argsort(planes[order], kind="stable")]
        for entries in np.split(order, np.flatnonzero(np.diff(planes[order])) + 1) if len(order) else ():
            near, image = entries % len(wave), self.sky.cube[planes[entries[0]]]
            values[near] += parts[entries] * self._smeared(image, frequency[near], width[near])
        return values * np.exp(-2j * np.pi * frequency @ self.origin_mas) if any(self.origin_mas) else values

    def at(self, samples: Samples) -> Complexes:
        return self.visibility(samples.frequency, samples.wave, samples.width, samples.mjd)

    def _smeared(self, image: Floats, frequency: Floats, width: Floats) -> Complexes:
        grid, span = self.layout.grid, frequency * (self.layout.instrument.smearing * width)[:, np.newaxis]
        nodes, weights = band_nodes(span, grid.field_mas / 2 + float(np.hypot(*grid.centre_mas)))
        across = (frequency + np.multiply.outer(nodes, span)).reshape(-1, 2)
        values = transform_once(image, grid.per_pixel(across)) * np.exp(-2j * np.pi * across @ grid.centre_mas)
        return weights @ values.reshape(len(nodes), -1)

    def on_planes(self, planes: Planes) -> "SolvedSky":
        """The same sky interpolated onto other planes, positive and of unit flux in each."""
        own, other, weight = self.layout.planes.blend(planes.wave)
        cube = np.empty((len(planes), *self.sky.cube.shape[1:]), np.float32)
        for image, a, b, w in zip(cube, own, other, weight.tolist(), strict=True):
            np.maximum(self.sky.cube[a] * (1 - w) + self.sky.cube[b] * w, 0, out=image)
        shares = np.maximum(self.sky.shares[own].T * (1 - weight) + self.sky.shares[other].T * weight, 0).T
        total = cube.sum(axis=(1, 2), dtype=float) + shares.sum(axis=1)
        cube /= total.astype(np.float32)[:, np.newaxis, np.newaxis]
        return replace(self, layout=replace(self.layout, planes=planes), sky=Sky(cube, shares / total[:, np.newaxis]))

    @property
    def drawn_share(self) -> Floats:
        """(plane,): the share of the flux that a cube can hold."""
        return 1 - self.sky.shares @ np.array([not part.drawn for part in self.layout.components], float)

    def drawn(self, grid: Grid, leaving: int | None = None) -> Floats:
        """(plane, y, x), float32: the image with its components, over `drawn_share`, less the one numbered `leaving`.

        `grid` has the layout's pixels and holds its grid.
        """
        cube = np.zeros((len(self.sky.cube), grid.size, grid.size), np.float32)
        cube[:, *window(self.layout.grid, grid)] = self.sky.cube
        _add_components(cube, self.layout, self.sky.shares * (np.arange(self.sky.shares.shape[1]) != leaving), grid)
        cube /= self.drawn_share.astype(np.float32)[:, np.newaxis, np.newaxis]
        return cube


def from_drawn(cube: Floats, shares: Floats, layout: Layout, grid: Grid) -> SolvedSky:
    """The inverse of `SolvedSky.drawn`."""
    drawn_share = SolvedSky(layout, Sky(cube, shares)).drawn_share
    image = cube * drawn_share.astype(np.float32)[:, np.newaxis, np.newaxis]
    _add_components(image, layout, -shares, grid)
    image = np.maximum(image[:, *window(layout.grid, grid)], 0)
    # An earlier release drew a star's limb a little differently, and what that leaves over must add no flux.
    kept = np.clip((1 - shares.sum(axis=1)) / (image.sum(axis=(1, 2), dtype=float) + 1e-30), 0, 1)
    return SolvedSky(layout, Sky(image * kept.astype(np.float32)[:, np.newaxis, np.newaxis], shares))


def _add_components(cube: Floats, layout: Layout, shares: Floats, grid: Grid) -> None:
    for part, own in zip(layout.components, shares.T.astype(np.float32), strict=True):
        if part.drawn and own.any():
            image = draw(part.shape, grid).astype(np.float32)
            rows, columns = (np.flatnonzero(image.any(axis=axis)) for axis in (1, 0))
            box = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
            for plane, share in zip(cube, own, strict=True):
                plane[box] += share * image[box]


def window(inner: Grid, outer: Grid) -> tuple[slice, slice]:
    """The rows and columns of `outer` that `inner` covers."""
    row, column = (
        round(gap / outer.pixel_mas) for gap in (inner.north[0] - outer.north[0], outer.east[0] - inner.east[0])
    )
    return slice(row, row + inner.size), slice(column, column + inner.size)
