"""The table SOURCES for stars whose visibilities are written out here."""

import numpy as np
import pytest
from scipy import special

from tests.made import observed
from tests.tuning.searches import explored


def pair(ratio, place=(6.0, -8.0), diameter=1.5):
    def visibility(frequency):
        x = np.pi * diameter * np.linalg.norm(frequency, axis=-1)
        return (2 * special.j1(x) / x + ratio * np.exp(-2j * np.pi * frequency @ place)) / (1 + ratio)

    return visibility


def measured(blocks):
    return explored(blocks).sources


def test_the_stated_errors_are_the_scatter_though_the_rows_have_gains():
    truth, pulls = {"SEPARATION": 10.0, "ANGLE": 143.1301, "RATIO": 0.2}, []
    for seed in range(10):
        blocks = observed(pair(0.2), error=0.004, seed=2 * seed)
        blocks[0].value[:] *= 1 + 0.04 * np.random.default_rng(seed + 100).normal(size=(len(blocks[0].uv), 1))
        sources = measured(blocks)
        table = sources.columns
        assert not sources.faults and table["KIND"].tolist() == ["star", "star"]
        pulls += [(table[name][1] - value) / table[f"{name}_ERR"][1] for name, value in truth.items()]
        pulls.append((table["DIAMETER"][0] - 1.5) / table["DIAMETER_ERR"][0])
    assert 0.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_the_contrast_limit_parts_the_companions_that_are_found_from_the_rest():
    alone = measured(observed(pair(0.0)))
    assert len(alone.order) == 1 and not alone.faults
    assert [len(measured(observed(pair(factor * alone.contrast_limit))).order) for factor in (0.25, 2)] == [1, 2]


def test_without_phases_the_half_turn_is_named():
    (fault,) = measured(observed(pair(0.3))[:1]).faults
    assert "another solution" in fault


def test_a_source_that_no_shapes_describe_is_poor():
    places = np.random.default_rng(0).uniform(-12, 12, (15, 2))
    blocks = observed(lambda f: np.exp(-2j * np.pi * f @ places.T).mean(axis=-1), error=0.002, telescopes=6)
    assert "do not explain" in measured(blocks).faults[0]


@pytest.mark.parametrize("change", [1e-16, 1e-12])
def test_rounding_does_not_change_the_answer(change):
    blocks, nudged = observed(pair(0.2)), observed(pair(0.2))
    nudged[0].value[:] += change * np.random.default_rng(0).normal(size=nudged[0].value.shape)
    for name in ("EAST", "NORTH", "FRACTION"):
        np.testing.assert_allclose(measured(nudged).columns[name], measured(blocks).columns[name], atol=1e-5)
