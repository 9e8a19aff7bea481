from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from painter_cli.errors import InputError
from painter_cli.grid import Grid
from painter_cli.simulation.compare import Picture, compare

WAVE = np.array([1.5e-6, 1.6e-6, 1.7e-6])
BEAM = 2.0


def blobs(grid, width=1.0, shifts=((0, 0),) * 3):
    """Two round Gaussians whose flux ratio changes from plane to plane."""
    east, north = np.meshgrid(grid.east, grid.north)
    planes = [
        sum(
            flux * np.exp(-((east - x - dx) ** 2 + (north - y - dy) ** 2) / (2 * width**2))
            for flux, x, y in ((1, 1, -1), (ratio, -3, 2))
        )
        for ratio, (dx, dy) in zip((0.2, 0.4, 0.7), shifts, strict=True)
    ]
    return Picture(np.array(planes), grid.east, grid.north, WAVE)


GRID = Grid(96, 0.3)
TRUTH = blobs(GRID)


def test_scores_match_their_definitions_in_the_image_plane():
    cube = blobs(GRID, width=1.2)
    found, known = (p.data / p.data.sum(axis=(1, 2), keepdims=True) for p in (cube, TRUTH))
    sigma = BEAM / np.sqrt(8 * np.log(2)) / GRID.pixel_mas
    miss, blurred = (gaussian_filter(a, (0, sigma, sigma), truncate=8) for a in (found - known, known))
    scores, norm = compare(cube, TRUTH, BEAM), np.linalg.norm
    assert scores.error == pytest.approx(norm(miss) / norm(blurred), rel=1e-4)
    assert scores.chromatic_error == pytest.approx(
        norm(miss - miss.mean(0)) / norm(blurred - blurred.mean(0)), rel=1e-4
    )
    assert scores.misplaced == pytest.approx(np.abs(miss).sum(axis=(1, 2)).mean() / 2, rel=2e-3)
    assert scores.worst_error == pytest.approx((norm(miss, axis=(1, 2)) / norm(blurred, axis=(1, 2))).max(), rel=1e-4)
    assert scores.mse_db == pytest.approx(20 * np.log10(norm(found - known) / norm(known)), abs=1e-3)


def test_another_grid_flux_scale_and_one_shift_cost_nothing():
    cube = blobs(Grid(75, 0.47), shifts=((3.21, -4.56),) * 3)
    scores = compare(replace(cube, data=cube.data * [[[1]], [[7]], [[0.1]]]), TRUTH, BEAM)
    assert scores.error < 1e-4
    np.testing.assert_allclose(scores.shift_mas, [[-3.21, 4.56]] * 3, atol=1e-3)


def test_drifting_planes_count_unless_each_is_aligned():
    cube = blobs(GRID, shifts=((-1, 0), (0, 0), (1, 0.5)))
    assert compare(cube, TRUTH, BEAM).error > 0.3
    assert compare(cube, TRUTH, BEAM, each_plane=True).error < 1e-4


def test_a_half_turn_is_an_error():
    assert compare(replace(TRUTH, data=TRUTH.data[:, ::-1, ::-1]), TRUTH, BEAM).error > 0.4


def test_grey_images():
    grey = replace(TRUTH, data=TRUTH.data[1:2], wave=None)
    assert compare(grey, TRUTH, BEAM).chromatic_error == pytest.approx(1)
    assert compare(TRUTH, grey, BEAM).chromatic_error is None
    assert compare(TRUTH, replace(TRUTH, data=TRUTH.data[[1, 1, 1]]), BEAM).chromatic_error is None


def test_planes_pair_by_wavelength():
    assert compare(replace(TRUTH, data=TRUTH.data[::-1], wave=WAVE[::-1]), TRUTH, BEAM).error < 1e-6
    with pytest.raises(InputError, match="cannot pair 2 planes with 3"):
        compare(replace(TRUTH, data=TRUTH.data[:2], wave=None), TRUTH, BEAM)
