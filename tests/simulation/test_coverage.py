import numpy as np
import pytest

from painter_cli.simulation.coverage import ARRAYS, of_array, project

WAVE = np.linspace(1.47e-6, 1.56e-6, 8)


def test_six_telescopes_match_the_papers_experiment():
    v2, t3 = of_array(ARRAYS["6t"], WAVE, "star").blocks
    lengths = np.linalg.norm(v2.uv, axis=-1)
    assert (v2.value.shape, t3.value.shape, len(set(v2.mjd))) == ((195, 8), (130, 8), 13)
    assert (round(lengths.min()), round(lengths.max())) == (6, 66)


@pytest.mark.parametrize("name", ARRAYS)
def test_each_closure_leg_is_the_baseline_that_its_stations_name(name):
    coverage = of_array(ARRAYS[name], WAVE, "star")
    v2, t3 = coverage.blocks
    pairs, triangles = v2.stations, t3.stations
    baseline = {(mjd, *pair): uv[0] for mjd, pair, uv in zip(v2.mjd, pairs, v2.uv, strict=True)}
    for mjd, (a, b, c), legs in zip(t3.mjd, triangles, t3.uv, strict=True):
        np.testing.assert_allclose(legs, [baseline[mjd, a, b], baseline[mjd, b, c], -baseline[mjd, a, c]], atol=1e-12)


def test_earth_rotation_agrees_with_the_geometry_of_the_sphere():
    array = ARRAYS["4t"]
    ground = np.array(array.configurations[0])
    latitude, dec = np.radians([array.latitude_deg, array.declination_deg])
    pole = np.array([0, 0, 1.0])
    stations = np.outer(ground[:, 0], [0, 1, 0]) + np.outer(ground[:, 1], [-np.sin(latitude), 0, np.cos(latitude)])
    for hour, seen in zip(np.radians(np.linspace(-45, 45, 7)), project(array, ground), strict=True):
        star = np.array([np.cos(dec) * np.cos(hour), -np.cos(dec) * np.sin(hour), np.sin(dec)])
        east = np.cross(pole, star) / np.cos(dec)
        np.testing.assert_allclose(seen, stations @ np.column_stack([east, np.cross(star, east)]), atol=1e-10)


def test_a_mask_turns_without_foreshortening():
    mask = ARRAYS["mask"]
    holes = np.array(mask.configurations[0])
    seen = project(mask, holes)
    np.testing.assert_allclose(np.linalg.norm(seen, axis=-1), np.tile(np.hypot(*holes.T), (5, 1)))
    np.testing.assert_allclose(seen[2], holes, atol=1e-12)
    assert np.abs(seen[0] - seen[-1]).max() > 1
