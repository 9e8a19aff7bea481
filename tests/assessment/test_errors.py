"""The errors of the table SOURCES against the scatter of its values, and the data that cannot support its verdict."""

import numpy as np
import pytest

import painter_cli
from tests.analytic import explored, gaussian, observe, pair, sky_of, star
from tests.pipeline import runs

TRUTH = {"EAST": 6.0, "NORTH": -8.0, "RATIO": 0.2}
PAIR = pair(0.2, (6.0, -8.0))
# In the second, 35 triangles repeat 15 independent closure phases, and large gains leave the phases most of the say.
SETUPS = {
    "own noise": {"gain": 0.03},
    "shared noise": {"telescopes": 7, "snapshots": 1, "shared_noise": True, "gain": 0.08, "error": 0.03},
}


@pytest.mark.parametrize("setup", SETUPS)
def test_the_stated_errors_are_the_scatter(tmp_path, setup):
    pulls = []
    for seed in range(12):
        path = observe(tmp_path / "obs.oifits", PAIR, seed=seed, **SETUPS[setup])
        table = explored(path).sources.columns
        assert table["KIND"].tolist() == ["star", "star"]
        pulls.append([(table[name][1] - value) / table[f"{name}_ERR"][1] for name, value in TRUTH.items()])
    assert 1 / 1.5 < np.sqrt(np.mean(np.square(pulls))) < 1.5


def test_triangles_that_repeat_each_other_do_not_shrink_the_errors(tmp_path):
    """Their own noise of the same size holds 35 / 15 times the information."""
    paths = [
        observe(tmp_path / f"{shared}.oifits", PAIR, telescopes=7, snapshots=1, shared_noise=shared, gain=0.08)
        for shared in (False, True)
    ]
    own, shared = (explored(path).sources.columns["EAST_ERR"][1] for path in paths)
    assert 1.2 < shared / own < 1.1 * np.sqrt(35 / 15)


@pytest.mark.parametrize(("setting", "scale"), [("0.02", 0.02), ("auto", 0.005)])
def test_the_wavelength_scale_adds_in_quadrature_to_lengths_alone(tmp_path, setting, scale):
    path = observe(tmp_path / "obs.oifits", sky_of(star(3.0, 0.3), (star(), 0.2, (6.0, -8.0), 0)), error=0.002)
    plain, scaled = (
        explored(path, *own).sources.columns for own in ([], [f"sources.wavelength_relative_error={setting}"])
    )
    for name, row in (("EAST", 1), ("NORTH", 1), ("SEPARATION", 1), ("DIAMETER", 0), ("LIMB_DIAMETER", 0)):
        expected = np.hypot(plain[f"{name}_ERR"][row], scale * plain[name][row])
        assert scaled[f"{name}_ERR"][row] == pytest.approx(expected, rel=0.03), name
    for name in ("ANGLE", "RATIO", "SPECTRAL_INDEX", "DARKENING"):
        np.testing.assert_allclose(scaled[f"{name}_ERR"], plain[f"{name}_ERR"])
    assert scaled["EAST_NORTH_CORR"][1] < -0.95  # A change of scale moves the companion along the line to its primary.


def test_a_snapshot_measures_a_pair_but_not_an_extended_source(tmp_path):
    extended = sky_of(star(), (gaussian(4.0, 0.6, 30), 1.0, (0.0, 0.0), 0))
    good, poor = (explored(observe(tmp_path / "obs.oifits", sky, snapshots=1)).sources for sky in (PAIR, extended))
    assert not good.faults
    assert any("a snapshot cannot tell" in fault for fault in poor.faults)


def test_without_phases_a_pair_is_poor_and_a_star_is_good(tmp_path):
    two, one = (
        explored(observe(tmp_path / "obs.oifits", sky), 'data.use=["v2"]').sources for sky in (PAIR, sky_of(star(2.0)))
    )
    assert two.faults == ("another solution fits about as well: the same after a half turn",)
    assert not one.faults


@pytest.mark.parametrize(("use", "quality"), [(["v2"], "poor"), (["v2", "visphi"], "good")])
def test_differential_phases_alone_show_the_side_of_a_pair(tmp_path, use, quality):
    config = {"data.use": use, "data.planes": 2, "solver.iterations": 50}
    assert painter_cli.reconstruct(runs.observe(tmp_path), config, threads=1).sources.meta["quality"] == quality
