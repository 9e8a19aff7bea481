"""Every number that a run publishes, against the source and the instrument that the data were made from."""

import hashlib

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.assessment.bootstrap import resampled
from painter_cli.config.schema import Config
from painter_cli.grid import Grid
from painter_cli.model.binning import choose_planes
from painter_cli.model.instrument import ErrorSizes, Instrument, error_key
from painter_cli.model.layout import Layout
from painter_cli.model.problems import make_problem, solve_briefly
from painter_cli.model.samples import build_samples
from painter_cli.solver.problem import Sky
from painter_cli.solver.weights import Weights
from painter_cli.version import __version__
from tests import made
from tests.analytic import MIDDLE, NIGHT, assert_within_errors, explored, gaussian, observe, ring, sky_of, star
from tests.made import MAS, WAVE
from tests.pipeline import runs

PLACE = np.array([-13.0, 9.0])
RING = ring(diameter=12.0, width=0.25, inclination=50.0, orientation=30.0, skew=0.5, skew_angle=100.0)
SKY = sky_of(star(1.0), (RING, 0.6, (0.0, 0.0), 3.0), (star(), 0.2, PLACE, -2.0))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    observe(folder / "obs.oifits", SKY, telescopes=6, error=0.003, gain=0.04, offset_deg=1.0)
    runs.run(folder, "obs.oifits", "--threads", 1, "--write-model", *runs.sets("solver.iterations=150"))
    return folder


@pytest.fixture(scope="module")
def header(folder):
    return fits.getheader(folder / runs.CUBE)


@pytest.fixture(scope="module")
def sources(folder):
    return fits.getdata(folder / runs.CUBE, "SOURCES")


def test_the_shares_and_colours_are_those_at_mid_band(sources, header):
    assert sources["KIND"].tolist() == ["star", "ring", "star"]
    assert header["SRCWAVE"] == pytest.approx(MIDDLE)
    assert_within_errors(sources, 0, FRACTION=1 / 1.8, RATIO=1, SPECTRAL_INDEX=0, EAST=0, NORTH=0, SEPARATION=0)
    assert_within_errors(sources, 1, FRACTION=0.6 / 1.8, RATIO=0.6, SPECTRAL_INDEX=3)
    assert_within_errors(sources, 2, FRACTION=0.2 / 1.8, RATIO=0.2, SPECTRAL_INDEX=-2)


def test_the_companion_has_its_place(sources):
    assert_within_errors(sources, 2, 0.01, EAST=-13, NORTH=9, SEPARATION=np.hypot(13, 9), ANGLE=304.695)


def test_the_ring_has_its_size_tilt_and_bright_side(sources):
    assert_within_errors(sources, 1, DIAMETER=12, WIDTH=0.25, EAST=0, NORTH=0, SKEW=0.5, SKEW_ANGLE=100)
    assert_within_errors(sources, 1, INCLINATION=50, ASPECT=np.cos(np.radians(50)), ORIENTATION=30)


def test_each_value_has_an_error_and_what_does_not_apply_has_neither(sources):
    measured = set(sources.names) - {"KIND", "X", "Y", "EAST_NORTH_CORR"}
    for name in (name for name in measured if not name.endswith("_ERR")):
        np.testing.assert_array_equal(np.isfinite(sources[f"{name}_ERR"]), np.isfinite(sources[name]), name)
    for name in ("ASPECT", "ORIENTATION", "WIDTH", "SKEW", "SKEW_ANGLE", "INCLINATION"):
        assert np.isfinite(sources[name]).tolist() == [False, True, False], name
    assert np.isnan(sources["DARKENING"]).all() and np.isnan(sources["LIMB_DIAMETER"]).all()


def test_the_units_are_stated(sources):
    units = {column.name: column.unit for column in sources.columns if column.unit}
    lengths = dict.fromkeys(("EAST", "NORTH", "SEPARATION", "DIAMETER", "LIMB_DIAMETER"), "mas")
    angles = dict.fromkeys(("ANGLE", "ORIENTATION", "SKEW_ANGLE", "INCLINATION"), "deg")
    assert units == {name + tail: unit for name, unit in (lengths | angles).items() for tail in ("", "_ERR")}


def test_the_pixels_are_where_the_cube_has_the_stars(folder, sources):
    cube, offsets = runs.sky(folder / runs.CUBE)
    pixel = np.abs(offsets[0, 1, 0] - offsets[0, 0, 0])
    primary, companion = (offsets[round(sources["Y"][row]) - 1, round(sources["X"][row]) - 1] for row in (0, 2))
    np.testing.assert_allclose(companion - primary, PLACE, atol=pixel)
    for image, wave in zip(cube, WAVE / MIDDLE, strict=True):
        shares = np.array([1, 0.2 * wave**-2]) / (1 + 0.6 * wave**3 + 0.2 * wave**-2)
        found = [image[np.linalg.norm(offsets - place, axis=-1) < 1.7].sum() for place in (primary, companion)]
        np.testing.assert_allclose(found, shares, atol=0.02)


def test_a_darkened_star_has_its_limb_and_its_uniform_diameter(tmp_path):
    table = explored(observe(tmp_path / "obs.oifits", sky_of(star(6.0, 0.6)), telescopes=5, error=2e-4)).sources.columns
    assert table["KIND"].tolist() == ["star"]
    uniform = 6.0 * np.sqrt((1 - 7 * 0.6 / 15) / (1 - 0.6 / 3))  # as Hanbury Brown and others gave it
    assert_within_errors(table, 0, 0.005, LIMB_DIAMETER=6.0, DIAMETER=uniform)
    assert_within_errors(table, 0, DARKENING=0.6)


def test_a_gaussian_has_its_long_axis_and_a_background_has_no_place(tmp_path):
    sky = sky_of(gaussian(3.0, 0.6, 125.0), (lambda frequency: 0.0, 0.25, (0.0, 0.0), 2.0))
    table = explored(observe(tmp_path / "obs.oifits", sky, telescopes=5, error=0.002)).sources.columns
    assert table["KIND"].tolist() == ["gaussian", "background"]
    assert_within_errors(table, 0, DIAMETER=3.0, ASPECT=0.6, ORIENTATION=125.0)
    assert_within_errors(table, 1, FRACTION=0.2, SPECTRAL_INDEX=2.0)
    assert np.isnan([table[name][1] for name in ("EAST", "NORTH", "SEPARATION", "ANGLE", "DIAMETER")]).all()


def test_the_ellipse_of_a_place_is_that_of_the_fisher_matrix(tmp_path):
    """One snapshot has a long beam. The matrix is worked out from data without noise, for the pair's five unknowns."""

    def data(east, north, ratio, index, diameter, seed=0):
        sky = sky_of(star(diameter), (star(), ratio, (east, north), index))
        with fits.open(observe(tmp_path / "obs.oifits", sky, snapshots=1, seed=seed)) as hdus:
            v2, t3 = hdus["OI_VIS2"].data, hdus["OI_T3"].data
            return np.append(v2["VIS2DATA"] / v2["VIS2ERR"], t3["T3PHI"] / t3["T3PHIERR"])

    truth = np.array([6.0, -8.0, 0.2, 0.0, 1.0])
    slopes = np.array([data(*truth + step) - data(*truth) for step in 1e-4 * np.eye(5)]) / 1e-4
    covariance = np.linalg.inv(slopes @ slopes.T)[:2, :2]
    table, errors = explored(tmp_path / "obs.oifits", "calibration.learn=false").sources.columns, covariance.diagonal()
    np.testing.assert_allclose([table["EAST_ERR"][1], table["NORTH_ERR"][1]], np.sqrt(errors), rtol=0.25)
    assert abs(correlation := covariance[0, 1] / np.sqrt(errors.prod())) > 0.2
    assert table["EAST_NORTH_CORR"][1] == pytest.approx(correlation, abs=0.1)


def test_the_keywords_describe_the_observation(folder, header):
    data = fits.getdata(folder / "obs.oifits", "OI_VIS2")
    frequency = (np.column_stack([data["UCOORD"], data["VCOORD"]]) * MAS / WAVE[:, None, None]).reshape(-1, 2)
    assert header["RESOLUT"] == pytest.approx(0.5 / np.hypot(*frequency.T).max())
    assert [header[key] for key in ("OBJECT", "CRVAL1", "CRVAL2", "INSTRUME")] == ["Test Star", 80, -20, "INS"]
    assert [header["MJD-OBS"], header["MJD-END"]] == pytest.approx([NIGHT, NIGHT + 0.015], abs=1e-6)
    assert [header["DATE-OBS"][:19], header["DATE-END"][:19]] == ["2020-05-31T02:24:00", "2020-05-31T02:45:36"]
    assert [header["CRVAL3"], header["CDELT3"]] == pytest.approx([1.5e-6, 0.06e-6])
    assert [header["NDATAV2"], header["NDATAT3"]] == [4 * 15 * 6, 4 * 20 * 6]
    for key, turn in (("BMAJ", 0), ("BMIN", 90)):  # Near its peak the dirty beam falls as the Gaussian does.
        angle = np.radians(header["BPA"] + turn)
        step = 0.01 * header[key] * 3600e3 * np.array([np.sin(angle), np.cos(angle)])
        assert 1 - np.cos(2 * np.pi * frequency @ step).mean() == pytest.approx(4e-4 * np.log(2), rel=0.002)
    assert header["BMAJ"] > header["BMIN"]
    digest = hashlib.sha256((folder / "obs.oifits").read_bytes()).hexdigest()
    assert fits.getdata(folder / runs.CUBE, "INPUTS")["SHA256"].tolist() == [digest]


def test_the_keywords_describe_the_run(header):
    assert [header[key] for key in ("QUALITY", "SRCQUAL", "VARIABLE", "NITER")] == ["good", "good", False, 150]
    assert [header[key] for key in ("PNTRFMT", "PNTRVER", "CREATOR")] == [1, __version__, f"painter {__version__}"]
    assert header["SMEARFIT"] and header["SMEARING"] == pytest.approx(1, abs=0.15)
    assert 0 < header["CONTRAST"] < 0.02 and 0 < header["IMGERR"] < 0.1
    # The fringes of a companion at that radius turn by about half a cycle from one channel to the next.
    assert header["CONTRRAD"] == pytest.approx(2 * MIDDLE / 0.06e-6 * header["RESOLUT"], rel=0.03)
    assert not {"SHOWNMJD", "CHI2VIS", "CHICAVIS", "NDATAVIS"} & set(header)


@pytest.mark.parametrize(
    ("table", "column", "error", "key"),
    [("OI_VIS2", "VIS2DATA", "VIS2ERR", "V2"), ("OI_T3", "T3PHI", "T3PHIERR", "T3")],
)
def test_the_chi_squares_are_those_of_the_written_model(folder, header, table, column, error, key):
    data = fits.getdata(folder / "obs.cube.model.oifits", table)
    misses = (data[f"NS_MODEL_{column}"] - data[column] + 180) % 360 - 180
    assert header[f"CHI2{key}"] == pytest.approx(np.mean((misses / data[error]) ** 2), rel=1e-3)
    assert header[f"CHI2{key}"] > 3 and header[f"CHICA{key}"] == pytest.approx(1, abs=0.3)


def test_the_calibration_errors_are_the_instrument_s(folder):
    v2, t3phi = fits.getdata(folder / runs.CUBE, "CALIBRATION")
    assert [v2["GAIN"], t3phi["OFFSET"]] == pytest.approx([0.04, 1.0], rel=0.3)
    assert [v2["ERROR_FACTOR"], t3phi["ERROR_FACTOR"], v2["LOST_ROWS"]] == pytest.approx([1, 1, 0], abs=0.25)
    assert v2["ASSUMED"] == t3phi["ASSUMED"] == ""


def test_the_solver_s_image_fits_the_data_once_it_is_smeared():
    """The companion is in the image here, and the channels are so wide that they hide up to a third of its fringes."""
    grid, parts, wave = Grid(48, 0.7), ((0.7, 0.0, 0.0), (0.3, 10.5, -7.0)), np.array([1.55e-6, 1.75e-6])
    stretches = 1 + np.multiply.outer(np.linspace(-0.45, 0.45, 10), 0.2e-6 / wave)[..., None, None]

    def smeared(scene):
        return lambda frequency: np.mean([scene(frequency * stretch) for stretch in stretches], axis=0)

    blocks = made.observed(smeared(made.stars(parts, 0.7)), wave, 0.002, telescopes=6)
    layout = Layout(grid, choose_planes(blocks, 2), instrument=Instrument(smearing=1.0))
    start = Sky(np.array([made.image_of(parts, grid, 0.7)] * 2, np.float32), np.zeros((2, 0)))
    cube = solve_briefly(make_problem(blocks, layout, Config()), Weights(sparsity=0.1), start, 300).cube
    pixels = np.stack(np.meshgrid(grid.east, grid.north), axis=-1).reshape(-1, 2)

    def direct_sum(frequency):
        return np.einsum("rclp,cp->rcl", np.exp(-2j * np.pi * frequency @ pixels.T), cube.reshape(2, -1))

    model = made.block("v2", blocks[0].uv, wave, smeared(direct_sum)).value
    assert np.mean(((model - blocks[0].value) / 0.002) ** 2) < 2


def test_what_oi_corr_shares_is_part_of_each_error_bar():
    loadings = np.full((1, len(WAVE), 1), 0.8)
    blocks = [made.block("v2", made.coverage()[0][:1], error=0.01, loadings=loadings)]
    v2 = build_samples(blocks, choose_planes(blocks, 1)).v2
    terms = v2.nuisance.columns(v2.value)
    np.testing.assert_allclose(np.diag(1 / v2.weight) + terms @ terms.T, 1e-4 * (0.64 + 0.36 * np.eye(len(WAVE))))


def test_the_bootstrap_draws_afresh_the_gains_that_the_image_has_absorbed():
    blocks = made.observed(epochs=20)
    instrument = Instrument({error_key(blocks[0]): ErrorSizes(gain=0.1)})
    samples = build_samples(blocks, choose_planes(blocks, 1), instrument)
    gains = (resampled(samples, (0.0, 0.25), np.random.default_rng(0)).v2.value / samples.v2.value).reshape(200, -1)
    np.testing.assert_allclose(gains, gains[:, :1] * np.ones(len(WAVE)))
    assert gains.std() == pytest.approx(0.1 * 0.25**0.5, rel=0.15)


def test_a_resolved_star_that_is_given_as_a_point_leaves_the_rest_to_the_image(tmp_path, sample_data):
    runs.run(tmp_path, sample_data / "star_ring.oifits", "--set", "image.point_source=true", "-o", runs.CUBE)
    header = fits.getheader(tmp_path / runs.CUBE)
    assert header["QUALITY"] == "good" and header["CHI2V2"] < 1.2
