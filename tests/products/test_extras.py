import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from astropy import units, wcs
from astropy.io import fits

from painter_cli.assessment.beam import Beam
from painter_cli.config.schema import OutputConfig
from painter_cli.errors import ConfigError, InputError
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Spectrum
from painter_cli.products.cube import read_cube, write_cube
from painter_cli.products.extras import plan_extras
from tests.products.scenes import binary, even_planes, observation, outflow

PLANES = binary().planes
LINE = {"line_um": (2.163, 2.169)}


def spectrum(flux=(4, 3, 2, 1), wave=PLANES.wave, unit="Jy", calibrated=True):
    return Spectrum(np.array(wave), np.array(flux, float), unit, calibrated)


@pytest.fixture
def write(tmp_path):
    def run(solution, *spectra, **config):
        extras = plan_extras(OutputConfig(**config), observation(*spectra), solution.planes)
        write_cube(tmp_path / "cube.fits", solution, extras)
        return fits.HDUList.fromstring((tmp_path / "cube.fits").read_bytes())

    return run


def test_nothing_is_added_unasked(write):
    hdus = write(binary(), spectrum())
    assert [hdu.name for hdu in hdus if hdu.is_image] == ["PRIMARY"]
    assert "BUNIT" not in hdus[0].header
    np.testing.assert_array_equal(hdus[0].data, binary().cube)


def test_flux_scales_every_cube_and_leaves_out_the_background(write, tmp_path):
    cube = binary().cube
    solution = binary(sigma=cube / 10, surroundings=cube / 2, fractions={"BACKGROUND_FRACTION": np.full(4, 0.25)})
    hdus = write(solution, spectrum(), spectrum([9] * 4, unit="ADU", calibrated=False), flux="calibrated")
    for name, share in {"PRIMARY": 1, "SIGMA": 0.1, "SURROUNDINGS": 0.5}.items():
        np.testing.assert_allclose(hdus[name].data.sum(axis=(1, 2)) / share, [3, 2.25, 1.5, 0.75], rtol=1e-5)
        assert units.Unit(hdus[name].header["BUNIT"], format="fits") == units.Jy / units.pix
    back = read_cube(tmp_path / "cube.fits")
    np.testing.assert_allclose([back.cube, back.sigma], [cube, cube / 10], atol=1e-8)


def test_fine_table_is_averaged_over_each_plane(write, tmp_path):
    wave = np.arange(1.9005, 2.5, 0.001)
    table = np.column_stack([wave, np.where(abs(wave - 2.15) < 0.01, 6, 1)])
    np.savetxt(tmp_path / "s.txt", table, header="wave (um)  flux (W/m²/µm)", encoding="utf-8")
    hdus = write(binary(), flux=tmp_path / "s.txt")
    np.testing.assert_allclose(hdus[0].data.sum(axis=(1, 2)), [1, 2, 1, 1], rtol=1e-5)
    assert hdus[0].header["BUNIT"] == "W/m2/um/pixel"


def test_tables_are_interpolated_and_averaged_where_they_overlap(write):
    hdus = write(binary(), spectrum([1, 4], [1.9e-6, 2.2e-6]), spectrum([5, 5], [2.14e-6, 3e-6]), flux="calibrated")
    np.testing.assert_allclose(hdus["CHANNELS"].data["FLUX"][[0, 1, 3]], [2.5, 4.25, 5])


def test_uncalibrated_flux_comes_with_warnings(write):
    hdus = write(binary(), spectrum(unit="", calibrated=False), flux="uncalibrated")
    first, second = hdus["MESSAGES"].data["TEXT"]
    assert ("uncalibrated" in first, "output.flux_unit" in second) == (True, True)
    assert write(binary(), spectrum(unit=""), flux="calibrated", flux_unit="mJy")[0].header["BUNIT"] == "mJy/pixel"


@pytest.mark.parametrize(
    ("spectra", "cause"),
    [
        ([], "no OI_FLUX"),
        ([spectrum(calibrated=False)], "not calibrated"),
        ([spectrum(), spectrum(unit="mJy")], "differ in unit"),
        ([spectrum([1, 1], [2.0e-6, 2.28e-6])], "misses the plane at 2.35 um"),
        ([spectrum([1, -1, 1, 1])], "flux at 2.15 um is -1"),
    ],
)
def test_unusable_flux_is_refused_before_solving(spectra, cause):
    with pytest.raises(InputError, match=cause):
        plan_extras(OutputConfig(flux="calibrated"), observation(*spectra), PLANES)


@pytest.mark.parametrize(
    "config", [{"line_um": (2.1, 2.2)}, {"line_um": (1, 3)}, {"line_um": (2.1, 2.3), "line_rest_um": 2166}]
)
def test_unusable_line_is_refused_before_solving(config):
    with pytest.raises(ConfigError, match=r"output\.line_"):
        plan_extras(OutputConfig(**config), observation(), PLANES)


def test_line_without_differential_phases_warns(caplog):
    plan_extras(OutputConfig(line_um=(2.1, 2.3)), observation(kind="v2"), PLANES)
    assert "no VISPHI" in caplog.text


def test_convolved_point_is_the_beam(write):
    solution = binary(1, cube=np.zeros((1, 32, 32)), beam=Beam(2 * np.hypot(1.5, 2), 2.0, np.degrees(np.arctan(3 / 4))))
    solution.cube[0, 16, 16] = 1
    (image,) = write(solution, convolved=True)["CONVOLVED"].data
    assert image[16 + 4, 16 - 3] / image[16, 16] == pytest.approx(0.5)  # 1.5 mas East, 2 North
    assert image[16 + 4, 16 + 3] / image[16, 16] < 0.03
    assert image.sum() == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("flux", "strength"), [("calibrated", 1), ("calibrated", -0.2), ("none", 1)])
def test_line_maps_of_two_clumps(write, flux, strength):
    solution, total, line = outflow(strength=strength)
    hdus = write(solution, total, flux=flux, **LINE)
    continuum = total.flux - line.sum(axis=(1, 2))
    scale = continuum.reshape(-1, 1, 1) if flux == "none" else 1
    np.testing.assert_allclose(hdus["LINE"].data * scale, line, atol=1e-4)
    area = 2 * strength * 60 * np.sqrt(2 * np.pi) / np.mean(scale)
    assert hdus["LINE_FLUX"].data.sum() == pytest.approx(area, rel=0.01)
    velocity = hdus["VELOCITY"].data
    np.testing.assert_allclose([velocity[16, 8], velocity[10, 16], velocity[25, 25]], [150, -100, np.nan], atol=1)
    rows = hdus["PHOTOCENTRES"].data
    np.testing.assert_allclose(rows["LINE_RATIO"], line.sum(axis=(1, 2)) / continuum, atol=1e-3)
    red, blue = (rows[abs(rows["VELOCITY"] - speed).argmin()] for speed in (200, -130))
    places = [[row["LINE_EAST"], row["LINE_NORTH"]] for row in (red, blue, rows[0])]
    np.testing.assert_allclose(places, [[4, 0], [0, -3], [np.nan, np.nan]], atol=0.01)
    assert red["EAST"] == pytest.approx(4 * red["LINE_RATIO"] / (1 + red["LINE_RATIO"]), abs=0.01)
    assert ("estimated from the images" in "".join(hdus["MESSAGES"].data["TEXT"])) == (flux == "none")


def test_line_at_the_edge_of_the_band(write):
    solution, _, _ = outflow()
    velocity = write(solution, line_um=(2.163, 2.2), line_rest_um=2.166)["VELOCITY"].data
    np.testing.assert_allclose([velocity[16, 8], velocity[10, 16]], [150, -100], atol=1)


def test_rotating_disc(write, shared_data):
    truth = shared_data / "simulated" / "line_disk.truth.fits"
    cube, wave = fits.getdata(truth).astype(np.float32), fits.getdata(truth, "CHANNELS")["WAVE"]
    planes = replace(even_planes(2.163, 2.169, 24), wave=np.array(wave, float))
    solution = binary(cube=cube, planes=planes, grid=Grid(64, 0.25), beam=Beam(3.75, 2.85, 125))
    hdus = write(solution, line_um=(2.1636, 2.1684))
    ratio = cube[0, 32, 32] / cube[:, 32, 32] - 1  # the line is dark on the star
    np.testing.assert_allclose(hdus["PHOTOCENTRES"].data["LINE_RATIO"], ratio, rtol=0.2, atol=0.005)
    velocity = hdus["VELOCITY"].data
    assert velocity[38, 27] == pytest.approx(-velocity[26, 37], abs=1)
    assert velocity[38, 27] > 80


def test_validators_pass_every_extension(write, tmp_path):
    solution, total, _ = outflow()
    write(solution, total, flux="calibrated", convolved=True, **LINE)
    path = tmp_path / "cube.fits"
    assert {line.strip() for hdu in wcs.validate(str(path)) for key in hdu for line in key} <= {"No issues."}
    if not shutil.which("fitsverify"):
        pytest.skip("needs fitsverify")
    assert "0 warning(s) and 0 error(s)" in subprocess.run(["fitsverify", path], capture_output=True, text=True).stdout
