"""CONTRAST and CONTRRAD, against companions that are put into the data."""

import numpy as np
import pytest

from tests.analytic import explored, observe, pair, toward

SETUP = {"gain": 0.03, "wave": np.linspace(1.5e-6, 1.8e-6, 12), "snapshots": 3}
COUNT = 5


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    sources = explored(observe(tmp_path_factory.mktemp("alone") / "obs.oifits", pair(0.0, (0, 0)), **SETUP)).sources
    assert sources.columns["KIND"].tolist() == ["star"]
    return sources


def found(path, ratio, radius):
    """How many of the companions are found. They cover the disc of that radius evenly, out to near its edge."""
    count = 0
    for number in range(COUNT):
        place = radius * np.sqrt((number + 0.5) / COUNT) * toward(137.5 * number)
        table = explored(observe(path, pair(ratio, place), seed=1 + number, **SETUP)).sources.columns
        count += np.any(np.hypot(table["EAST"] - place[0], table["NORTH"] - place[1]) < 1)
    return count


def test_companions_at_the_limit_are_found_out_to_its_radius(alone, tmp_path):
    assert found(tmp_path / "obs.oifits", alone.contrast_limit, alone.contrast_radius) >= COUNT - 1


def test_most_companions_at_half_the_limit_are_missed(alone, tmp_path):
    assert found(tmp_path / "obs.oifits", alone.contrast_limit / 2, alone.contrast_radius) <= 2
