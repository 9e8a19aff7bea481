"""VISAMP and correlated fluxes in place of V2."""

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.errors import InputError
from tests.oifits.handmade import WAVE, add_column, amplitudes, binary, table, targets, visibility

FLUX = 20 * (WAVE / WAVE[0]) ** 3 * np.where(np.arange(12) == 5, 3, 1)  # a red source with a line, Jy


@pytest.fixture
def load(load):
    """The blocks of V2, and the warnings as one text."""

    def run(*files, **keys):
        observation = load(*files, **keys)
        return [block for block in observation.blocks if block.kind == "v2"], "\n".join(observation.warnings)

    return run


def true_v2(block):
    return np.abs(visibility(block.uv[:, 0], block.wave)) ** 2


def total_flux(flux=FLUX, unit="Jy", status="C"):
    hdu = table("OI_FLUX", {"INSNAME": "INS", "CALSTAT": status}, TARGET_ID=[1], FLUXDATA=[flux], FLUXERR=[flux / 100])
    hdu.columns["FLUXDATA"].unit = unit
    return hdu


def squared_flux(flux=FLUX, **options):
    hdus = binary(**options)
    for name in ("VIS2DATA", "VIS2ERR"):
        hdus["OI_VIS2"].data[name] *= flux**2
    return hdus


@pytest.mark.parametrize("meaning", ["absolute", None])
def test_visamp_stands_in_for_v2(load, meaning):
    (block,), warning = load(amplitudes(meaning))
    assert (block.amplitude, block.free_flux, warning) == ("visamp", False, "")
    np.testing.assert_allclose(block.value, true_v2(block), atol=1e-5)
    np.testing.assert_allclose(block.error, 2e-3 * np.sqrt(true_v2(block)), rtol=1e-4)


def test_the_square_of_a_noisy_amplitude_is_unbiased(load):
    hdus = amplitudes("absolute", wave=np.linspace(1.5e-6, 1.8e-6, 500))
    hdus["OI_VIS"].data["VISAMP"] = np.random.default_rng(0).normal(0.1, 0.1, (12, 500))
    hdus["OI_VIS"].data["VISAMPERR"] = 0.1
    assert load(hdus)[0][0].value.mean() == pytest.approx(0.01, abs=1e-3)


def test_visamp_is_left_alone_where_that_night_has_v2(load):
    assert [block.amplitude for block in load(amplitudes("absolute", keep_v2=True))[0]] == ["v2"]
    assert [block.file for block in load(amplitudes("absolute", name="INS_1"), binary(mjd=59000.1))[0]] == [1]
    assert [block.file for block in load(amplitudes("absolute"), binary(mjd=59003.0))[0]] == [0, 1]
    assert [block.file for block in load(amplitudes("absolute", name="ELSE"), binary())[0]] == [0, 1]


@pytest.mark.parametrize(("meaning", "cause"), [("differential", "nor a VISAMP"), (None, "averages to 1")])
def test_differential_amplitudes_are_no_visibilities(load, meaning, cause):
    hdus = amplitudes(meaning)
    hdus["OI_VIS"].data["VISAMP"] /= hdus["OI_VIS"].data["VISAMP"].mean(axis=1, keepdims=True)
    with pytest.raises(InputError, match=cause):
        load(hdus)


@pytest.mark.parametrize(
    "flux", [total_flux(), total_flux(FLUX * 1e3, "mJy"), total_flux(status="U")], ids=["Jy", "mJy", "MATISSE"]
)
def test_a_correlated_flux_is_divided_by_the_total_flux(load, flux):
    (block,), warning = load([*amplitudes("correlated flux", FLUX, "Jy"), flux])
    assert (block.free_flux, warning) == (False, "")
    np.testing.assert_allclose(block.value, true_v2(block), atol=1e-5)
    np.testing.assert_allclose(block.error, np.hypot(2e-3 * np.sqrt(block.value), 0.02 * block.value), rtol=1e-4)


@pytest.mark.parametrize(
    "hdus",
    [
        amplitudes("correlated flux", FLUX / 1000),
        amplitudes(None, FLUX),
        squared_flux(),
        [*amplitudes("correlated flux", FLUX), total_flux(unit="ADU", status="U")],
        [*amplitudes("correlated flux", FLUX), total_flux(FLUX / 10)],
        [*amplitudes("correlated flux", FLUX, "Jy"), total_flux(unit="W/m2/um")],
    ],
    ids=["faint", "no AMPTYP", "V2", "uncalibrated total", "total too low", "other unit"],
)
def test_without_a_total_flux_each_channel_is_scaled_and_left_free(load, hdus):
    (block,), warning = load(hdus)
    assert block.free_flux and "resolves out is unknown" in warning
    assert ("not normalised" in warning) == (block.amplitude == "v2")
    factor = block.value / true_v2(block)
    assert np.ptp(factor, axis=0).max() < 1e-4
    np.testing.assert_allclose(block.value.max(axis=0), 1, atol=0.2)


def test_all_files_of_an_instrument_share_one_scale(load):
    faint = amplitudes("correlated flux", FLUX, mjd=59001.0)
    faint["OI_VIS"].data["FLAG"] = (faint["OI_VIS"].data["VISAMP"] / FLUX).max(axis=1, keepdims=True) > 0.99
    one, other = load(amplitudes("correlated flux", FLUX), faint)[0]
    assert len(other.rows) < len(one.rows)
    np.testing.assert_array_equal(one.total_flux[0], other.total_flux[0])


def test_a_stated_correlated_flux_replaces_v2_only_if_that_is_not_normalised(load):
    hdus = amplitudes("correlated flux", FLUX, keep_v2=True)
    assert [(block.amplitude, block.free_flux) for block in load(hdus)[0]] == [("v2", False)]
    hdus["OI_VIS2"].data["VIS2DATA"] *= 50
    assert [(block.amplitude, block.free_flux) for block in load(hdus)[0]] == [("visamp", True)]


def test_a_poor_calibration_or_a_wild_channel_is_no_correlated_flux(load):
    hdus = squared_flux(np.sqrt(1.3))
    hdus["OI_VIS2"].data["VIS2DATA"][:, 0] = 500
    (block,), warning = load(hdus)
    assert (block.total_flux, warning) == (None, "")


def test_the_config_overrules_the_guess(load):
    assert load(binary(), amplitudes="correlated flux")[0][0].free_flux
    assert not load(squared_flux(), amplitudes="visibility")[0][0].free_flux
    blocks, warning = load(binary(), squared_flux(mjd=59001.0))
    assert [block.free_flux for block in blocks] == [False, True] and "data.amplitudes" in warning


def test_visamp_in_janskys_is_a_flux_however_faint(load):
    hdus = amplitudes(None, 0.1)
    add_column(hdus, "OI_VIS", fits.Column("VISAMP", "12D", "Jy", array=hdus["OI_VIS"].data["VISAMP"]))
    assert load(hdus)[0][0].free_flux


def with_another_star(hdus, other):
    """Both in the same tables, the second as TARGET_ID 2."""
    joined = [hdus[0], targets((1, "Test Star", 80.0, -20.0), (2, "Other", 200.0, 10.0)), hdus[2]]
    for hdu in hdus[3:]:
        both = fits.BinTableHDU.from_columns(hdu.columns, hdu.header, nrows=2 * len(hdu.data))
        for name in hdu.columns.names:
            both.data[name][len(hdu.data) :] = 2 if name == "TARGET_ID" else other[hdu.name].data[name]
        joined.append(both)
    return joined


@pytest.mark.parametrize(
    ("sound", "bad"),
    [
        (binary(), squared_flux()),
        (amplitudes("correlated flux", FLUX, keep_v2=True), squared_flux()),
        (amplitudes(None), amplitudes(None, FLUX)),
    ],
    ids=["V2", "V2 beside a flux", "VISAMP"],
)
def test_another_star_s_bad_amplitudes_leave_this_star_s_alone(load, sound, bad):
    hdus = with_another_star(sound, bad)
    (block,), warning = load(hdus, target=("Test Star",))
    assert (block.free_flux, warning) == (False, "")
    np.testing.assert_allclose(block.value, true_v2(block), atol=1e-5)
    assert load(hdus, target=("Other",))[0][0].free_flux
