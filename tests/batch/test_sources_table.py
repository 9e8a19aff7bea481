import contextlib
import csv
import json
import re
from collections import defaultdict
from pathlib import Path

import pytest
from astropy.table import Table

from painter_cli.batch.describe import describe_cube
from painter_cli.batch.sources_table import sources_ecsv
from painter_cli.batch.store import CUBE, Store
from painter_cli.batch.summary import write_summary
from painter_cli.products.cube import write_cube
from painter_cli.products.observed import Observed
from tests.batch.test_summaries import row
from tests.products.scenes import moving_pair

MANUAL = Path(__file__).parents[2] / "docs" / "operations.md"


def test_a_star_of_any_name_is_read_back():
    names = sorted(["#12", "# 13", '#"14', "#", "HD 1", "STAR A"])
    rows = [defaultdict(lambda: None, star=name, name=name, cube="cube.fits") for name in names]
    table = Table.read(sources_ecsv(rows), format="ascii.ecsv")
    assert list(table["STAR"]) == list(table["JOB"]) == names


def summarise(folder, *names):
    """A batch of a moving pair, a still triple of an older release, a halo with a star, and a cube of no sources."""
    sources = moving_pair().sources
    still = {"epochs": {}, "variable": None, "shown_mjd": None}
    solutions = {
        "moving": moving_pair(observed=Observed((60000.0, 60004.0))),
        "older": moving_pair(
            sources={name: column[[0, 2, 2]] for name, column in sources.items() if name != "EAST_NORTH_CORR"},
            observed=Observed((59000.0, 59001.0)),
            **still,
        ),
        "disc": moving_pair(sources={name: column[[1, 0]] for name, column in sources.items()}, **still),
        "bare": moving_pair(sources={}, epochs={}),
    }
    (folder / "results").mkdir()
    store, rows = Store(folder / "results"), []
    for name in names or solutions:
        write_cube(folder / f"{name}.fits", solutions[name])
        rows.append(row(store, name, "HD 1001", describe_cube(folder / f"{name}.fits", "key", {CUBE: ""})))
    write_summary(store, rows, {})
    return store.root


def test_a_source_that_moves_has_a_row_for_each_date_and_its_job_is_called_variable(tmp_path):
    results = summarise(tmp_path)
    table = Table.read(results / "sources.ecsv")
    assert list(table[table["JOB"] == "moving"].iterrows("SOURCE", "MJD", "MJD_LAST", "EAST", "FRACTION")) == [
        (1, 60002, 60004, 0, 0.6),
        (2, 60002, 60004, 0.03, 0.25),
        (3, 60000.125, 60004, 6, 0.15),
        (3, 60001.25, 60004, 5, 0.15),
        (3, 60003.5, 60004, 2, 0.15),
    ]
    expected = {"moving": True, "older": False, "disc": False, "bare": True}
    assert dict(table.iterrows("JOB", "VARIABLE")) == expected
    jobs = json.loads((results / "summary.json").read_text())["jobs"]
    assert {job["name"]: job["variable"] for job in jobs} == expected
    assert "EPOCHS" not in (results / "summary.csv").read_text()
    page = (results / "index.html").read_text()
    assert page.count(">variable<") == 2 and page.count("it moves, and has a position on 3 dates") == 1


OLDER = [["59000.5", "5.0", "3.0", "", "1"]]
MOVING = [["60000.125", "6.0", "0.0", "0.0", "1"], ["60001.25", "5.0", "3.0", "0.8", "1"]]
MOVING += [["60003.5", "2.0", "5.0", "-0.5", "1"]]


@pytest.mark.parametrize(("names", "expected"), [((), OLDER + MOVING), (("older",), OLDER), (("disc",), [])])
def test_the_manual_gives_the_companion_in_the_columns_of_orbitize(tmp_path, names, expected):
    summarise(tmp_path, *names)
    section = MANUAL.read_text().partition("### The table of sources")[2].partition("\n### ")[0]
    with contextlib.chdir(tmp_path):
        exec("\n".join(re.findall(r"(?s)```python\n(.*?)```", section)), {})
    lines = list(csv.DictReader((tmp_path / "orbit.csv").read_text().splitlines()))
    assert [[line[name] for name in ("epoch", "raoff", "decoff", "radec_corr", "object")] for line in lines] == expected
    assert all((line["raoff_err"], line["decoff_err"]) == ("0.02", "0.01") for line in lines)
