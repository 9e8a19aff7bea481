import shutil
import subprocess

import numpy as np
import oifits
import pytest
from astropy.io import fits

from painter_cli.config.schema import DataConfig
from painter_cli.errors import InputError
from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.products.model_oifits import write_model
from painter_cli.selection.observation import load_observation
from tests.made import sky_of
from tests.oifits.handmade import WAVE, add_column, amplitudes, binary, instrument, save, table, visibility

OBSERVABLES = {
    "OI_VIS2": ("VIS2DATA", "VIS2ERR"),
    "OI_T3": ("T3PHI", "T3PHIERR"),
    "OI_VIS": ("VISPHI", "VISPHIERR"),
}


def true_binary(observation, background=0.0):
    cube = np.zeros((1, 32, 32), np.float32)
    cube[0, 16, 16], cube[0, 16 - 6, 16 - 14] = 1 / 1.4, 0.4 / 1.4
    return sky_of(cube, Grid(32, 1.0), choose_planes(observation.blocks, 1), background)


def write(paths, output, **keys):
    observation = load_observation(paths, DataConfig(**keys))
    write_model(output, observation, true_binary(observation))
    return observation


def residuals(path, extname):
    value, error = OBSERVABLES[extname]
    found = [np.empty(0)]
    with fits.open(path) as hdus:
        for data in (hdu.data for hdu in hdus if hdu.name == extname):
            model, given, sigma, flag = (np.ravel(data[name]) for name in (f"NS_MODEL_{value}", value, error, "FLAG"))
            keep = np.isfinite(model) & ~flag
            found.append((model[keep] - given[keep]) / sigma[keep])
    return np.concatenate(found)


def assert_valid(path):
    assert oifits.open(str(path), quiet=True).isconsistent()
    if shutil.which("fitsverify"):
        assert "verification OK" in subprocess.run(["fitsverify", "-q", path], capture_output=True, text=True).stdout


@pytest.mark.parametrize("sign", [1, -1])
def test_the_true_image_predicts_the_data_as_given(tmp_path, sign):
    hdus, output = binary(noise=0), tmp_path / "model.oifits"
    hdus["OI_VIS"].data["VISPHI"] *= sign
    hdus["OI_T3"].data["T3PHI"][0] += 360
    write([save(hdus, tmp_path / "obs.fits")], output)
    for extname, (value, _) in OBSERVABLES.items():
        np.testing.assert_array_equal(fits.getdata(output, extname)[value], hdus[extname].data[value])
        np.testing.assert_allclose(residuals(output, extname), np.zeros(hdus[extname].data[value].size), atol=1e-3)
    data = fits.getdata(output, "OI_VIS")
    amplitude = np.abs(visibility(np.column_stack([data["UCOORD"], data["VCOORD"]]), WAVE))
    np.testing.assert_allclose(data["NS_MODEL_VISAMP"], amplitude, atol=1e-5)
    assert fits.getval(output, "PNTRSIGN", "OI_VIS") == sign
    assert_valid(output)


def test_only_used_data_have_a_model_even_in_an_earlier_model_file(tmp_path):
    hdus = binary()
    hdus["OI_VIS2"].data["VIS2ERR"][3] = 0
    first, second = tmp_path / "first.oifits", tmp_path / "second.oifits"
    write([save(hdus, tmp_path / "obs.fits")], first)
    write([first], second, wavelength_um=(1.4, 1.6), use=("v2", "t3phi"), v2_error_floor=1.0)
    assert [len(residuals(second, extname)) for extname in OBSERVABLES] == [44, 32, 0]
    assert fits.getdata(second, "OI_VIS2")["VIS2ERR"].max() == 0.01
    assert_valid(second)


def test_background_scales_the_model(tmp_path):
    observation = load_observation([save(binary(), tmp_path / "obs.fits")], DataConfig())
    write_model(tmp_path / "model.oifits", observation, true_binary(observation, 0.5))
    data = fits.getdata(tmp_path / "model.oifits", "OI_VIS2")
    np.testing.assert_allclose(data["NS_MODEL_VIS2DATA"], data["VIS2DATA"] / 4, atol=1e-5)


def with_array(hdus, scale):
    names = ["A", "B", "C", "D"]
    header = {"ARRNAME": "ARR", "FRAME": "GEOCENTRIC", "ARRAYX": 0.0, "ARRAYY": 0.0, "ARRAYZ": 0.0}
    stations = {"STA_INDEX": range(4), "DIAMETER": np.ones(4), "STAXYZ": np.eye(4, 3) * scale}
    for hdu in hdus[3:]:
        hdu.header["ARRNAME"] = "ARR"
    return [*hdus, table("OI_ARRAY", header, TEL_NAME=names, STA_NAME=names, **stations)]


def test_names_and_ids_of_several_inputs_do_not_clash(tmp_path):
    files = [
        with_array(binary(), 1),
        with_array(binary((5, "Test Star", 80.0, -20.0), wave=WAVE[:7] * 2), 2),
        [*with_array(binary((1, "Elsewhere", 10.0, 5.0)), 1), *instrument("INS_2", WAVE * 3)],
    ]
    paths, output = [save(hdus, tmp_path / f"{n}.fits") for n, hdus in enumerate(files)], tmp_path / "model.oifits"
    before = write(paths, output, target=("Test Star",))
    assert_valid(output)
    with fits.open(output) as hdus:
        assert hdus["OI_TARGET"].data["TARGET"].tolist() == ["Test Star", "Elsewhere"]
        links = [(h.header["INSNAME"], h.header.get("ARRNAME")) for h in hdus if h.name == "OI_VIS2"]
    assert links == [("INS", "ARR"), ("INS_2", "ARR_2"), ("INS", "ARR"), ("INS_2_2", None)]
    after = load_observation([output], DataConfig(target=("Test Star",)))
    for old, new in zip(before.blocks, after.blocks, strict=True):
        np.testing.assert_array_equal(old.frequency, new.frequency)
    assert np.mean(residuals(output, "OI_T3") ** 2) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("flux", [1.0, np.linspace(20, 50, 12)])
def test_visamp_is_predicted_in_the_unit_of_the_file(tmp_path, flux):
    hdus = amplitudes("absolute") if np.isscalar(flux) else amplitudes("correlated flux", flux, "Jy")
    hdus.append(table("OI_FLUX", {"INSNAME": "INS", "CALSTAT": "C"}, TARGET_ID=[1], FLUXDATA=[np.ones(12) * flux]))
    write([save(hdus, tmp_path / "obs.fits")], tmp_path / "model.oifits")
    data = fits.getdata(tmp_path / "model.oifits", "OI_VIS")
    np.testing.assert_allclose(data["NS_MODEL_VISAMP"], data["VISAMP"], rtol=1e-5)
    assert data.columns["NS_MODEL_VISAMP"].unit == data.columns["VISAMP"].unit
    assert np.isfinite(data["NS_MODEL_VISPHI"]).all()


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.parametrize("references", [None, [0, 1, 11]])
def test_differential_visamp_is_predicted_against_its_references(tmp_path, order, references):
    hdus = amplitudes("differential", keep_v2=True, terms=0)
    hdus["OI_VIS"].header["AMPORDER"] = order
    own = references or slice(None)
    for row in hdus["OI_VIS"].data["VISAMP"]:
        row /= np.polyval(np.polyfit(1e-6 / WAVE[own], row[own], order), 1e-6 / WAVE)
    if references:
        add_column(hdus, "OI_VIS", fits.Column("VISREFMAP", "144L", array=np.tile(np.isin(range(12), own), (12, 12))))
    write([save(hdus, tmp_path / "obs.fits")], tmp_path / "model.oifits")
    data = fits.getdata(tmp_path / "model.oifits", "OI_VIS")
    np.testing.assert_allclose(data["NS_MODEL_VISAMP"], data["VISAMP"], rtol=1e-5)


@pytest.mark.parametrize("has_array", [True, False])
def test_inputs_of_both_versions_make_a_valid_file_of_version_2(tmp_path, sample_data, has_array):
    old = binary((0, "Test Star", 80.0, -20.0), vis_header={"PHITYP": "differential"})
    old["OI_T3"].data["TIME"] = 100
    draft = {"TARGET_ID": [0], "MJD": [59000.0], "INT_TIME": [1.0], "FLAG": [[False] * 12], "STA_INDEX": [0]}
    header = {"INSNAME": "INS", "DATE-OBS": "2020-05-31"}
    old.append(table("OI_FLUX", header, **draft, FLUX=np.ones((1, 12)), FLUXERR=np.ones((1, 12))))
    paths = [save(with_array(old, 1) if has_array else old, tmp_path / "old.fits"), sample_data / "line_disk.oifits"]
    output, names = tmp_path / "model.oifits", ("Test Star", "line_disk")
    before = write(paths, output, target=names)
    assert_valid(output)
    with fits.open(output) as hdus:
        assert (hdus[0].header["CONTENT"], {h.header["OI_REVN"] for h in hdus[1:] if h.name != "OI_FLUX"}) == (
            "OIFITS2",
            {2},
        )
        assert (hdus["OI_FLUX"].header["CALSTAT"], hdus["OI_FLUX"].data["FLUXDATA"].sum()) == ("U", 12)
        arrays = {hdu.header["ARRNAME"]: hdu.data for hdu in hdus if hdu.name == "OI_ARRAY"}
        assert all("FOVTYPE" in array.names and array["STA_INDEX"].min() == 1 for array in arrays.values())
        for hdu in (hdu for hdu in hdus if hdu.name in OBSERVABLES):
            assert np.isin(hdu.data["STA_INDEX"], arrays[hdu.header["ARRNAME"]]["STA_INDEX"]).all()
            assert hdu.data["TARGET_ID"].min() >= 1 and not hdu.data["TIME"].any()
            assert ("VISREFMAP" in hdu.columns.names) == (hdu.name == "OI_VIS")
    for was, now in zip(before.blocks, load_observation([output], DataConfig(target=names)).blocks, strict=True):
        assert was.phase_model == now.phase_model
        np.testing.assert_array_equal(was.stations, now.stations)


def test_a_changed_input_leaves_no_file(tmp_path):
    observation = load_observation([save(binary(), tmp_path / "obs.fits")], DataConfig())
    save(binary(seed=1), tmp_path / "obs.fits")
    with pytest.raises(InputError, match="changed"):
        write_model(tmp_path / "model.oifits", observation, true_binary(observation))
    assert [path.name for path in tmp_path.iterdir()] == ["obs.fits"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("pattern", "target"),
    [("pionier_fscma/*", ()), ("matisse_94aqr/*", ()), ("oimaging*", ()), ("oifits2_all*", ("alp_tau",))],
)
def test_public_files(shared_data, tmp_path, pattern, target):
    output = tmp_path / "model.oifits"
    observation = write(sorted((shared_data / "oifits").glob(pattern)), output, target=target)
    assert_valid(output)
    used = [observation.count(kind) for kind in ("v2", "t3phi", "visphi")]
    assert [len(residuals(output, extname)) for extname in OBSERVABLES] == used
