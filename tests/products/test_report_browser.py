"""The report's controls, worked with the mouse and the keyboard in Chromium."""

import re
from dataclasses import replace

import numpy as np
import pytest

from painter_cli.grid import Grid
from painter_cli.model.prediction import Prediction
from painter_cli.products.cube import write_cube
from painter_cli.products.fit_points import fit_points
from painter_cli.products.report import write_report
from tests import made
from tests.browser import chromium
from tests.products.scenes import DOUBTFUL, binary, star_in_ring, with_draws

webdriver = pytest.importorskip("selenium.webdriver")
Select, WebDriverWait = (
    getattr(pytest.importorskip("selenium.webdriver.support.ui"), name) for name in ("Select", "WebDriverWait")
)


class Page:
    """A report in the browser. Places are found by the tick labels of its axes, as a reader finds them."""

    def __init__(self, driver, path, width=1200):
        self.driver = driver
        size = {"width": width, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        driver.get(path.as_uri())
        self.wait("#marks")
        self.wait("#panels-v2 .model")

    def __getitem__(self, selector):
        return self.driver.find_element("css selector", selector)

    def wait(self, selector):
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: self[selector])

    def each(self, selector, expression):
        script = f"return [...document.querySelectorAll(arguments[0])].map(e => {expression})"
        return self.driver.execute_script(script, selector)

    def choose(self, selector, text):
        """By typing, since the driver's own clicks on an option send no input event."""
        self[selector].send_keys(text)
        assert Select(self[selector]).first_selected_option.text.startswith(text)

    def ticks(self, svg, axis):
        """The values, and their places in the SVG."""
        labels, places = zip(
            *self.each(f"{svg} .{axis}-tick", f"[e.textContent, +e.getAttribute('{axis}')]"), strict=True
        )
        return np.array([float(label.replace("\N{MINUS SIGN}", "-")) for label in labels]), np.array(places)

    def on_canvas(self, east, north):
        corner = self.each("#sky", "[e.offsetLeft, e.offsetTop]")[0]
        lines = (np.polyfit(*self.ticks("#overlay", axis), 1) for axis in "xy")
        return np.array([np.polyval(line, value) for line, value in zip(lines, (east, north), strict=True)]) - corner

    def grey(self, east, north):
        x, y = self.on_canvas(east, north).astype(int)
        return self.each("#sky", f"e.getContext('2d').getImageData({x}, {y}, 1, 1).data[0]")[0] / 255

    def pointer_at(self, east, north):
        x, y = self.on_canvas(east, north) - self["#sky"].size["width"] / 2
        return webdriver.ActionChains(self.driver, 0).move_to_element_with_offset(self["#sky"], round(x), round(y))

    def side_mas(self):
        return self["#sky"].size["width"] / (self.on_canvas(0, 0) - self.on_canvas(1, 0))[0]

    def dots(self, svg, log=False):
        """The wavelengths and values of a chart's data."""
        (path,) = self.each(f"{svg} .data", "e.getAttribute('d')")
        x, y = np.array(re.findall(r"M(\S+) (\S+?)h0", path), float).T
        (waves, across), (values, up) = self.ticks(svg, "x"), self.ticks(svg, "y")
        heights = np.polyval(np.polyfit(up, np.log(values) if log else values, 1), y)
        return np.polyval(np.polyfit(across, waves, 1), x), np.exp(heights) if log else heights


@pytest.fixture(scope="module")
def driver():
    with chromium() as chrome:
        yield chrome


@pytest.fixture(autouse=True)
def no_script_errors(driver):
    yield
    assert [entry for entry in driver.get_log("browser") if entry["level"] == "SEVERE"] == []


def report(folder, solution):
    write_cube(folder / "cube.fits", solution)
    write_report(folder / "cube.html", folder / "cube.fits")
    return folder / "cube.html"


@pytest.fixture(scope="module")
def block():
    """Ten baselines at two dates. The name of the first tries to end the script that holds it."""
    stations = np.array([["</script>", "B"], *([f"S{number}", "B"] for number in range(1, 10))] * 2)
    rows = made.block("v2", made.coverage(epochs=2)[0], stations=stations)
    return replace(rows, mjd=np.repeat([60000.5, 60001.5], 10))


@pytest.fixture(scope="module")
def pair(tmp_path_factory, block):
    solution = binary(grid=Grid(48, 0.5, (1, -1)), fit=fit_points([block], [Prediction(None, 0.9 * block.value)]))
    return report(
        tmp_path_factory.mktemp("pair"), replace(solution, sigma=0 * solution.cube + solution.cube.max() / 20)
    )


@pytest.mark.parametrize("width", [1200, 420])
def test_a_click_gives_the_pixels_spectrum_and_nothing_overflows(driver, pair, width):
    page = Page(driver, pair, width)
    page.pointer_at(5, 3).click().perform()
    assert page["#pixel"].text == "Pixel at East 5, North 3 mas"
    wave, flux = page.dots("#spectrum")
    np.testing.assert_allclose(wave, [2.05, 2.15, 2.25, 2.35], atol=1e-3)
    np.testing.assert_allclose(flux, np.linspace(0.2, 0.4, 4) * 0.5**2 / (2 * np.pi * 0.6**2), rtol=0.01)
    page["#sky"].send_keys(webdriver.Keys.LEFT, webdriver.Keys.DOWN)
    assert page["#pixel"].text == "Pixel at East 5.5, North 2.5 mas"
    assert page.each("html", "e.scrollWidth <= e.clientWidth") == [True]


def test_stretch_colours_and_planes(driver, pair):
    page = Page(driver, pair)
    assert page.grey(5, 3) > 0.85  # the red of inferno's orange
    page.choose("#colormap", "gray")
    for stretch, level in {"linear": 3 / 7, "square root": 0.655, "logarithmic": 0.877}.items():
        page.choose("#stretch", stretch)
        assert [page.grey(0, 0), page.grey(5, 3), page.grey(5, -1)] == pytest.approx([1, level, 0], abs=0.01)
        page["h1"].click()
    page.choose("#stretch", "linear")
    page["#plane"].send_keys(webdriver.Keys.END)
    assert page["#shown"].text == "All light: 2.35 µm, plane 4 of 4"
    assert [page.grey(0, 0), page.grey(5, 3)] == pytest.approx([0.6 / 0.8, 0.4 / 0.8], abs=0.01)
    page["#top"].send_keys(webdriver.Keys.HOME)
    assert page.grey(5, 3) == 1


def test_contours_surround_the_star_on_a_single_plane(driver, pair):
    page = Page(driver, pair)
    assert not page.each(".contour", "1")
    page["#plane"].send_keys(webdriver.Keys.HOME)
    box, sky = page.each(".level2, #sky", "e.getBoundingClientRect().toJSON()")[::-1]
    radius = 0.6 * np.sqrt(2 * np.log(20 / 10))
    assert [box["left"] - sky["left"], box["top"] - sky["top"]] == pytest.approx(page.on_canvas(radius, radius), abs=3)
    page["#contours"].click()
    page["#regions"].click()
    assert not page.each(".contour", "1") and page.each(".region text", "e.textContent")[:2] == ["A", "B"]


def test_draws_can_be_shown_and_a_region_measured(driver, tmp_path):
    page = Page(driver, report(tmp_path, with_draws()))
    assert page.each(".significant", "1")
    page.pointer_at(*DOUBTFUL).click().perform()
    page["#radius"].clear()
    page["#radius"].send_keys("3", webdriver.Keys.ENTER)
    assert page["#flux"].text == "10.0 ± 5.0 %"
    page.choose("#colormap", "gray")
    page.choose("#stretch", "linear")
    page["#draws"].click()
    level = page.grey(*DOUBTFUL)
    page["#draw"].send_keys(webdriver.Keys.RIGHT)
    assert page["#shown"].text.endswith("draw 1 of 24") and page.grey(*DOUBTFUL) / level == pytest.approx(
        1.49, abs=0.05
    )
    page["#plane"].send_keys(webdriver.Keys.END)
    page["#symbols"].click()
    assert "plane 4 of 4" in page["#shown"].text and not page.each(".significant, .measured", "1")


def test_zoom_and_drag(driver, pair):
    page = Page(driver, pair)
    opening = page.side_mas()
    page["#zoom-field"].click()
    assert opening < 16 and page.side_mas() == pytest.approx(24)
    page["#zoom-in"].click()
    assert page.side_mas() == pytest.approx(16)
    before, pixel = page.on_canvas(5, 3), page["#pixel"].text
    page.pointer_at(2, 2).click_and_hold().move_by_offset(30, 20).release().perform()
    assert page.on_canvas(5, 3) - before == pytest.approx([30, 20]) and page["#pixel"].text == pixel
    assert page.grey(5, 3) > 0.85
    page["#zoom-out"].click()
    assert page.side_mas() == pytest.approx(24)
    page["#zoom-source"].click()
    assert page.side_mas() == pytest.approx(opening)


def test_each_baseline_has_its_data_against_wavelength(driver, pair, block):
    page = Page(driver, pair)
    page["#more-v2"].click()
    page.wait("#panels-v2 figure:last-child .data")
    names = page.each("#panels-v2 span", "e.textContent")
    assert sorted(names) == sorted({"-".join(row) for row in block.stations})
    panel = f"#panels-v2 figure:nth-child({names.index('S3-B') + 1})"
    assert len(page.dots(panel)[0]) == 12
    page.choose(f"{panel} select", "2023-02-26 12:00")
    np.testing.assert_allclose(page.dots(panel), [block.wave * 1e6, block.value[13]], atol=2e-3)
    page["#wave-from"].send_keys("1.6")
    assert page["[data-axis=linear]"].is_displayed() and not page["[data-axis=log]"].is_displayed()
    page["#log-axis"].click()
    assert page["[data-axis=log]"].is_displayed() and not page["[data-axis=linear]"].is_displayed()
    np.testing.assert_allclose(page.dots(panel, log=True)[1], block.value[13, 2:], rtol=1e-3)


def test_a_star_in_a_disc_opens_on_its_surroundings(driver, tmp_path):
    page = Page(driver, report(tmp_path, star_in_ring()))
    page.choose("#colormap", "gray")
    assert page["#shown"].text.startswith("Surroundings") and page.grey(6, 0) > 0.9 > 0.1 > page.grey(2, 0)
    star, sky = page.each(".star, #sky", "e.getBoundingClientRect().toJSON()")[::-1]
    assert star["left"] + star["width"] / 2 - sky["left"] == pytest.approx(page.on_canvas(2, 0)[0], abs=1)
    page.choose("#layer", "All light")
    assert page.grey(2, 0) == 1
