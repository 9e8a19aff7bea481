from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from benchmarks import models
from benchmarks.accuracy import Outcome, summary
from benchmarks.cases import irregular, stars
from benchmarks.cases.dice import Dice
from benchmarks.cases.plan import HALVES
from benchmarks.cases.sky import Sky
from benchmarks.scenes import write_cases
from benchmarks.sources import check_sources
from painter_cli.errors import InputError
from painter_cli.grid import Grid
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array


def test_the_halves_share_no_kind_of_source_and_each_has_every_design():
    tune, report = ({recipe.source for recipe in half} for half in HALVES.values())
    assert not tune & report
    assert {source.__module__ for source in report} == {stars.__name__, irregular.__name__}
    for half in HALVES.values():
        designs = [recipe.design for recipe in half]
        assert designs.count("well covered") >= 12 and designs.count("thin") >= 3 and designs.count("wrong") >= 5
        assert sum(recipe.source.__module__ == stars.__name__ for recipe in half) >= 4


IRREGULAR = {r.kind: r for half in HALVES.values() for r in half if r.source.__module__ == irregular.__name__}


@pytest.mark.parametrize("kind", IRREGULAR)
def test_an_irregular_source_is_resolved_and_lies_inside_its_field(kind):
    recipe = IRREGULAR[kind]
    canvas = Canvas(Grid(8 * recipe.field, 2 / 8), np.linspace(1.5e-6, 1.8e-6, 5))
    longest = np.broadcast_to(0.5 * np.eye(2), (1, 5, 2, 2))
    for seed in range(2):
        scene = recipe.source(canvas, Dice(np.random.default_rng(seed), 2.0))
        assert scene.cube.min() >= 0
        np.testing.assert_allclose(scene.cube[:, 2:-2, 2:-2].sum(axis=(1, 2)), 1, atol=1e-3)
        assert np.abs(scene.visibility(longest, canvas.wave)).max() < 0.5
        assert (np.abs(scene.cube - scene.cube[0]).sum() > 0.01) == (kind not in ("boxy", "cellular"))


def test_a_random_field_has_the_slope_that_was_asked_for():
    sky = Sky.of(Canvas(Grid(256, 1.0), np.array([1e-6])), Dice(np.random.default_rng(0), 8.0))
    power = (np.abs(np.fft.rfft2(sky.random_field(20, 4))) ** 2)[1:60, 1:60]
    frequency = np.hypot(*np.mgrid[1:60, 1:60])
    assert np.polyfit(np.log(frequency.ravel()), np.log(power.ravel()), 1)[0] == pytest.approx(-4, abs=0.2)


def drawn_model(planes):
    """On pixels of an eighth of a resolution element, in three channels."""
    canvas = Canvas(Grid(8 * models.FIELD, 1 / 8), np.linspace(1.5e-6, 1.8e-6, 3))
    return models.Model(planes / planes.sum(axis=(1, 2), keepdims=True))(canvas, Dice(None, 1.0)).cube


@pytest.mark.parametrize("sigma", [6, 30])
def test_a_model_is_centred_and_scaled_whatever_its_size(sigma):
    y, x = np.ogrid[:300, :400]
    image = drawn_model(np.exp(-((x - 250) ** 2 + (y - 140) ** 2) / (2 * sigma**2))[np.newaxis])[0]
    radius = np.hypot(*(np.mgrid[:128, :128] - 63.5)) / 8
    assert image[radius < 2].sum() == pytest.approx(0.8, abs=0.02)
    np.testing.assert_allclose(image, image[::-1, ::-1], atol=1e-6)


def test_a_model_keeps_its_colours_and_its_unresolved_star():
    planes = np.zeros((2, 9, 9))
    planes[:, 4, 4], planes[:, 4, 8] = (1, 0.8), (0, 0.2)
    cube = drawn_model(planes)
    np.testing.assert_allclose(cube[:, :, 68:].sum(axis=(1, 2)), [0, 0.1, 0.2], atol=1e-6)
    assert np.count_nonzero(cube[0]) <= 9


def test_models_take_the_instruments_in_turn_and_a_bad_folder_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(models, "SETUPS", [setup.thinned(1, 1) for setup in models.SETUPS])
    with pytest.raises(InputError, match="is not a folder with files"):
        models.write_models(tmp_path, tmp_path / "cases")
    for name in ("b.fits", "a.fits.gz"):
        fits.writeto(tmp_path / name, np.ones((1, 1, 20, 30)))
    cases = models.write_models(tmp_path, tmp_path / "cases")
    assert [(case.name, case.setup) for case in cases] == [("a", "PIONIER, snapshot"), ("b", "MIRC-X, snapshot")]
    with pytest.raises(InputError, match="need another folder"):
        models.write_models(tmp_path, tmp_path)
    fits.writeto(tmp_path / "0.fits", -np.ones((4, 4)))
    with pytest.raises(InputError, match=r"0\.fits: a plane holds no positive flux"):
        models.write_models(tmp_path, tmp_path / "cases")


def test_the_summary_of_models_counts_verdicts_and_stated_errors():
    def outcome(name, quality, error, ratio):
        return Outcome(SimpleNamespace(name=name), quality, error=error, error_ratio=ratio)

    scored = [outcome("a", "good", 0.2, 0.25), outcome("b", "poor", 0.05, 1.0), outcome("c", "good", 0.1, None)]
    error, wrong, right, stated, failed = models.summary([*scored, outcome("d", "failed", np.inf, None)])
    assert "3 cubes is 0.100" in error and wrong.endswith("1 are good: a.") and right.endswith("0 are good.")
    assert stated.startswith("In 2 cubes") and "0.50 times" in stated and failed.endswith(": d.")


def test_a_case_is_the_same_alone_and_lies_inside_its_truth(tmp_path):
    cases = write_cases(tmp_path, names=["wide_pair_2", "knots_2", "star_ring_4"])
    assert [len(case.stars) for case in cases] == [2, 0, 0]
    for case in cases:
        np.testing.assert_allclose(fits.getdata(case.truth)[:, 2:-2, 2:-2].sum(axis=(1, 2)), 1, atol=1e-3)
    (alone,) = write_cases(tmp_path / "alone", names=["knots_2"])
    np.testing.assert_array_equal(*(fits.getdata(case.oifits, "OI_VIS2")["VIS2DATA"] for case in (alone, cases[1])))


def test_analytic_stars_agree_with_their_image_and_their_listed_values():
    coverage = of_array(ARRAYS["4t"], np.linspace(1.5e-6, 1.8e-6, 3), "stars")
    element_mas, block = 1 / coverage.highest_frequency, coverage.blocks[0]
    canvas = Canvas(Grid(192, element_mas / 16), coverage.wave)
    source = stars.nested_triple(canvas, Dice(np.random.default_rng(0), element_mas))
    drawn = source.drawn()
    np.testing.assert_allclose(*(sky.visibility(block.frequency, block.wave) for sky in (source, drawn)), atol=0.01)
    east, north = np.meshgrid(canvas.grid.east - source.origin[0], canvas.grid.north - source.origin[1])
    for star in source.stars:
        near = np.hypot(east - star.east, north - star.north) < star.diameter
        assert drawn.cube[1][near].sum() == pytest.approx(star.fraction, abs=1e-5)


def test_rows_are_paired_with_the_nearest_stars():
    known = [stars.TrueStar(0, 0, 1, 0.6, 0), stars.TrueStar(3, 0, 0.5, 0.25, 0), stars.TrueStar(-5, 1, 0.4, 0.15, 0)]
    table = {"KIND": ["star", "star", "background"], "EAST": [0, -5.3, np.nan], "NORTH": [0, 1, np.nan]}
    table |= {"DIAMETER": [1.1, 0, np.nan], "FRACTION": [0.6, 0.15, 0.25]}
    table |= {f"{name}_ERR": [0.1] * 3 for name in ("EAST", "NORTH", "FRACTION")} | {"DIAMETER_ERR": [0.1, 0, np.nan]}
    found = check_sources(table, known)
    expected = {"DIAMETER 1": 1, "FRACTION 1": 0, "EAST 2": -3, "NORTH 2": 0, "FRACTION 2": 0, "FRACTION 3": 2.5}
    assert (found.deviations, found.unstated, found.missed) == (pytest.approx(expected), 1, 1)

    def outcome(name, quality, misplaced, worst_error, sources_quality):
        case = SimpleNamespace(name=name, well_covered=True, stars=known)
        return Outcome(case, quality, "", 0.1, misplaced, worst_error, 1.0, sources_quality, found)

    outcomes = [outcome("line", "good", 0.01, 0.4, "good"), outcome("shy", "poor", 0.05, 0.1, "poor")]
    first, second, third, *_ = summary([*outcomes, outcome("caught", "poor", 0.2, 0.2, "poor")])
    assert first.startswith("1. Of 2") and first.endswith("1 are good: line.")
    assert second.endswith("1 are good and 1 poor: shy.")
    assert "good for 1 of 3" in third and "4 of their 6 values" in third
