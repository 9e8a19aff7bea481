"""One night or instrument that contradicts the rest, on analytic pairs of stars."""

import re
from dataclasses import replace

import numpy as np
import pytest

from painter_cli.assessment.nights import sign_faults, turn_faults
from painter_cli.model.instrument import ErrorSizes, Instrument
from tests.made import observed, stars


def pair(angle_deg=0.0, ratio=0.3, opposite=0.0):
    """A companion 4 mas away, at 110 degrees plus this angle from North through East, and perhaps one opposite it."""
    angle = np.radians(110 + angle_deg)
    east, north, total = 4 * np.sin(angle), 4 * np.cos(angle), 1 + ratio + opposite
    return stars([(1 / total, 0, 0), (ratio / total, east, north), (opposite / total, -east, -north)])


def sky(scene):
    return lambda frequency, *_: scene(frequency)


def night(scene, number, epochs=4, **fields):
    blocks = observed(scene, seed=10 * number, epochs=epochs)
    return [replace(block, mjd=block.mjd + 60000.1 + number, **fields) for block in blocks]


def test_nights_that_agree_draw_no_remark_though_the_sky_is_a_little_wrong():
    blocks = [*night(pair(), 0), *night(pair(), 1), *night(pair(), 2, epochs=2)]
    for model in (pair(), pair(2.0), pair(ratio=0.25), pair(180.0), stars([(1, 0, 0)], sigma=1.0)):
        assert not sign_faults(blocks, sky(model), Instrument()) + turn_faults(blocks, sky(model), Instrument())


@pytest.mark.parametrize("model", [pair(), pair(180.0), pair(ratio=0.2, opposite=0.1)], ids=["one", "other", "mean"])
def test_a_night_with_the_other_sign_is_named_whichever_side_the_sky_takes(model):
    (fault,) = sign_faults([*night(pair(), 0), *night(pair(180.0), 1, epochs=2)], sky(model), Instrument())
    assert "the phases of the night 2023-02-26 (MJD 60001.10) fit with the other sign" in fault and "data.mjd" in fault


def test_an_instrument_with_the_other_sign_is_named_before_its_night():
    blocks = [*night(pair(), 0), *night(pair(180.0), 1, epochs=2, instrument="odd")]
    (fault,) = sign_faults(blocks, sky(pair()), Instrument())
    assert "the phases of odd fit with the other sign" in fault and "data.instruments" in fault


def test_offsets_of_the_phases_of_a_symmetric_source_have_no_sign():
    blocks = [block for number in range(4) for block in night(pair(ratio=0.002), number)]
    for number, block in enumerate(blocks[1::2]):
        block.value[:] += np.random.default_rng(number).normal(0, 0.05, (len(block.rows), 1))
    assert not sign_faults(blocks, sky(pair(ratio=0.002)), Instrument())


@pytest.mark.parametrize("instrument", [Instrument(), Instrument({"MADE H/v2": ErrorSizes(factor=2, gain=0.05)})])
@pytest.mark.parametrize("turn", [1.75, -1.0])
def test_a_turned_night_is_named_with_its_angle_from_the_mean_sky(turn, instrument):
    blocks = [*night(pair(), 0), *night(pair(turn), 1), *night(pair(), 2)]
    (fault,) = turn_faults(blocks, sky(pair(turn / 3)), instrument)
    assert "the nights disagree: in the night 2023-02-26" in fault
    assert float(re.search(r"about (\S+) degrees", fault)[1]) == pytest.approx(turn, abs=0.2)


def test_data_with_no_dates_are_one_night():
    blocks = [replace(block, mjd=block.mjd * np.nan) for block in [*night(pair(), 0), *night(pair(180.0), 1)]]
    assert not sign_faults(blocks, sky(pair()), Instrument()) + turn_faults(blocks, sky(pair()), Instrument())
