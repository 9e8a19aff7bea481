"""A first guess at the light of the lines, which the fit to the continuum knows nothing of."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from painter_cli.model.drawing import draw
from painter_cli.model.layout import Layout
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.model.sky import SolvedSky
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.model.subsets import masked, without_visphi
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.solver.problem import Sky
from painter_cli.tuning import propose
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.fit import Fit, Fitter, Posterior

_FLOOR, _MOST_V2 = 0.05, 1500  # One Gaussian stands for all of a line, so its fit needs an error floor.


def line_light(blocks: Sequence[Block], spectral: SpectralPlan, data: Dataset, fit: Fit) -> tuple[Shape, ...]:
    """A Gaussian, if adding one to the continuum's sky explains the lines better."""
    inside = masked(without_visphi(blocks), [~spectral.continuum(b.wave) for b in without_visphi(blocks)])
    if not spectral.lines or not count_usable(inside, "v2"):
        return ()
    inside.sort(key=lambda block: block.observable.is_phase)
    radius = data.radius_for(fit.model)
    lines = replace(data, blocks=inside).reduced(int(spectral.in_line.sum()) or 1, radius, _MOST_V2)
    at = Posterior(Fitter(lines, _FLOOR), Fit(fit.model, replace(fit.instrument, scales={})))
    diameters = np.geomspace(data.resolution, max(data.largest / 2, data.resolution), 12)
    changes = [fit.model.alone(propose.new_shape("gaussian", d)).at(lines.samples) - at.visibility for d in diameters]
    costs = [[at.noise.misfit(at.visibility + s * change, at.shared) for s in (0.05, 0.15, 0.4)] for change in changes]
    if np.min(costs) > at.noise.misfit(at.visibility, at.shared) - at.fitter.price(1):
        return ()
    return (propose.new_shape("gaussian", diameters[np.min(costs, axis=1).argmin()]),)


def first_sky(blocks: Sequence[Block], layout: Layout, light: tuple[Shape, ...]) -> Sky:
    """The layout's fitted sky, with as much of that `light` in each plane of a line as suits the plane's V2."""
    sky = layout.fitted_sky()
    if not light:
        return sky
    samples, shares = build_samples(without_visphi(blocks), layout.planes), np.linspace(0, 0.95, 39)
    base, v2 = SolvedSky(layout, sky).at(samples), samples.v2
    models = np.abs(base + np.outer(shares, SourceModel(light, 1.0).at(samples) - base))[:, v2.sample] ** 2
    costs = [np.bincount(samples.plane[v2.sample], np.abs(model - v2.value), samples.planes) for model in models]
    share = (shares[np.argmin(costs, axis=0)] * ~layout.continuum)[:, np.newaxis]
    cube = sky.cube + share[..., np.newaxis] * (draw(light[0], layout.grid) - sky.cube)
    return Sky(cube.astype(np.float32), sky.shares * (1 - share))
