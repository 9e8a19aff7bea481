"""Each reason for a poor verdict, on a known sky and data made to have that fault."""

from dataclasses import replace
from pathlib import Path

import pytest

from painter_cli.assessment.fit_faults import calibration_faults, fit_faults, outlier_cautions
from painter_cli.assessment.image_faults import image_faults
from painter_cli.assessment.misfits import Grouping, squares_of
from painter_cli.assessment.nights import sign_faults
from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.instrument import ErrorSizes, Instrument
from painter_cli.model.prediction import predict
from painter_cli.oifits.measurements import InputFile
from tests.made import BINARY, image_of, observed, solved, stars

GRID = Grid(64, 0.4)
SCENE = stars(sigma=0.5)


def sky(parts=BINARY, sigma=0.5):
    return solved([image_of(parts, GRID, sigma)] * 6, GRID, choose_planes(observed(), "native"))


def of_image(blocks=None, error=None, **options):
    return image_faults(sky(**options), blocks or observed(), error)


def of_fit(blocks):
    squares = squares_of(blocks, predict(blocks, sky().visibility), Instrument())
    files = [InputFile(Path(name), "") for name in ("first.oifits", "second.oifits")]
    return fit_faults(squares, sky().layout.planes, Grouping(blocks, files)), outlier_cautions(squares)


def test_a_sound_cube_draws_no_remark():
    assert (of_image(), of_image(error=0.09), of_fit(observed(SCENE))) == ([], [], ([], []))


@pytest.mark.parametrize(
    ("case", "reason"),
    [
        ({"parts": [(0.85, 0, 0), (0.15, 12.4, 0)]}, "edge of the field"),
        ({"blocks": observed(epochs=1)}, "10 distinct baselines"),
        ({"blocks": observed(epochs=1) * 3}, "10 distinct baselines"),
        ({"blocks": observed(epochs=2), "sigma": 3.5}, "resolution elements"),
        ({"blocks": [replace(made, uv=made.uv * [1, 0.05]) for made in observed(epochs=8)]}, "along one line"),
        ({"blocks": observed()[:1]}, "no phases"),
        ({"blocks": observed(stars([(0, 0, 0)]))}, "no V2 stands out"),
        ({"error": 0.12}, "the estimated error is 12%"),
    ],
)
def test_each_fault_of_the_image(case, reason):
    (fault,) = of_image(**case)
    assert reason in fault


def test_a_bad_fit_names_the_file_that_causes_it():
    good, bad = observed(SCENE), [replace(made, file=1) for made in observed(SCENE, seed=5, epochs=2)]
    bad[1].value[:] += 0.2
    ((fault,), _) = of_fit(good + bad)
    assert "the fit is bad: T3PHI" in fault and "second.oifits" in fault


def test_one_bad_plane_is_a_fault_though_the_whole_fits():
    blocks = observed(SCENE, epochs=8)
    blocks[0].value[:, 2] += 0.025
    ((fault,), _) = of_fit(blocks)
    assert "from 1.59 to 1.65 um" in fault


def test_a_few_outliers_are_a_caution_and_no_fault():
    blocks = observed(SCENE)
    blocks[1].value[[0, 10, 20, 30], [0, 1, 3, 4]] += 1.0
    faults, (caution,) = of_fit(blocks)
    assert "outliers" in caution and not faults


def test_an_instrument_with_reversed_phases_is_named():
    blocks, other = observed(SCENE), replace(observed(SCENE, epochs=2)[1], instrument="odd")
    assert not sign_faults([*blocks, other], sky().visibility, Instrument())
    (fault,) = sign_faults([*blocks, replace(other, value=-other.value)], sky().visibility, Instrument())
    assert "the phases of odd fit with the other sign" in fault


def test_gains_at_their_limit_are_a_fault_unless_they_were_given():
    instrument = Instrument({"made H/v2": ErrorSizes(gain=0.15)})
    assert "too large to believe" in calibration_faults(instrument, [])[0]
    assert not calibration_faults(instrument, ["gain"])
