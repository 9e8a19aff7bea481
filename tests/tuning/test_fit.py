"""The fit's derivatives, visibilities, score and minimum, each against a direct calculation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from painter_cli.config.schema import CalibrationConfig, Config
from painter_cli.grid import Grid
from painter_cli.model.instrument import ErrorSizes, Instrument
from painter_cli.model.layout import Layout
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.model.texture import Spectrum, Texture
from painter_cli.operators import cholesky
from painter_cli.tuning.fit import Fit, Fitter, Posterior
from painter_cli.tuning.noise import given_instrument
from painter_cli.tuning.propose import new_shape
from painter_cli.tuning.shared import Shared
from tests.made import MAS, WAVE, block, coverage, observed, stars
from tests.tuning.searches import dataset

MIDDLE = WAVE.mean()
UNLEARNED = Config(calibration=CalibrationConfig(learn=False))


def beside_a_star(profile, **fields):
    shape = replace(new_shape(profile, 6.0, 0.3).moved(3.0, -2.0), index=1.0, stretch_1=0.1, growth=0.2, **fields)
    if profile == "star":
        shape = replace(shape, darkening=0.3).freeing("darkening", "growth", "stretch_1", "stretch_2")
    return SourceModel((new_shape("star", 1.0), shape), MIDDLE, 0.8)


def with_field(model):
    """A few broad modes, which differ along North and East and change with wavelength."""
    grey, colour = np.zeros((2, 4, 4))
    grey[0, 1], grey[2, 0], grey[1, 1], colour[0, 0], colour[1, 0] = 0.8, -0.5, 0.4, 2.0, -3.0
    return replace(model, texture=Texture(2.0, -1.0, 24.0, Spectrum(0.4, 0.5, 3.0, 2.3), grey, colour, -1.5))


def dated(blocks, dates):
    """Each of the four epochs at one of the dates, with the same stations in all."""
    rows = [len(own.uv) // 4 for own in blocks]
    return [
        replace(own, mjd=np.repeat(dates, count), stations=np.tile(np.arange(count), 4).astype(str)[:, np.newaxis])
        for own, count in zip(blocks, rows, strict=True)
    ]


def assert_derivatives(data, model, scales=None, tolerance=0.02):
    """`Posterior.rows` against central differences, for each unknown. Returns how many there are."""
    instrument = Instrument(dict.fromkeys(data.keys, ErrorSizes(1.0, 0.5, 0.2, 0.3, 0.5)), scales or {})
    fitter, count = Fitter(data, orders=6), Shared(data, instrument, lasting=True).count
    at = Posterior(fitter, Fit(model, instrument, tuple(np.linspace(-0.1, 0.1, count))))

    def unweighted(posterior):
        """Without Cauchy's weights, which a step of the fit holds fixed."""
        posterior.linearise()
        return posterior.rows / np.sqrt(1 - posterior.rows[:, :1].astype(float) ** 2 / 16)

    def residuals(values):
        moved = Posterior(fitter, Fit(at.model(values), instrument, tuple(values[len(values) - count :])))
        moved.noise = at.noise
        return unweighted(moved)[:, 0]

    rows = unweighted(at)[:, 1:]
    steps = np.diag(np.minimum(2e-3 / np.abs(rows).max(axis=0), 0.03))
    slopes = np.array([(residuals(at.values + s) - residuals(at.values - s)) / (2 * s.sum()) for s in steps]).T
    np.testing.assert_array_less(np.linalg.norm(rows - slopes, axis=0) / np.linalg.norm(slopes, axis=0), tolerance)
    return len(at.values)


def wide_channels():
    """Their smearing shows even on a small source, and their errors leave every residual moderate."""
    return [replace(own, band=5 * own.band) for own in observed(error=0.3)]


@pytest.mark.parametrize("profile", ["star", "gaussian", "ring"])
def test_derivatives_by_the_shapes(profile):
    assert assert_derivatives(dataset(wide_channels()), beside_a_star(profile)) >= 10


@pytest.mark.parametrize("profile", ["gaussian", "ring"])
def test_derivatives_by_the_field_its_colour_and_the_shapes_beneath_it(profile):
    model = with_field(beside_a_star(profile, textured=True, width=0.5 * (profile == "ring")))
    assert assert_derivatives(dataset(wide_channels()), model, tolerance=0.03) > 35


def test_derivatives_by_the_errors_that_rows_share():
    blocks = dated(wide_channels(), 58000 + np.arange(4) / 24)
    blocks += [replace(own, instrument="other", file=1, wavelength_error=0.05) for own in blocks]
    data = dataset(blocks)
    assert all(terms.size for terms in data.lasting_terms) and data.stretched[0]
    assert_derivatives(data, beside_a_star("gaussian"), {0: 0.05, 1: 0.1})


def test_derivatives_by_the_places_of_a_moving_star():
    data = replace(dataset(dated(wide_channels(), [58000.0, 58001.0, 58003.0, 58004.0])), timed=True)
    moving = beside_a_star("star", track=((58000.0, -1.0, 0.5), (58002.0, 0.0, 0.0), (58004.0, 0.7, 1.2)))
    assert assert_derivatives(data, moving) == assert_derivatives(data, beside_a_star("star")) + 4


def test_the_field_has_the_visibilities_of_its_image_and_the_solver_starts_from_that_image():
    data, grid = dataset(observed(), UNLEARNED), Grid(200, 0.16)
    gaussian = Shape("gaussian", 1.5, 5.0, 3.0, -2.0, index=2.0, textured=True)
    model = with_field(SourceModel((Shape("gaussian", 1.0, 1.5), gaussian), MIDDLE))
    (east, north), colour = np.meshgrid(grid.east, grid.north), np.log(WAVE / MIDDLE)[:, np.newaxis, np.newaxis]

    def bell(width, at_east, at_north):
        image = 0.5 ** (((east - at_east) ** 2 + (north - at_north) ** 2) / (width / 2) ** 2)
        return image / image.sum()

    def mode(up, along):
        places = np.clip((north + 13) / 24, 0, 1), np.clip((east + 10) / 24, 0, 1)
        return np.sin(up * np.pi * places[0]) * np.sin(along * np.pi * places[1])

    field = (0.8 * mode(1, 2) - 0.5 * mode(3, 1) + 0.4 * mode(2, 2)) * np.exp(-1.5 * colour)
    field += colour * (2 * mode(1, 1) - 3 * mode(2, 1))
    cube = bell(1.5, 0, 0) + 1.5 * np.exp(2 * colour) * bell(5.0, 3, -2) * np.exp(field)
    cube /= cube.sum(axis=(1, 2), keepdims=True)
    direct = [
        np.exp(-2j * np.pi * v * grid.north) @ cube[plane] @ np.exp(-2j * np.pi * u * grid.east)
        for (u, v), plane in zip(data.samples.frequency, data.samples.plane, strict=True)
    ]
    assert np.abs(model.at(data.samples) - direct).max() > 0.1
    np.testing.assert_allclose(
        Posterior(Fitter(data), Fit(model, given_instrument(data))).visibility, direct, atol=1e-3
    )
    drawn = Layout(grid, data.planes, envelope=model.shapes, texture=model.texture, wave=MIDDLE).fitted_sky().cube
    np.testing.assert_allclose(drawn, cube, atol=0.01 * cube.max())


def test_the_score_is_the_gaussian_evidence_of_a_nearly_linear_problem():
    """A Gaussian source, whose slight stretch, rows' gains and scale of V2 all have Gaussian priors."""
    pairs, sigma, generator = coverage()[0], 0.4, np.random.default_rng(0)
    u, v = np.moveaxis(pairs * MAS / WAVE[:, np.newaxis], -1, 0).reshape(2, -1)
    round_v2 = np.exp(-4 * (np.pi * sigma) ** 2 * (u**2 + v**2))
    by_stretch = -8 * (np.pi * sigma) ** 2 * round_v2 * np.array([u**2 - v**2, 2 * u * v])
    made = block("v2", pairs, scene=stars([(1, 0, 0)], sigma))
    made.value[:] += (0.003 * (round_v2 + by_stretch[0] + generator.normal(size=len(u)))).reshape(made.value.shape)
    data, same_row = dataset([made], UNLEARNED), np.kron(np.eye(len(pairs)), np.ones((len(WAVE),) * 2))
    scores, direct = [], []
    for stretch, factor, gain, scale in [(0, 1, 0, 0.002), (0.2, 1, 0, 0.1), (0.2, 2, 0.03, 0.02), (0, 0.8, 0.1, 0.1)]:
        shape = Shape("gaussian", 1.0, sigma * np.sqrt(8 * np.log(2)), free=("stretch_1", "stretch_2") * bool(stretch))
        instrument = Instrument({data.keys[0]: ErrorSizes(factor, gain)}, {0: scale})
        scores.append(Fitter(data)(Fit(SourceModel((shape,), MIDDLE), instrument), 20, 1e-9).score)
        covariance = (0.01 * factor) ** 2 * np.eye(len(u)) + stretch**2 * by_stretch.T @ by_stretch
        covariance += np.outer(round_v2, round_v2) * (gain**2 * same_row + scale**2)
        direct.append(-2 * stats.multivariate_normal(round_v2, covariance).logpdf(made.value.ravel()))
    # All four have the same parts, so they pay the same price for them.
    assert np.abs(np.diff(direct)).min() > 3
    np.testing.assert_allclose(np.diff(scores), np.diff(direct), atol=0.5)


def test_the_fit_reaches_scipys_minimum():
    blocks = observed()
    data, start = dataset(blocks, UNLEARNED), (Shape("star"), Shape("star", 0.25, 0.0, 3.2, -2.2))
    found = Fitter(data)(Fit(SourceModel(start, MIDDLE), given_instrument(data)), 50, 1e-9).model.shapes[1]

    def residuals(values):
        flux, index, bend, *place = values
        ratio = flux * (WAVE / MIDDLE) ** (index + bend * np.log(WAVE / MIDDLE))
        misses = [[index / 3, bend / max(0.01 / (np.log(WAVE.max() / WAVE.min()) / 2) ** 2, 1)]]
        for own in blocks:
            turns = own.uv[:, np.newaxis] @ place * MAS / WAVE[:, np.newaxis]
            model = (1 + ratio[:, np.newaxis] * np.exp(-2j * np.pi * turns)).prod(axis=-1)
            value = np.abs(model / (1 + ratio)) ** 2 if own.kind == "v2" else np.angle(model)
            misses.append(((value - own.value) / own.error).ravel())
        return np.concatenate(misses)

    best = optimize.least_squares(residuals, [0.25, 0.0, 0.0, 3.2, -2.2], loss="cauchy", f_scale=4)
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    np.testing.assert_array_less(np.abs([found.flux, found.index, found.bend, *found.position] - best.x), 0.05 * errors)


def test_a_system_that_single_precision_cannot_factorise_is_solved_in_double(monkeypatch):
    data = dataset(wide_channels())
    guess = Fit(with_field(beside_a_star("gaussian", textured=True)), given_instrument(data))
    expected, check = Fitter(data, orders=6)(guess, 3), cholesky._check

    def refusing(matrix, size):
        if matrix.dtype == np.float32:
            raise np.linalg.LinAlgError
        check(matrix, size)

    monkeypatch.setattr(cholesky, "_check", refusing)
    assert np.isfinite(expected.score)
    assert Fitter(data, orders=6)(guess, 3).score == pytest.approx(expected.score, abs=0.5)
