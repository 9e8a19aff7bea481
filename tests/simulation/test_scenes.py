import numpy as np
import pytest

from painter_cli.cli import simulate
from painter_cli.grid import Grid
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS
from painter_cli.simulation.scenes import SCENES, from_image

WAVE = np.linspace(2.16e-6, 2.17e-6, 7)


def centroid(image, grid):
    return np.array([image.sum(axis=0) @ grid.east, image.sum(axis=1) @ grid.north]) / image.sum()


def test_the_command_offers_every_scene_and_array():
    assert (set(simulate.SCENES), set(simulate.ARRAYS)) == (set(SCENES), set(ARRAYS))


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("wave", [WAVE, WAVE[:1]], ids=["cube", "grey"])
def test_scenes_have_unit_flux_inside_the_smallest_field(name, wave):
    cube = SCENES[name](Canvas(Grid(32, 1.0), wave)).cube
    assert cube.shape == (len(wave), 32, 32)
    assert cube.min() >= 0
    np.testing.assert_allclose(cube[:, 1:-1, 1:-1].sum(axis=(1, 2)), 1, atol=2e-3)


def test_the_receding_side_of_the_disc_is_to_the_south_east():
    sky = SCENES["line_disk"](Canvas(Grid(64, 0.5), WAVE))
    east, north = centroid(sky.cube[4], sky.grid) - centroid(sky.cube[2], sky.grid)
    assert np.degrees(np.arctan2(east, north)) == pytest.approx(120, abs=1)


@pytest.mark.parametrize("shape", [(9, 14), (12, 7)])
def test_an_oblong_mirrored_image_keeps_its_place_on_the_sky(shape):
    data = np.zeros((2, *shape))
    data[0, 2, 5], data[1, 6, 1], data[0, 0, 0] = 3, 5, -0.1
    east, north = 0.5 * np.arange(shape[1]) - 1.2, 2.0 - 0.5 * np.arange(shape[0])
    sky = from_image(data, east, north, WAVE[[0, 3]], WAVE[:3])
    places = [centroid(plane, sky.grid) for plane in sky.cube]
    np.testing.assert_allclose(places[0], [east[5], north[2]])
    np.testing.assert_allclose(places[2], [east[1], north[6]])
