"""What the instruments' pipelines write, and the table of rules that knows it."""

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.config.schema import DataConfig
from painter_cli.errors import ConfigError, InputError
from painter_cli.oifits import pipelines
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.read import read_oifits
from painter_cli.oifits.survey import survey
from painter_cli.products.model_oifits import write_model
from painter_cli.selection.observation import load_observation
from tests.oifits.handmade import WAVE, add_column, amplitudes, binary, save, table, visibility

N_BAND, L_BAND = WAVE * 6, WAVE * 2.2
VERSION = "ESO PRO REC1 PIPE ID"
MATISSE = {"INSTRUME": "MATISSE", "TELESCOP": "ESO-VLTI-A1234"}


def headed(hdus, cards):
    hdus[0].header.update({f"HIERARCH {key}" if len(key) > 8 else key: value for key, value in cards.items()})
    return hdus


@pytest.fixture
def load(tmp_path):
    def run(*files, **keys):
        paths = [save(hdus, tmp_path / f"{index}.fits") for index, hdus in enumerate(files)]
        return load_observation(paths, DataConfig(**keys))

    return run


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ({"INSTRUME": "MIRCX", "FILETYPE": "OIFITS"}, "FILETYPE = OIFITS"),
        ({"INSTRUME": "MYSTIC", "FILETYPE": "OIFITS_SCI_TF"}, "FILETYPE = OIFITS_SCI_TF"),
        ({"INSTRUME": "MIRCX", "FILETYPE": "OIFITS_CALIBRATED"}, ""),
        ({"INSTRUME": "MIRCX"}, ""),
        ({"INSTRUME": "ANOTHER", "FILETYPE": "OIFITS"}, ""),
        ({"DATAMODL": "AmiOIModel", "S_AMIANA": "COMPLETE"}, "S_AMINOR"),
        ({"S_AMIANA": "COMPLETE", "S_AMINOR": "SKIPPED"}, "S_AMINOR"),
        ({"DATAMODL": "AmiOIModel", "S_AMIANA": "COMPLETE", "S_AMINOR": "COMPLETE"}, ""),
        ({"TELESCOP": "JWST", "INSTRUME": "NIRISS"}, ""),
        ({"ESO PRO CATG": "SCIENCE_REDUCED_FILTERED"}, "SCIENCE_REDUCED_FILTERED"),
        ({"ESO PRO CATG": "SCIENCE_CALIBRATED"}, ""),
    ],
)
def test_a_raw_product_is_a_fault_that_names_its_keyword(load, cards, cause):
    observation = load(headed(binary()[:5], cards))
    assert len(observation.faults) == len(observation.warnings) == bool(cause)
    assert cause in "".join(observation.warnings)
    assert survey(observation.files[0]).raw == bool(cause)


def test_a_raw_file_is_not_joined_to_its_calibrated_twin(load):
    raw = headed(binary(), {"INSTRUME": "MIRCX", "FILETYPE": "OIFITS"})
    raw["OI_VIS2"].data["VIS2DATA"] *= 0.6
    observation = load(raw, binary())
    assert {block.file for block in observation.blocks} == {1} and not observation.faults
    assert any("0.fits: is left out" in warning for warning in observation.warnings)


@pytest.mark.parametrize(
    ("version", "wave", "mended", "doubt"),
    [
        ("1.7.5", N_BAND, False, "before version 2.0.0"),
        ("", N_BAND, False, "names no version"),
        ("1.7.5", N_BAND, True, ""),
        ("2.0.0", N_BAND, False, ""),
        ("10.1.0", N_BAND, False, ""),
        ("2.0.2", N_BAND, True, "has not needed"),
        ("1.7.5", L_BAND, False, ""),
        ("1.7.5", L_BAND, True, "only MATISSE's N band"),
    ],
)
def test_a_doubtful_sign_is_warned_of_and_never_guessed(load, version, wave, mended, doubt):
    hdus = headed(binary(wave=wave)[:5], MATISSE | ({VERSION: f"matisse/{version}"} if version else {}))
    hdus["OI_T3"].header.update({"PFLIP": True} if mended else {})
    observation = load(hdus)
    assert [doubt in text and "data.t3phi_sign" in text for text in observation.warnings] == [True] * bool(doubt)
    np.testing.assert_allclose(observation.blocks[1].value, np.radians(hdus["OI_T3"].data["T3PHI"]))
    assert "t3phi_sign" not in "".join(load(hdus, use=("v2",)).warnings)


def test_t3phi_sign_gives_back_the_sky_and_the_model_file_keeps_the_file_s_sign(load, tmp_path):
    hdus = headed(binary(wave=N_BAND, noise=0), {VERSION: "matisse/1.7.5"})
    hdus["OI_T3"].data["T3PHI"] *= -1
    observation = load(hdus, t3phi_sign=-1)
    _, closure, differential = observation.blocks
    truth = np.prod([visibility(closure.uv[:, leg], N_BAND) for leg in range(3)], axis=0)
    np.testing.assert_allclose(closure.value, np.angle(truth), atol=1e-12)
    assert differential.sign == 1 and "t3phi_sign" not in "".join(observation.warnings)

    def sky(frequency, wave, width, mjd):
        return (1 + 0.2 * np.exp(-2j * np.pi * frequency @ [14.0, -6.0])) / 1.2

    write_model(tmp_path / "model.fits", observation, sky)
    written = fits.getdata(tmp_path / "model.fits", "OI_T3")
    fainter = binary(wave=N_BAND, noise=0, ratio=0.2)["OI_T3"].data["T3PHI"]
    np.testing.assert_allclose(written["NS_MODEL_T3PHI"], -fainter, atol=1e-6)
    assert "1.fits: data.t3phi_sign = -1 also turns" in "".join(load(hdus, binary(), t3phi_sign=-1).warnings)


BINNING = {"ESO PRO REC1 PARAM1 NAME": "x", "ESO PRO REC1 PARAM2 NAME": "spectralBinning"}


@pytest.mark.parametrize(
    ("cards", "wave", "steps", "true_steps"),
    [
        (MATISSE | BINNING | {"ESO PRO REC1 PARAM2 VALUE": "11"}, L_BAND, 1, 11),
        (MATISSE | BINNING | {"ESO PRO REC1 PARAM2 VALUE": "1"}, L_BAND, 1, 1),
        (MATISSE, L_BAND, 1, 5),
        (MATISSE, N_BAND, 1, 7),
        (MATISSE | BINNING | {"ESO PRO REC1 PARAM2 VALUE": "5"}, L_BAND, 3.5, 3.5),
        ({"INSTRUME": "MATISSE", "TELESCOP": "VLTI"}, L_BAND, 1, 1),
    ],
)
def test_matisse_s_channels_are_widened_only_where_eff_band_is_the_step(load, cards, wave, steps, true_steps):
    hdus, step = headed(binary(name="MATISSE", wave=wave), cards), wave[1] - wave[0]
    hdus["OI_WAVELENGTH"].data["EFF_BAND"] = steps * step
    for block in load(hdus).blocks:
        np.testing.assert_allclose(block.relative_width, true_steps * step / wave)


def flux_calibrated(transfer, total=True, unit="Jy"):
    hdus = amplitudes("correlated flux", 20.0, unit, keep_v2=True, name="MATISSE")
    hdus["OI_VIS2"].data["VIS2DATA"] *= transfer
    flux = table("OI_FLUX", {"INSNAME": "MATISSE", "CALSTAT": "U"}, TARGET_ID=[1], FLUXDATA=[[20.0] * 12])
    flux.columns["FLUXDATA"].unit = "Jy"
    return headed([*hdus, *[flux] * total], {"ESO PRO CATG": "TARGET_FLUXCAL_INT"})


@pytest.mark.parametrize(("transfer", "column"), [(1.0, "v2"), (0.6, "visamp")])
def test_visamp_replaces_the_v2_that_a_flux_calibration_left_raw(load, transfer, column):
    observation = load(flux_calibrated(transfer))
    (block,) = (block for block in observation.blocks if block.kind == "v2")
    assert (block.amplitude, len(observation.warnings)) == (column, column == "visamp")
    np.testing.assert_allclose(block.value, np.abs(visibility(block.uv[:, 0], WAVE)) ** 2, atol=1e-5)
    assert [spectrum.calibrated for spectrum in observation.spectra] == [True]


def test_v2_that_cannot_be_checked_is_warned_of(load):
    assert "VISAMP is used in its place" in "".join(load(flux_calibrated(0.6, total=False)).warnings)
    assert "no VISAMP in janskys" in "".join(load(flux_calibrated(0.6, unit=None)).warnings)


@pytest.mark.parametrize(("name", "error"), [("GRAVITY_SC", 0.0002), ("PIONIER_Pnat(1.5/1.7)", 0.0035), ("NEW", 0.005)])
def test_each_block_has_the_error_of_its_wavelength_scale(load, name, error):
    assert {block.wavelength_error for block in load(binary(name=name)).blocks} == {error}


def test_an_observatory_can_add_a_rule_and_is_told_of_a_wrong_one(load, tmp_path, monkeypatch):
    rules = pipelines.RULES.read_text() + "[[rule]]\nwhen.STAGE = 'l[01]'\n"
    for name, fact in (("right.toml", 'raw = "STAGE = {STAGE}"'), ("wrong.toml", "raw = true")):
        (tmp_path / name).write_text(rules + fact)
    monkeypatch.setattr(pipelines, "RULES", tmp_path / "right.toml")
    assert "uncalibrated (STAGE = L1)" in load(headed(binary(), {"STAGE": "L1"})).warnings[0]
    monkeypatch.setattr(pipelines, "RULES", tmp_path / "wrong.toml")
    with pytest.raises(ConfigError, match=r"wrong\.toml: a rule cannot be read: raw = True"):
        load(binary())


@pytest.mark.parametrize(
    ("given", "frame", "warned"),
    [("TOPOCENTR", "TOPOCENT", 0), ("barycent", "BARYCENT", 0), ("LSRK", "LSRK", 0), ("MARS", "TOPOCENT", 1)],
)
def test_specsys_is_kept_in_the_standard_s_spelling(load, given, frame, warned):
    observation = load(headed(binary()[:5], {"SPECSYS": given}))
    assert (observation.frame, len(observation.warnings)) == (frame, warned)


def test_files_in_different_frames_are_warned_of(load):
    observation = load(binary(mjd=59001.0)[:4], headed(binary()[:5], {"SPECSYS": "BARYCENT"}))
    assert observation.frame == "BARYCENT" and "different frames" in observation.warnings[0]


@pytest.mark.parametrize(("true", "false"), [(1, 0), (255, 0), (ord("T"), 0), (ord("1"), ord("0"))])
def test_flags_stored_as_other_bytes_than_t_and_f(tmp_path, true, false):
    hdus = binary()[:4]
    hdus["OI_VIS2"].data["FLAG"][:, -2:] = True
    path = save(hdus, tmp_path / "obs.fits")
    path.write_bytes(path.read_bytes().replace(b"F" * 10 + b"TT", bytes([false] * 10 + [true] * 2)))
    write_model(tmp_path / "model.fits", load_observation([path], DataConfig()), lambda _, wave, *rest: wave * 0j + 1)
    for contents in (read_oifits(path), survey(InputFile(path, "")), read_oifits(tmp_path / "model.fits")):
        assert contents.tables[0].block.usable.tolist() == [[True] * 10 + [False] * 2] * 12


def in_unit(unit, metres, names=("UCOORD", "VCOORD", "U1COORD", "V1COORD", "U2COORD", "V2COORD")):
    hdus = binary()
    for hdu in hdus[3:]:
        for name in set(names) & set(hdu.columns.names):
            add_column(hdus, hdu.name, fits.Column(name, "D", unit, array=hdu.data[name] / metres))
    return hdus


@pytest.mark.parametrize(("unit", "metres"), [("km", 1e3), ("cm", 1e-2), ("METERS", 1)])
def test_baselines_follow_their_tunit(load, unit, metres):
    for block, plain in zip(load(in_unit(unit, metres)).blocks, load(binary()).blocks, strict=True):
        np.testing.assert_allclose(block.uv, plain.uv, atol=1e-9)


def test_baselines_in_an_unknown_or_doubtful_unit_are_refused(load):
    with pytest.raises(InputError, match="TUNIT of UCOORD is 'Mlambda'"):
        load(in_unit("Mlambda", 1.6))
    with pytest.raises(InputError, match="only some of UCOORD, VCOORD have a TUNIT"):
        load(in_unit("km", 1e3, ["UCOORD"]))
