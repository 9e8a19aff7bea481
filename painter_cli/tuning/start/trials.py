"""Trial images: short solves on a coarse grid, by which a source model is judged and the errors are learned."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from painter_cli.arrays import Floats
from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.model.field import frequency_range, round_size
from painter_cli.model.instrument import Instrument
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem, solve_briefly
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import SourceModel
from painter_cli.model.sky import SolvedSky
from painter_cli.model.subsets import without_visphi
from painter_cli.oifits.measurements import Block
from painter_cli.operators.fourier import transform_once
from painter_cli.planes import Planes
from painter_cli.solver.problem import Problem, Sky
from painter_cli.solver.weights import Weights
from painter_cli.tuning.start.division import Division, divide
from painter_cli.tuning.start.model_fit import ModelFitter
from painter_cli.tuning.start.model_search import RESOLVED

FITS = 1.5
"""The robust reduced chi-square up to which a model or an image explains the data."""

GUIDES = 6.0  # that up to which a model is near enough for the image to follow its shapes

_GROWTH_GAIN = 1.3  # factor on the misfit
_FROM_A_GOOD_MODEL = Weights(envelope=0.3, sparsity=0.1, compactness=0.1, chromatic=0.2)
_FROM_A_ROUGH_MODEL = Weights(total_variation=0.03, reweighting=0.5, sparsity=0.04, chromatic=0.05)
_EMPTY = Weights(total_variation=0.05, reweighting=0.5, sparsity=0.07, chromatic=0.15)
_ITERATIONS, _FURTHER_ITERATIONS = 125, 100
_PIXELS = 2.5  # a resolution element
WIDEST = 28
"""Resolution elements: the greatest half-field that diffuse flux gets."""
_NARROWEST, _MARGIN = 6, 3  # resolution elements: the least half-field, and its margin round the shapes


@dataclass(frozen=True)
class Trial:
    model: SourceModel  # that it started from
    solved: SolvedSky
    weights: Weights
    misfit: float  # robust reduced chi-square of V2 and T3PHI after the calibration terms
    model_misfit: float  # the same of the model alone
    apart: bool = True  # whether its stars and halo are components
    guided: bool = False  # whether the model is near enough for the image to follow its shapes
    noise: float = 0.0  # the error of one resolution element's flux in the mean image, once the errors are learned

    @property
    def layout(self) -> Layout:
        return self.solved.layout

    @property
    def image(self) -> Floats:
        """(y, x), the mean of the planes, without the components."""
        return self.solved.sky.cube.mean(axis=0, dtype=float)


@dataclass(frozen=True)
class Trials:
    """Makes trial images of one set of data: V2 and closure phases, averaged, in a few planes."""

    blocks: Sequence[Block]
    continuum: Sequence[Block]  # those outside the lines, where a rough image is nearest to the truth
    planes: Planes
    config: Config
    lowest: float  # cycles/mas, of the shortest baseline
    resolution: float  # mas
    visphi: Sequence[Block]  # averaged in the same way. The trials do not see it, so they can judge it.
    strong_lines: bool = False  # whether the source in its lines is far from any model of the continuum

    @classmethod
    def of(
        cls,
        blocks: Sequence[Block],
        continuum: Sequence[Block],
        planes: Planes,
        config: Config,
        visphi: Sequence[Block] = (),
    ) -> "Trials":
        lowest, highest = frequency_range(blocks)
        return cls(blocks, continuum, planes, config, lowest, 0.5 / highest, visphi)

    def from_model(
        self, model: SourceModel, instrument: Instrument, widening: float = 1.0, apart: bool = True
    ) -> Trial:
        instrument = replace(instrument, smearing=float(f"{model.smearing:.2f}"))
        model, model_misfit = self._with_proven_growth(model, instrument)
        division = self.divide(model, apart)
        layout = Layout(self._grid(division, widening), self.planes, instrument, division.components, division.envelope)
        problem = make_problem(self.blocks, layout, self.config)
        start = self.first_sky(division, layout, problem, blurred=model_misfit > FITS)
        guided = self._guides(layout, model_misfit)
        weights = _EMPTY if not layout.envelope else _FROM_A_GOOD_MODEL if guided else _FROM_A_ROUGH_MODEL
        solved = SolvedSky(layout, solve_briefly(problem, weights, start, _ITERATIONS, far=self.strong_lines))
        return Trial(model, solved, weights, self.misfit(solved, instrument), model_misfit, apart, guided)

    def _with_proven_growth(self, model: SourceModel, instrument: Instrument) -> tuple[SourceModel, float]:
        """With its misfit. The image will follow a star's growth, so one that explains little is dropped."""
        shapes = tuple(replace(shape, growth=0.0) if shape.profile == "star" else shape for shape in model.shapes)
        misfit, fixed = self.misfit(model, instrument), replace(model, shapes=shapes)
        if fixed == model or (without := self.misfit(fixed, instrument)) > _GROWTH_GAIN * misfit:
            return model, misfit
        return fixed, without

    def _guides(self, layout: Layout, model_misfit: float) -> bool:
        """Whether the image should follow the envelope. A resolved star's edge is right even if its surface is not."""
        discs = [shape.profile == "star" and shape.diameter > RESOLVED * self.resolution for shape in layout.envelope]
        return bool(discs) and (model_misfit < GUIDES or all(discs))

    def first_sky(self, division: Division, layout: Layout, problem: Problem, blurred: bool) -> Sky:
        """The model on the layout's grid. Where it does not fit, its sharpest detail is a guess, to be `blurred`."""
        shares, image = division.shares(layout.planes.wave), layout.envelope_image()
        if image is None:
            image = np.full((layout.grid.size,) * 2, layout.grid.size**-2.0)
        elif blurred:
            image = ndimage.gaussian_filter(image, 0.25 * self.resolution / layout.grid.pixel_mas)
        if self.strong_lines and layout.components and layout.envelope:
            shares = _fitted_shares(problem, image, shares)
        return layout.sky_of(image, shares)

    @property
    def of_continuum(self) -> "Trials":
        return replace(self, blocks=self.continuum)

    def divide(self, model: SourceModel, apart: bool) -> Division:
        image = self.config.image
        return divide(model, self.resolution, self.lowest, replace(image, components=image.components and apart))

    def loosened(self, trial: Trial) -> Trial:
        """Carry on from a trial under weak priors. What even this image leaves is the instrument's doing."""
        return self.carried_on(trial, _FROM_A_ROUGH_MODEL if trial.layout.envelope else _EMPTY)

    def carried_on(self, trial: Trial, weights: Weights, far: bool = False) -> Trial:
        layout = trial.layout
        solved = SolvedSky(
            layout,
            solve_briefly(
                make_problem(self.blocks, layout, self.config), weights, trial.solved.sky, _FURTHER_ITERATIONS, far=far
            ),
        )
        return replace(trial, solved=solved, misfit=self.misfit(solved, layout.instrument), weights=weights)

    def score(self, trial: Trial) -> float:
        """Lower is better. A misfit under 1 is only noise fitted and earns nothing; a larger image costs."""
        count = sum(int(block.usable.sum()) for block in self.blocks)
        return (
            math.log(max(min(trial.misfit, trial.model_misfit), 1))
            + 3 * parameters_of(trial.solved, self.resolution) / count
        )

    def fitter(self, instrument: Instrument) -> ModelFitter:
        return ModelFitter(build_samples(without_visphi(self.blocks), self.planes, instrument))

    def misfit(self, sky: SourceModel | SolvedSky, instrument: Instrument) -> float:
        fitter = self.fitter(instrument)
        return fitter.misfit(sky.at(fitter.samples)) / fitter.count

    def _grid(self, division: Division, widening: float) -> Grid:
        """Well beyond every shape of the envelope, with the origin on a pixel."""
        shapes, resolution = division.envelope, self.resolution
        reaches = np.array([min(1.25 * shape.reach, WIDEST * resolution) for shape in shapes] or [0.0])[:, np.newaxis]
        places = np.array([shape.position for shape in shapes] or [np.zeros(2)])
        low, high = (places - reaches).min(axis=0), (places + reaches).max(axis=0)
        half = max(float((high - low).max()) / 2 + _MARGIN * resolution, _NARROWEST * resolution)
        half = max(half, min(widening * half, WIDEST * resolution))
        pixel = resolution / _PIXELS
        east, north = (np.rint((low + high) / 2 / pixel) * pixel).tolist()
        return Grid(round_size(2 * half / pixel, 8), pixel, (east, north))


def _fitted_shares(problem: Problem, image: Floats, shares: Floats) -> Floats:
    """The components' shares, scaled together in each plane to fit its V2: a line's light follows no power law."""
    samples, v2, relative = problem.samples, problem.samples.v2, shares / shares.sum(axis=1, keepdims=True)
    apart = (relative[samples.plane].T * [component.visibility for component in problem.components]).sum(axis=0)
    imaged, totals = transform_once(image, problem.grid.per_pixel(samples.frequency)), np.linspace(0.02, 0.995, 40)
    models = np.abs(imaged + np.outer(totals, apart - imaged))[:, v2.sample] ** 2
    costs = [np.bincount(samples.plane[v2.sample], np.abs(model - v2.value), samples.planes) for model in models]
    return relative * totals[np.argmin(costs, axis=0), np.newaxis]


def occupied_elements(image: Floats, resolution: float) -> float:
    """How many resolution elements the flux takes up: the exponential of its entropy. `resolution` is in pixels."""
    blurred = ndimage.gaussian_filter(image.astype(float), resolution / 2.355) + 1e-300
    return float(np.exp(special.entr(blurred / blurred.sum()).sum()) / (3.08 * resolution**2))  # a point takes up 1


def parameters_of(solved: SolvedSky, resolution_mas: float) -> float:
    """Roughly how many numbers the sky has fitted. An image that holds little flux has fitted few."""
    image = solved.sky.cube.mean(axis=0)
    elements = occupied_elements(image, resolution_mas / solved.layout.grid.pixel_mas)
    return elements * min(1.0, 10 * float(image.sum())) + len(solved.layout.components)
