"""What the log says of the scope of its numbers, and of motion."""

import numpy as np

from painter_cli.pipeline.narrate import tell_outcome
from painter_cli.products.log import collect_log
from tests.products.scenes import moving_pair, observation


def told(**changes):
    with collect_log() as log:
        tell_outcome(moving_pair(smearing=1.0, **changes), observation(), 0)
    return log.text


def test_the_log_states_errors_limits_priors_and_positions():
    calibration = dict.fromkeys(("ERROR_FACTOR", "GAIN", "TILT", "OFFSET", "CORRELATED", "LOST_ROWS"), np.zeros(2))
    calibration |= {"INSTRUMENT": np.array(["A", "B"]), "KIND": np.array(["v2", "v2"])}
    calibration["ASSUMED"] = np.array(["GAIN TILT", ""])
    limits = {"contrast_limit": 0.004, "contrast_radius": 42.0, "sources_wave": 2.2e-6, "image_error": 0.052}
    text = told(calibration=calibration, smearing_measured=False, **limits)
    for words in (
        "(IMGERR) is 5.2 %",
        "out to 42 mas",
        "those at 2.2 um",
        "leave out that of the wavelength scale",
        "GAIN, TILT of V2 of A.",
        "smearing is assumed",
        "Variable: yes",
        "show MJD 60001.2500 (2023-02-26)",
        "MJD 60003.5000, source 3: East 2.000 +- 0.020, North 5.000 +- 0.010, separation 5.385 +- 0.015",
    ):
        assert words in text
    assert text.count("Only the prior") == 1 and text.count("source 3:") == 3 and text.endswith("Quality: good.\n")


def test_the_log_makes_no_caveat_that_does_not_apply():
    config = '[sources]\nwavelength_relative_error = "auto"'
    text = told(config=config, smearing_measured=True, variable=False, epochs={}, shown_mjd=None)
    assert "Variable: no" in text
    assert not any(words in text for words in ("wavelength scale", "assumed", "MJD", "IMGERR"))
