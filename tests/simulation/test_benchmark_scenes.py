from types import SimpleNamespace

import numpy as np
import pytest
from astropy.io import fits

from benchmarks.accuracy import Outcome, summary
from benchmarks.cases import stars
from benchmarks.cases.dice import Dice
from benchmarks.cases.plan import HALVES
from benchmarks.scenes import write_cases
from benchmarks.sources import check_sources
from painter_cli.grid import Grid
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array


def test_the_halves_share_no_kind_of_source_and_each_has_every_design():
    tune, report = ({recipe.source for recipe in half} for half in HALVES.values())
    assert not tune & report
    for half in HALVES.values():
        designs = [recipe.design for recipe in half]
        assert len(half) >= 32 and designs.count("well covered") >= 12 and designs.count("wrong") >= 10
        assert sum(recipe.source.__module__ == stars.__name__ for recipe in half) >= 10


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
