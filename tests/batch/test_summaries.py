"""Measured sources in the summaries, and the index in a real browser."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from painter_cli.batch.describe import describe_cube
from painter_cli.batch.jobs import Outcome
from painter_cli.batch.store import CUBE, Record, Store
from painter_cli.batch.summary import summary_row, write_summary
from painter_cli.products.cube import write_cube
from painter_cli.products.extras import Extras
from painter_cli.products.observed import Observed
from tests.browser import chromium
from tests.products.scenes import binary

HOSTILE = '=1+1,"</li><script>document.title="x"</script>'
SOURCES = {
    "KIND": np.array(["star", "gaussian"]),
    "DIAMETER": np.array([1.25, 0.5]),
    "SEPARATION": np.array([np.nan, 5.01234]),
    "SEPARATION_ERR": np.array([np.nan, 0.0123]),
    "FUTURE": np.array([7, 8]),
}


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    """What a batch makes of a real cube file with two sources."""
    path = tmp_path_factory.mktemp("cube") / "cube.fits"
    told = {"warnings": (HOSTILE,), "faults": (), "contrast_limit": 0.01}
    write_cube(path, binary(sources=SOURCES, observed=Observed((60000.25, 60002.25), "INS"), **told), Extras())
    return describe_cube(path, "key", {CUBE: ""})


def row(store, name, star, product, **outcome):
    record = Record(name, {f"{name}.fits": ""}, star, "H", "key", "run", "done" if product else "failed", product)
    return summary_row(store, record, Outcome(**{"status": "done" if product else "failed"} | outcome))


def test_sources_and_warnings_reach_every_summary(tmp_path, product):
    store = Store(tmp_path)
    rows = [
        row(store, "later", "Vega", replace(product, mjd=[60400.0] * 3)),
        row(store, "first", "Vega", product),
        row(store, "replaced", "Vega", product, status="earlier", superseded_by=("first",)),
        row(store, "unmeasured", HOSTILE, replace(product, sources=[], sources_quality=None)),
        row(store, "broken", "", None, error="it is empty"),
    ]
    write_summary(store, rows, {})
    job = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)["jobs"][1]
    assert job["sources"][0] == dict(KIND="star", DIAMETER=1.25, SEPARATION=None, SEPARATION_ERR=None, FUTURE=7)  # noqa: C408
    assert (job["warnings"], job["date_obs"], job["contrast_limit"]) == ([HOSTILE], "2023-02-25T06:00:00", 0.01)
    with (tmp_path / "summary.csv").open(newline="") as stream:
        line = list(csv.DictReader(stream))[1]
    assert line["warnings"] == f"'{HOSTILE}"
    assert line["sources"].startswith(
        "KIND=star DIAMETER=1.25 FUTURE=7 | KIND=gaussian DIAMETER=0.5 SEPARATION=5.01234"
    )
    table = Table.read(tmp_path / "sources.ecsv")
    assert table["JOB"].tolist() == ["unmeasured", "first", "first", "later", "later"]
    assert (table["STAR"][0], table["SOURCE"].tolist()) == (HOSTILE, [None, 1, 2, 1, 2])
    orbit = table[(table["SOURCE"] == 2).filled(False)]
    assert (orbit["MJD_FIRST"].tolist(), orbit["SEPARATION"].tolist()) == ([60000.25, 60400], [5.01234] * 2)
    assert (orbit["SEPARATION_ERR"].unit, orbit["FUTURE"].tolist()) == ("mas", [8, 8])


def test_the_index_counts_only_current_jobs_and_gives_the_chi_square_of_the_verdict(tmp_path, product):
    store, fitted = Store(tmp_path), replace(product, chi2={"v2": 50.3}, calibrated_chi2={"v2": 0.86})
    rows = [
        row(store, "current", "Vega", fitted),
        row(store, "renamed", "Vega", product, status="earlier", superseded_by=("current",)),
        row(store, "excluded", "Deneb", product, status="earlier"),
    ]
    write_summary(store, rows, {})
    text = " ".join(re.sub("<.*?>", "", (tmp_path / "index.html").read_text()).split())
    assert "1 good, 0 poor, 0 failed, 1 earlier, 1 superseded" in text and "χ² V2 0.86 (50.30 as given)" in text
    assert set(Table.read(tmp_path / "sources.ecsv").iterrows("JOB", "STATUS")) == {
        ("current", "done"),
        ("excluded", "earlier"),
    }


def test_an_empty_batch_has_a_table_too(tmp_path):
    write_summary(Store(tmp_path), [], {})
    assert len(Table.read(tmp_path / "sources.ecsv")) == 0


def test_the_index_of_5000_jobs_on_a_phone(tmp_path, product):
    store, rows = Store(tmp_path), []
    for number in range(5000):
        own = replace(product, mjd=[65000.0 - number] * 3, quality="good" if number % 5 else "poor")
        outcome = {"error": f"{HOSTILE} {'long' * 60}"} if number % 1000 == 999 else {}
        rows.append(row(store, f"job{number}", f"HD {number}", None if outcome else own, **outcome))
    write_summary(store, rows, {tmp_path / ("long" * 60): HOSTILE})
    with chromium() as driver:
        from selenium.webdriver.support.ui import Select

        def find(selector):
            return driver.find_element("css selector", selector)

        def shown():
            return driver.execute_script("return [...document.querySelectorAll('#jobs > li')].map(item => item.id)")

        metrics = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        driver.get((tmp_path / "index.html").as_uri())
        assert driver.title.startswith("painter batch")
        assert find("#verdicts").text == "3995 good, 1000 poor, 5 failed"
        assert shown()[4:7] == ["job4999", "job0", "job5"]
        assert HOSTILE in find("#job999").text
        find("#notes summary").click()
        assert driver.execute_script("return document.documentElement.scrollWidth") == 360

        assert "separation 5.012 ± 0.012 mas" in find("#job0").text
        assert find("#job0 figcaption").text == "2036-11-03"
        bar, picture = find("#job0 .scale"), find("#job0 img")
        side = float(bar.text.removesuffix(" mas")) * picture.rect["width"] / bar.rect["width"]
        assert side == pytest.approx(product.thumbnail_mas, rel=0.03)

        find("#more").click()
        assert len(shown()) == 200
        Select(find("[name=order]")).select_by_value("mjd")
        assert shown()[:2] == ["job4998", "job4997"]
        Select(find("[name=order]")).select_by_value("star")
        assert shown()[9:12] == ["job9", "job10", "job11"]
        find("[name=reversed]").click()
        Select(find("[name=verdict]")).select_by_visible_text("poor")
        assert (shown()[0], find("output").text) == ("job4995", "1000 of 5000 jobs")
        find("[name=text]").send_keys("hd_123")
        assert shown() == ["job1235", "job1230"]
        assert not find("#more").is_displayed()
        driver.get((tmp_path / "index.html").as_uri() + "#job3001")
        assert find("#job3001").is_displayed()
        assert [entry for entry in driver.get_log("browser") if entry["level"] == "SEVERE"] == []
