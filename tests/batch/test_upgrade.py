"""A new version meets an output folder of release 0.2.0, and a poor cube replaces a good one.

That release wrote `released_0.2.0/` from tests/released/pair.oifits, with the options in BATCH.
"""

import json
import shutil
from pathlib import Path

import pytest
from astropy.io import fits
from astropy.table import Table

from painter_cli import __version__
from painter_cli.batch.replaced import replaced_files, set_aside
from painter_cli.batch.store import CUBE, LOG, Store
from painter_cli.products.cube import write_cube
from tests.batch.helpers import ROOT
from tests.pipeline.runs import sets
from tests.products.scenes import binary

RELEASED = Path(__file__).with_name("released_0.2.0")
SETTINGS = sets("solver.iterations=60", "data.planes=2", "image.size=32", "image.pixel_mas=0.4")
BATCH = ("batch", "archive", "--output-dir", "results", "--group", *SETTINGS)
(OLD,) = json.loads((RELEASED / "summary.json").read_text())["jobs"]


@pytest.fixture
def results(tmp_path):
    (tmp_path / "archive").mkdir()
    shutil.copy(ROOT / "tests" / "released" / "pair.oifits", tmp_path / "archive")
    return shutil.copytree(RELEASED, tmp_path / "results")


def job(results):
    (row,) = json.loads((results / "summary.json").read_text())["jobs"]
    return row


def is_released(path, kind="cube"):
    return path.read_bytes() == (RELEASED / OLD[kind]).read_bytes()


def test_an_upgrade_is_announced_and_keeps_what_it_replaces(painter, results):
    told = painter(*BATCH).stderr.splitlines()
    assert "will redo 1 job that painter 0.2.0 made" in told[0] and "--keep-older" in told[0]
    row = job(results)
    assert (row["status"], row["name"], row["solved_by"]) == ("done", OLD["name"], __version__)
    assert fits.getval(results / row["cube"], "PNTRVER") == __version__
    cube, log = row["replaced"]
    assert is_released(results / cube) and is_released(results / log, "log")
    assert all(f'href="{name}"' in (results / "index.html").read_text() for name in (cube, log))
    assert OLD.keys() <= row.keys()
    assert (results / "summary.csv").read_text().startswith((RELEASED / "summary.csv").read_text().splitlines()[0])
    assert set(Table.read(RELEASED / "sources.ecsv").colnames) <= set(Table.read(results / "sources.ecsv").colnames)
    again = painter(*BATCH, "--dry-run")
    assert again.stdout.startswith("skip") and not again.stderr


def test_keep_older_solves_only_for_another_reason(painter, results):
    assert not painter(*BATCH, "--keep-older", "--quiet").stderr
    row = job(results)
    assert (row["status"], row["solved_by"], row["replaced"]) == ("skipped", "0.2.0", [])
    assert row["calibrated_chi2_v2"] == fits.getval(results / row["cube"], "CHICAV2")
    painter(*BATCH, "--keep-older", "--write-model")
    assert (results / job(results)["model"]).exists() and is_released(results / row["cube"])
    for flags in ([], ["--keep-older", "--set", "solver.iterations=61"]):
        assert painter(*BATCH, "--dry-run", *flags).stdout.startswith("run")


def test_a_night_that_spoils_a_good_cube_is_reported_and_the_good_one_kept(painter, results, tmp_path):
    with fits.open(tmp_path / "archive" / "pair.oifits", "update") as hdus:
        hdus["OI_T3"].data["FLAG"] = True  # Without phases, the image turned by 180 degrees fits as well.
    told = painter(*BATCH, "--keep-older", "--quiet").stderr
    row = job(results)
    assert (OLD["quality"], row["quality"], row["solved_by"]) == ("good", "poor", __version__)
    assert f"the good one is kept as {row['replaced'][0]}" in told and is_released(results / row["replaced"][0])


def test_two_cubes_are_kept_for_a_job_and_a_poor_one_never_pushes_out_a_good_one(tmp_path):
    store = Store(tmp_path)
    for night, faults in enumerate([(), (), ("bad",), ("bad",), ("bad",)]):
        write_cube(store.output("job", CUBE), binary(iterations=night, faults=faults))
        store.output("job", LOG).write_text(str(night))
        set_aside(store, "job")
    kept = [tmp_path / name for name in replaced_files(store, "job")]
    assert sorted(kept) == sorted(path for path in tmp_path.rglob("*") if path.is_file())
    assert [fits.getval(cube, "NITER") for cube in kept[::2]] == [int(log.read_text()) for log in kept[1::2]] == [1, 4]
