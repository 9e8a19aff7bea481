"""Each fault, against the same draw of the noise without it."""

from dataclasses import fields, replace

import numpy as np
import pytest
from scipy.integrate import quad

from painter_cli.cli.simulate import command
from painter_cli.grid import Grid
from painter_cli.simulation.canvas import Canvas
from painter_cli.simulation.coverage import ARRAYS, of_array
from painter_cli.simulation.faults import Faults
from painter_cli.simulation.observe import Noise, observe
from painter_cli.simulation.scenes import SCENES

COVERAGE = of_array(ARRAYS["6t"], np.linspace(1.5e-6, 1.8e-6, 12), "star")
SKY = SCENES["binary"](Canvas(Grid(32, 1.0), COVERAGE.wave))
NOISE, EXACT = Noise(40, 0.002), Noise(200)


def blocks(noise=NOISE, **faults):
    return observe(SKY, COVERAGE, noise, "absolute", 0, Faults(**faults)).blocks


def test_every_fault_has_a_flag():
    assert {field.name for field in fields(Faults)} <= {option.name for option in command.params}


def test_rows_have_gains_tilts_and_offsets_of_the_sizes_asked_for():
    ideal, faulty = blocks(), blocks(v2_gain=0.06, v2_tilt=0.02, t3phi_offset_deg=0.7, v2_scale=1.2)
    (tilt, gain), left, *_ = np.polyfit(
        np.linspace(-1, 1, 12), np.log(faulty[0].value / ideal[0].value).T, 1, full=True
    )
    assert (gain.std(), tilt.std(), gain.mean()) == pytest.approx((0.06, 0.02, np.log(1.2)), rel=0.15)
    offset = np.angle(np.exp(1j * (faulty[1].value - ideal[1].value)), deg=True)
    assert offset.std() == pytest.approx(0.7, rel=0.2)
    assert max(left.max(), np.ptp(offset, axis=1).max()) < 1e-9
    np.testing.assert_array_equal(faulty[2].value, ideal[2].value)


@pytest.mark.parametrize(
    ("faults", "low", "high"),
    [
        ({"v2_gain": 0.05, "t3phi_offset_deg": 2}, 1.7, 9),
        ({"v2_gain": 0.05, "t3phi_offset_deg": 2, "systematics": "in-errors"}, 0.85, 1.15),
        ({"error_factor": 0.5}, 1.9, 2.1),
        ({"tellurics": 0.25}, 0.95, 1.05),
        ({"noisy_channels": 0.25}, 2.4, 2.9),  # The root of 0.75 + 0.25 x 25 is 2.65.
        ({"amplitude": "visamp"}, 0.95, 1.05),
    ],
)
def test_whether_the_error_bars_describe_the_scatter(faults, low, high):
    for truth, block in zip(blocks(EXACT)[:2], blocks(**faults)[:2], strict=True):
        assert low < block.residuals(truth.value).std() < high


def test_tellurics_are_the_same_channels_in_every_table():
    for ideal, block in zip(blocks(), blocks(tellurics=0.25), strict=True):
        (channels,) = np.nonzero(np.median(block.error / ideal.error, axis=0) > 4.9)
        assert len(channels) == 3 and np.ptp(channels) == 2


def test_some_whole_rows_lose_their_fringes():
    kept = blocks(EXACT, lost_rows=0.04)[0].value / blocks(EXACT)[0].value
    assert ((kept < 0.51).all(axis=1).sum(), np.isclose(kept, 1).all(axis=1).sum()) == (8, 187)


def test_false_visphi_cancels_round_a_triangle():
    false = np.angle(np.exp(1j * (blocks(false_visphi_deg=5)[2].value - blocks()[2].value)), deg=True)
    assert false.std() == pytest.approx(5 * np.sqrt(2), rel=0.3)
    first_epoch = dict(zip(map(tuple, COVERAGE.blocks[0].stations[:15]), false, strict=False))
    np.testing.assert_allclose(first_epoch["S1", "S2"] + first_epoch["S2", "S3"], first_epoch["S1", "S3"], atol=1e-9)


def test_smearing_is_the_integral_over_the_band_about_the_brightest_star():
    canvas, image = Canvas(Grid(128, 1.0), COVERAGE.wave), np.zeros((128, 128))
    image[64 - 20, 64 + 30], image[64 + 40, 64 - 50] = 0.75, 0.25
    primary, separation = np.array([-30, -20]), np.array([80, 60])
    coverage = replace(COVERAGE, blocks=(COVERAGE.blocks[0].take_rows(np.arange(15)),))
    v2, phase = observe(canvas.scene([image] * 12), coverage, EXACT, "absolute", 0, Faults(smearing=1)).blocks
    wave, band = v2.wave[0], v2.band[0]
    for row, frequency in enumerate(v2.frequency[:, 0, 0]):

        def fringe(at, turns=frequency @ separation):
            return 0.75 + 0.25 * np.exp(-2j * np.pi * turns * wave / at)

        mean = quad(fringe, wave - band / 2, wave + band / 2, complex_func=True, epsabs=1e-16)[0] / band
        found = np.sqrt(v2.value[row, 0]) * np.exp(1j * phase.value[row, 0])
        assert found == pytest.approx(mean * np.exp(-2j * np.pi * frequency @ primary), abs=1e-6)


def test_the_narrow_line_is_in_few_of_its_channels():
    cube = SCENES["narrow_line"](Canvas(Grid(32, 1.0), np.linspace(2e-6, 2.1e-6, 400))).cube
    assert 8 <= (np.abs(cube - cube[0]).sum(axis=(1, 2)) > 0.1).sum() <= 16
