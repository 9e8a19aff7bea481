import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from PIL import Image

from painter_cli import __version__
from painter_cli.assessment.beam import Beam
from painter_cli.config.schema import Config, OutputConfig
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Target
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import plan_extras
from painter_cli.products.observed import Observed
from painter_cli.products.report import thumbnail_png, write_report
from painter_cli.products.report.advice import advice
from painter_cli.products.report.methods import BIBTEX
from painter_cli.products.report.regions import brightest_regions
from tests.products.scenes import binary, fit_points, observation, outflow, spot, star_in_ring, two_sources


def brightness(png):
    return np.array(Image.open(io.BytesIO(png)).convert("RGB"), int).sum(axis=2)


def report(folder, solution, extras=None):
    write_cube(folder / "cube.fits", solution, extras)
    write_report(folder / "cube.html", folder / "cube.fits")
    return (folder / "cube.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def full_page(tmp_path_factory):
    solution, spectrum, line = outflow()
    config = OutputConfig(flux="calibrated", line_um=(2.163, 2.169))
    solution = replace(
        solution,
        target=Target("β <script>alert(1)</script> $x^$", 0, 0),
        fit=solution.fit | {"visphi": fit_points(50, solution.planes)},
        sigma=np.full_like(solution.cube, 1e-3),
        surroundings=line / 3,
        fractions={"POINT_FRACTION": np.full(21, 0.6), "BACKGROUND_FRACTION": np.full(21, 0.1)},
        faults=("9% of the flux lies at the edge",),
        observed=Observed((57000.2, 57003.9), "<i>GRAVITY</i>", "VLTI"),
        sources=two_sources(),
        contrast_limit=0.004,
        calibrated_chi2={"v2": 0.97},
        calibration={"INSTRUMENT": np.array(["<i>"]), "GAIN": np.array([0.042]), "LOST_ROWS": np.array([3])},
        misfits={"NAME": np.array(["2014-12-09"]), "CHI2": np.array([12.3])},
        warnings=("<b>few</b> data",),
    )
    return report(
        tmp_path_factory.mktemp("page"), solution, plan_extras(config, observation(spectrum), solution.planes)
    )


@pytest.mark.parametrize("size", [32, 900])
def test_thumbnail_has_east_left_and_north_up_and_loses_no_star(tmp_path, size):
    cube = np.zeros((1, size, size))
    cube[0, -3, 2], cube[0, 2, -3] = 0.7, 0.3
    write_cube(tmp_path / "cube.fits", binary(1, size, cube=cube))
    picture = brightness(thumbnail_png(tmp_path / "cube.fits"))
    assert picture.shape == (128, 128)
    assert picture[:20, :20].max() > picture[-20:, -20:].max() > 0 == picture[:64, 64:].max()


def test_thumbnail_shows_the_ring_around_a_star(tmp_path):
    write_cube(tmp_path / "cube.fits", star_in_ring())
    assert (brightness(thumbnail_png(tmp_path / "cube.fits")) > 400).mean() > 0.05


def test_regions_are_the_two_stars_with_their_spectra():
    star, companion = brightest_regions(binary(beam=Beam(3.2, 3.2, 0)))
    assert [(region.row, region.column) for region in (star, companion)] == [(16, 16), (22, 6)]
    np.testing.assert_allclose(companion.share, np.linspace(0.2, 0.4, 4), rtol=0.05)


def test_large_star_leaves_a_region_for_its_faint_companion():
    grid = Grid(32, 0.5)
    cube = 0.97 * spot(grid, -2, -2, 1.8) + 0.03 * spot(grid, 5, 5, 0.8)
    companion = brightest_regions(binary(1, cube=cube[np.newaxis]))[1]
    assert (grid.east[companion.column], grid.north[companion.row]) == (5, 5)


def test_page_has_every_part_and_needs_nothing_else(full_page):
    for words in ("Surroundings", "Velocity", "Photocentres", "uv coverage", "Differential", "Flux (Jy)", ">poor<"):
        assert words in full_page
    for words in ("lies at the edge", "<code>image.size</code>", "size = 32", "ab" * 32, "2014-12-09 to 2014-12-12"):
        assert words in full_page
    assert set(re.findall(r'(?:src|href)="(.{5})', full_page)) == {"data:"} and "http" not in full_page


def test_page_shows_the_sources_and_the_calibration(full_page):
    assert "<th>East (mas)</th><td>0</td><td>5.012 ± 0.012</td>" in full_page and "Skew" not in full_page
    for words in ("<td>4.2</td><td>3</td>", "<td>2014-12-09</td><td>12.3</td>", "0.97 after calibration", "0.004."):
        assert words in full_page


def test_the_methods_paragraph_describes_this_cube(tmp_path):
    config = '[regularization]\ntotal_variation = 0.05\nspatial = 0.0\nchromatic = "auto"\ntune = true\n'
    solution = binary(config=config, observed=Observed((57000.2, 57000.3), "PIONIER"), calibrated_chi2={"v2": 0.97})
    text = re.search('id="methods">(.*)</p>', report(tmp_path, solution))[1]
    resolution = 0.5 / max(np.hypot(*fit.frequency.T).max() for fit in solution.fit.values())
    for words in (
        f"HD 1 with painter {__version__}",
        "200 squared visibilities and 120 closure phases from PIONIER (2014-12-09).",
        "4 planes covering 2 to 2.4 µm",
        f"is {resolution:.3g} mas",
        "100 iterations of ADMM, under positivity and total variation (weight 0.05).",
        "1.05 for the squared visibilities and 1.50 for the closure phases (0.97 once",
    ):
        assert words in text
    assert "poor" not in text


def test_the_report_and_the_citation_file_cite_one_paper(full_page):
    cff = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8")
    assert re.search(r"abs/(\S+)", cff)[1] in full_page and "as poor, because 9% of the flux" in full_page
    assert BIBTEX in (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
    assert re.search("  title: (.*)", cff)[1] in re.sub("[{}]", "", full_page)


def test_users_text_stays_text(full_page):
    assert "β &lt;script&gt;alert" in full_page and "&lt;i&gt;GRAVITY" in full_page
    assert not re.search("<script>alert|<b>|<i>", full_page)


def test_each_fault_has_its_own_advice_which_names_real_settings():
    faults = ["the fit is bad", "the calibration errors are", "the data are too few", "the image is not determined"]
    faults += ["9% of the flux lies at the edge", "no V2 stands out", "uncalibrated", "no usable phases", "other"]
    assert len({advice([fault])[0] for fault in faults}) == len(faults)
    assert advice(["the fit is bad: V2", "the fit is bad: T3PHI"]) == advice(["the fit is bad"])
    keys = re.findall(r"`(\w+)\.(\w+)", " ".join(advice(faults)))
    assert keys and all(hasattr(getattr(Config(), section), key) for section, key in keys)


def test_page_stays_small_with_500_noisy_planes(tmp_path):
    cube = np.random.default_rng(0).random((500, 160, 160), np.float32)
    assert len(report(tmp_path, binary(500, 160, cube=cube / cube.sum(axis=(1, 2), keepdims=True)))) < 10e6


def test_command(painter, tmp_path):
    write_cube(tmp_path / "obs.cube.fits", binary(1))
    with fits.open(tmp_path / "obs.cube.fits", mode="update") as hdus:  # as release 0.1 wrote it
        hdus["FIT"] = fits.BinTableHDU.from_columns(hdus["FIT"].columns[:7], name="FIT")
    painter("report", "obs.cube.fits")
    assert "HD 1" in (tmp_path / "obs.cube.html").read_text(encoding="utf-8")
    assert "--overwrite" in painter("report", "obs.cube.fits", code=2).stderr
    assert "cube itself" in painter("report", "obs.cube.fits", "-o", "obs.cube.fits", "--overwrite", code=2).stderr
    assert "not a FITS file" in painter("report", "obs.cube.html", code=3).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["obs.cube.fits", "obs.cube.html"]
