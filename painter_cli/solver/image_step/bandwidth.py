"""What one image a plane, sampled at one frequency a channel, leaves out of the visibility.

A plane that spans several channels changes across them, and a channel averages the fringes over its band. Both are
small, so the ADMM holds them as a known addition to F x and works that out anew every few iterations. Step IV then
stays a separate solve for each plane.
"""

from collections.abc import Sequence

import numpy as np

from painter_cli.arrays import Complexes, Floats
from painter_cli.operators.fourier import FourierPlan, make_plan
from painter_cli.operators.smearing import band_nodes
from painter_cli.solver.problem import Problem, Sky

_LEAST_WEIGHT = 1e-6  # Below this, a channel lies at the centre of its plane but for rounding.


class BandwidthCorrection:
    """The true visibility of a sky less F x + S f."""

    def __init__(self, problem: Problem, plans: Sequence[FourierPlan]) -> None:
        self._problem, self._plans = problem, plans
        self._bands = [self._band(plane) for plane in range(problem.samples.planes)] if problem.smearing else []
        self._neighbours = [self._blended(plane) for plane in range(problem.samples.planes)]
        self.needed = any(self._neighbours) or any(self._bands)

    def __call__(self, sky: Sky, plane: int) -> Complexes:
        """For the samples of one plane."""
        problem, plan, own = self._problem, self._plans[plane], self._problem.samples.of_plane(plane)
        change = np.zeros(own.stop - own.start, complex)
        for other, weight in self._neighbours[plane]:
            step = plan.forward(sky.cube[other] - sky.cube[plane])
            for component, share in zip(problem.components, sky.shares[other] - sky.shares[plane], strict=True):
                step += share * component.visibility[own]
            change += weight * step
        if band := self._bands and self._bands[plane]:
            across, factors = band
            change += (factors * across.forward(sky.cube[plane]).reshape(factors.shape)).sum(axis=0)
            change -= plan.forward(sky.cube[plane])
        return change

    def _blended(self, plane: int) -> list[tuple[int, Floats]]:
        """The planes that its samples are interpolated with, each with its weight (sample,)."""
        blend, own = self._problem.blend, self._problem.samples.of_plane(plane)
        if blend is None:
            return []
        neighbour, weight = blend.neighbour[own], blend.weight[own]
        others = np.unique(neighbour[np.abs(weight) > _LEAST_WEIGHT]).tolist()
        return [(other, weight * (neighbour == other)) for other in others]

    def _band(self, plane: int) -> tuple[FourierPlan, Complexes] | None:
        """F at a few frequencies across each channel, and their weights (node, sample); None if it would not show."""
        problem, own = self._problem, self._problem.samples.of_plane(plane)
        assert problem.smearing is not None
        frequency, centre = problem.samples.frequency[own], np.array(problem.smearing.centre_mas)
        span: Floats = frequency * (problem.smearing.width * problem.samples.width[own])[:, np.newaxis]
        nodes, weights = band_nodes(span, problem.grid.field_mas / 2 + float(np.hypot(*centre)))
        if len(nodes) == 1:
            return None
        steps = np.multiply.outer(nodes, span)
        across = make_plan(problem.grid.per_pixel((frequency + steps).reshape(-1, 2)), problem.grid.size)
        return across, weights[:, np.newaxis] * np.exp(2j * np.pi * steps @ centre)
