"""Data that would give a wrong image with no sign of trouble."""

import numpy as np
import pytest

from tests.oifits.handmade import WAVE, binary, instrument, table


def test_raw_data_are_a_fault_only_if_they_are_used(load):
    raw = binary(mjd=59010.0)
    raw[0].header["HIERARCH ESO PRO CATG"] = "TARGET_OIDATA_RAW"
    (fault,) = load(binary(), raw).faults
    assert "uncalibrated" in fault and "1.fits" in fault
    assert not load(binary(), raw, mjd=(58999, 59001)).faults


@pytest.mark.parametrize(("error_deg", "blind"), [(3000, True), (150, True), (60, False)])
def test_phases_with_huge_errors_are_a_fault(load, error_deg, blind):
    hdus = binary()[:5]
    hdus["OI_T3"].data["T3PHIERR"] = error_deg
    assert any("no usable phases" in fault for fault in load(hdus).faults) == blind


@pytest.mark.parametrize(("factor", "span"), [(1000, "1500 to 1800 um"), (0.001, "0.0015 to 0.0018 um")])
def test_a_wavelength_far_from_the_infrared_is_named(load, factor, span):
    (warning,) = load(binary(wave=WAVE * factor)[:5]).warnings
    assert span in warning


def test_a_dark_channel_does_not_outweigh_all_the_others(load):
    hdus = binary()
    for name in ("VIS2DATA", "VIS2ERR"):
        hdus["OI_VIS2"].data[name][:3, 0] *= [1e-21, 1e-21, 1e21]
    block = load(hdus).blocks[0]
    assert (block.usable.sum(), np.ptp(block.error[block.usable])) == (141, 0)


@pytest.mark.parametrize("power", [1, -1])
def test_visphi_errors_that_shrink_toward_a_null_are_raised(load, power):
    hdus = binary(noise=0)
    v2 = hdus["OI_VIS2"].data["VIS2DATA"]
    given = hdus["OI_VIS"].data["VISPHIERR"] = 0.01 * np.sqrt(v2) ** power
    observation = load(hdus)
    block = observation.blocks[-1]
    np.testing.assert_allclose(block.file_error, np.radians(given))
    np.testing.assert_allclose(block.error, 0.01 / (2 * v2) if power > 0 else np.radians(given))
    assert len(observation.warnings) == (power > 0)


@pytest.mark.parametrize("keys", [{"instruments": ("INS",)}, {"mjd": (58999, 59001)}])
@pytest.mark.parametrize("status", ["C", "U"])
def test_a_calibrated_spectrum_serves_whoever_took_it_and_when(load, keys, status):
    def flux(name, mjd, level):
        return table("OI_FLUX", {"INSNAME": name, "CALSTAT": status}, TARGET_ID=[1], MJD=[mjd], FLUXDATA=[[level] * 12])

    hdus = [*binary(), instrument("SPECTROGRAPH")[0], flux("SPECTROGRAPH", 58000.0, 7.0)]
    assert [spectrum.flux[0] for spectrum in load(hdus, **keys).spectra] == [7] * (status == "C")
    assert [spectrum.flux[0] for spectrum in load([*hdus, flux("INS", 59000.0, 5.0)], **keys).spectra] == [5]
