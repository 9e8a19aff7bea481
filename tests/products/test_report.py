import base64
import io
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from painter_cli.assessment.beam import Beam
from painter_cli.config.schema import OutputConfig
from painter_cli.grid import Grid
from painter_cli.oifits.measurements import Target
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import plan_extras
from painter_cli.products.report import sky, thumbnail_png, write_report
from painter_cli.products.report.regions import brightest_regions
from tests.products.scenes import binary, fit_points, observation, outflow, spot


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
        faults=("flux at the edge",),
        warnings=("<b>few</b> data",),
    )
    return report(
        tmp_path_factory.mktemp("page"), solution, plan_extras(config, observation(spectrum), solution.planes)
    )


@pytest.mark.parametrize("size", [32, 300])
def test_thumbnail_has_east_left_and_north_up(tmp_path, size):
    grid = Grid(size, 16 / size)
    write_cube(tmp_path / "cube.fits", binary(1, grid=grid, cube=spot(grid, 4, 6, 0.3)[np.newaxis]))
    picture = brightness(thumbnail_png(tmp_path / "cube.fits"))
    assert picture.shape == (128, 128)
    assert np.argwhere(picture == picture.max()).mean(axis=0) == pytest.approx([16, 32], abs=3)


def test_ticks_and_contours_fall_on_the_source():
    grid = Grid(32, 0.5, (1, -1))
    cube = spot(grid, 4, 2, 1)[np.newaxis]
    x, y = ({label: share for share, label in sky.axis_ticks(axis)} for axis in (grid.east, grid.north))
    centre = sky.SIDE * np.array([x["4"], 1 - y["2"]])
    drawn = sky.brightness_map("", cube, np.full_like(cube, cube.max() / 20))
    row, column = np.unravel_index(brightness(drawn.frames[0]).argmax(), (32, 32))
    assert (np.array([column, row]) + 0.5) * sky.SIDE / 32 == pytest.approx(centre)
    for level, path in zip(sky.SIGNIFICANCE, drawn.contours[0], strict=True):
        radii = np.hypot(*(np.array(path[1:].split(), int).reshape(-1, 2) - centre).T) * 16 / sky.SIDE
        np.testing.assert_allclose(radii, np.sqrt(2 * np.log(20 / level)), atol=0.08)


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
    captions = " ".join(re.findall("<figcaption>(.*?)<", full_page))
    for words in ("Mean image", "Surroundings", "Velocity", "Photocentres", "uv coverage", "Differential", "(Jy)"):
        assert words in captions
    for words in (">poor<", "flux at the edge", "size = 32", "ab" * 32, 'class="contour'):
        assert words in full_page
    assert set(re.findall(r'(?:src|href)="(.{5})', full_page)) == {"data:"}


def test_users_text_stays_text(full_page):
    assert "β &lt;script&gt;alert" in full_page
    assert "<script>alert" not in full_page
    assert "<b>" not in full_page


def test_slider_changes_the_plane_in_a_browser(full_page, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("needs Chromium")
    drag = '<script>slider.value = 13; slider.dispatchEvent(new Event("input"))</script>'
    (page := tmp_path / "page.html").write_text(full_page + drag, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run([browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120, check=True)
    assert "2.16743 µm, plane 14 of 21" in done.stdout.decode()
    shown = [base64.b64decode(png) for png in re.findall(r'class="sky"[^>]*base64,([^"]*)', done.stdout.decode())]
    assert shown[0] == sky.brightness_map("", outflow()[0].cube).frames[13]


def test_page_stays_small_with_500_noisy_planes(tmp_path):
    cube = np.random.default_rng(0).random((500, 160, 160), np.float32)
    assert len(report(tmp_path, binary(500, 160, cube=cube / cube.sum(axis=(1, 2), keepdims=True)))) < 10e6


def test_command(painter, tmp_path):
    write_cube(tmp_path / "obs.cube.fits", binary(1))
    painter("report", "obs.cube.fits")
    assert "HD 1" in (tmp_path / "obs.cube.html").read_text(encoding="utf-8")
    assert "--overwrite" in painter("report", "obs.cube.fits", code=2).stderr
    assert "cube itself" in painter("report", "obs.cube.fits", "-o", "obs.cube.fits", "--overwrite", code=2).stderr
    assert "not a FITS file" in painter("report", "obs.cube.html", code=3).stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["obs.cube.fits", "obs.cube.html"]
