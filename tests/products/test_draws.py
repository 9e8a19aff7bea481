"""Significance and the errors of fluxes, from draws whose scatter is known: in Python, in figures and in the report."""

import re

import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

import painter_cli
from painter_cli.products.cube import write_cube
from painter_cli.products.report import write_report
from tests.products.scenes import DOUBTFUL, SURE, binary, with_draws
from tests.products.test_figures import colours


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    write_cube(path := tmp_path_factory.mktemp("draws") / "cube.fits", with_draws())
    return path


@pytest.fixture(scope="module")
def result(path):
    return painter_cli.read(path)


def test_a_region_has_the_flux_and_the_scatter_of_its_source(result):
    assert result.region_flux((*SURE, 3)) == pytest.approx((0.2, 0.02), rel=0.02)
    assert result.region_flux((*DOUBTFUL, 3)) == pytest.approx((0.1, 0.05), rel=0.02)
    assert result.region_flux(np.ones((48, 48), bool)) == pytest.approx((1, 0), abs=1e-4)
    assert result.image_error == 0.07 and result.draws.shape == (24, 48, 48)


def test_significance_is_taken_after_a_blur_to_the_resolution(path, result):
    with fits.open(path) as hdus:
        sigma = hdus[0].header["RESOLUT"] / 2.3548 / 0.5
        image, draws = (
            ndimage.gaussian_filter(data.astype(float), sigma, mode="constant", truncate=5, axes=(-2, -1))
            for data in (hdus[0].data.mean(axis=0), hdus["DRAWS"].data)
        )
    lit = image > 0.02 * image.max()
    np.testing.assert_allclose(result.significance[lit], image[lit] / draws[:, lit].std(axis=0, ddof=1), rtol=0.01)
    assert result.significance[0, 0] < 0.01


@pytest.mark.parametrize("region", [(0, 0), "centre", np.ones((3, 3), bool), (99, 0, 1), (0, 0, np.nan), None])
def test_a_bad_region_is_refused(result, region):
    with pytest.raises(painter_cli.PainterError, match=r"^region: "):
        result.region_flux(region)


def test_the_contour_surrounds_what_is_sure_and_not_what_is_doubtful(result):
    def outlines(**options):
        return [line.get_path() for line in result.plot(**options).axes[0].lines if line.get_gid() == "significant"]

    enclosed = [any(outline.contains_point(place) for outline in outlines()) for place in (SURE, DOUBTFUL)]
    assert enclosed == [True, False]
    assert not outlines(contour=False) and not outlines(wavelength_um=(2.0, 2.2))


def test_the_draws_are_shown_beside_the_image_on_one_scale(result):
    image, first, second, *_ = result.plot("draws", stretch="linear", colormap="gray", contour=False).axes
    levels = np.array([colours(axes, DOUBTFUL)[0, 0] for axes in (image, first, second)])
    assert levels / levels[0] == pytest.approx([1, 1.49, 0.51], abs=0.05)


def test_the_report_gives_the_errors(path, tmp_path):
    write_report(tmp_path / "page.html", path)
    page = (tmp_path / "page.html").read_text()
    flux, error = map(float, re.search(r"<td>5</td><td>3</td><td>.*?</td><td>(\S+) ± (\S+)</td>", page).groups())
    assert error / flux == pytest.approx(0.1, abs=0.01)
    assert "Is it real?" in page and "24 other images" in page and "<dd>0.07</dd>" in page


def test_a_cube_without_draws_has_fluxes_but_no_errors(tmp_path):
    write_cube(tmp_path / "cube.fits", binary())
    result = painter_cli.read(tmp_path / "cube.fits")
    assert result.region_flux((5, 3, 3)) == (pytest.approx(0.3, abs=0.01), None)
    assert result.draws is result.significance is result.image_error is None
    with pytest.raises(painter_cli.PainterError, match="no DRAWS"):
        result.plot("draws")
