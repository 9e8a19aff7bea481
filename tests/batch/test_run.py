"""Whole batches: what they write, and what a second one does again."""

import csv
import html
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.batch.helpers import ENDLESS, QUICK, jobs, observation, statuses

HOSTILE = '=1+1,"../<script>x</script>'


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """A quiet batch over a good file, an empty one and an image."""
    home = tmp_path_factory.mktemp("home")
    observation(home / "archive" / "good.oifits", HOSTILE)
    (home / "archive" / "empty.fits").touch()
    fits.writeto(home / "archive" / "image.fits", np.zeros((4, 4)))
    command = [
        sys.executable,
        "-m",
        "painter_cli",
        "batch",
        "archive",
        "--output-dir",
        "results",
        "--report",
        "--quiet",
    ]
    return home, subprocess.run([*command, *QUICK], cwd=home, capture_output=True, text=True)


@pytest.fixture
def again(night, tmp_path, painter):
    """Run a batch over the night's one good file, in a copy of its results."""
    home, _ = night
    shutil.copytree(home / "results", tmp_path / "out")

    def run(*arguments, paths=(home / "archive" / "good.oifits",), code=0):
        painter("batch", *paths, "--output-dir", "out", *QUICK, *arguments, code=code)
        return jobs(tmp_path / "out")

    return run


def test_a_batch_accounts_for_every_file(night):
    home, done = night
    assert done.returncode == 5, done.stderr
    assert not done.stdout
    assert all(" failed: " in line or ": warning: " in line for line in done.stderr.splitlines())
    assert "the file is empty" in done.stderr
    summary = json.loads((home / "results" / "summary.json").read_text())
    assert summary["format"] == 1
    assert {status: number for status, number in summary["counts"].items() if number} == {"done": 1, "failed": 1}
    assert [Path(note["path"]).name for note in summary["notes"]] == ["image.fits"]
    row = jobs(home / "results")["good"]
    header = fits.getheader(home / "results" / row["cube"])
    assert (row["chi2_v2"], row["chi2_t3phi"], row["chi2_visphi"]) == (header["CHI2V2"], header["CHI2T3"], None)
    assert (row["quality"], row["target"], header["NITER"]) == (header["QUALITY"], HOSTILE, 20)


def test_a_targets_name_stays_text(night):
    results = night[0] / "results"
    with (results / "summary.csv").open(newline="") as stream:
        assert [row["target"] for row in csv.DictReader(stream)] == ["", f"'{HOSTILE}"]
    page = (results / "index.html").read_text()
    assert "<script>x" not in page
    assert HOSTILE in html.unescape(page)
    assert page.count("data:image/png;base64,iVBOR") == 1
    links = set(re.findall(r'href="(.*?)"', page))
    assert links | {"index.html", ".painter-batch"} == {path.name for path in results.iterdir()}
    assert jobs(results)["good"]["report"] in links


def test_the_cube_is_that_of_reconstruct(painter, tmp_path):
    """Both run in this environment, and not one in cron's: the BLAS kernel that it selects decides the rounding."""
    path = observation(tmp_path / "good.oifits")
    painter("batch", path, "--output-dir", "out", *QUICK, "--threads", 1)
    painter("reconstruct", path, *QUICK, "--threads", 2)
    cube = fits.getdata(tmp_path / "out" / jobs(tmp_path / "out")["good"]["cube"])
    np.testing.assert_array_equal(cube, fits.getdata(tmp_path / "good.cube.fits"))


def test_a_rerun_skips_by_content_and_passes_over_its_own_outputs(night, again, tmp_path):
    archive = night[0] / "archive"
    (archive / "good.oifits").touch()
    cube = next((tmp_path / "out").glob("*.cube.fits"))
    written = cube.stat().st_mtime_ns
    again(paths=[archive, "out"], code=5)
    assert statuses(tmp_path / "out") == {"good": "skipped", "empty": "failed"}
    assert jobs(tmp_path / "out")["empty"]["known_failure"]
    assert cube.stat().st_mtime_ns == written
    notes = json.loads((tmp_path / "out" / "summary.json").read_text())["notes"]
    assert sorted(note["note"] for note in notes) == [
        "1 outputs of painter in this folder",
        "a FITS file, but not OIFITS",
    ]


@pytest.mark.parametrize("harm", ["flip a bit", "delete the log", "garble the record", "newer record"])
def test_a_harmed_output_is_due_again(night, again, painter, tmp_path, harm):
    def plan():
        return painter("batch", night[0] / "archive" / "good.oifits", "--output-dir", "out", *QUICK, "--dry-run").stdout

    assert plan().startswith("skip")
    cube, log, record = (next((tmp_path / "out").rglob(f"good*{end}")) for end in (".fits", ".log", ".json"))
    if harm == "flip a bit":
        content, status = bytearray(cube.read_bytes()), cube.stat()
        content[9000] ^= 1
        cube.write_bytes(content)
        os.utime(cube, ns=(status.st_atime_ns, status.st_mtime_ns))
    elif harm == "delete the log":
        log.unlink()
    else:
        record.write_text(record.read_text().replace('"format": 1', '"format": 2') if harm == "newer record" else "[")
    assert plan().startswith("run")


def test_other_outputs_are_added_without_solving_again(again, painter, tmp_path):
    out = tmp_path / "out"
    assert again("--set", "solver.checkpoint_seconds=5")["good"]["status"] == "skipped"
    before = jobs(out)["good"]
    image, log = fits.getdata(out / before["cube"], memmap=False), (out / before["log"]).read_text()
    row = again("--write-model", "--set", "output.convolved=true")["good"]
    assert (row["status"], row["replaced"], row["warnings"]) == ("done", [], before["warnings"])
    assert "NS_MODEL_VIS2DATA" in fits.getdata(out / row["model"], "OI_VIS2").names
    assert "convolved = true" in (out / row["report"]).read_text()
    with fits.open(out / row["cube"]) as hdus:
        assert "CONVOLVED" in hdus and (hdus[0].data == image).all()
    added = (out / row["log"]).read_text().removeprefix(log)
    assert "Continuing from" in added and not re.search(r"^ +20 ", added, re.MULTILINE)
    done = painter("batch", "out", "--output-dir", "elsewhere")
    assert done.stderr.count("an output of painter") == 2
    assert jobs(tmp_path / "elsewhere") == {}


def test_a_changed_job_that_fails_keeps_the_earlier_outputs_apart(again, tmp_path):
    before = {path: path.read_bytes() for path in (tmp_path / "out").glob("*.cube.*")}
    row = again(*ENDLESS, "--time-limit", "0.3", code=5)["good"]
    assert (row["status"], row["error"]) == ("failed", "passed its time limit of 0.3 s")
    assert row["cube"] is row["quality"] is row["chi2_v2"] is None
    assert tmp_path / "out" / row["outdated_cube"] in before
    assert "time limit" in (tmp_path / "out" / row["log"]).read_text()
    assert ";base64" not in (tmp_path / "out" / "index.html").read_text()
    assert {path: path.read_bytes() for path in before} == before
    row = again()["good"]
    assert (row["status"], row["error"], row["outdated_cube"]) == ("skipped", None, None)
    assert tmp_path / "out" / row["cube"] in before


def test_a_file_through_its_life(again, tmp_path):
    """It arrives without V2, is mended, moved and broken. The jobs of other batches stay listed all along."""
    path = observation(tmp_path / "in" / "new.fits")
    with fits.open(path, "update") as hdus:
        hdus["OI_VIS2"].data["FLAG"] = True
    row = again(paths=["in"], code=5)["new"]
    assert row["exit_code"] == 3
    assert row["error"].startswith(f"{path}: no usable V2")
    assert statuses(tmp_path / "out") == {"new": "failed", "good": "earlier", "empty": "earlier"}
    observation(path)
    assert again(paths=["in"])["new"]["status"] == "done"
    assert not list((tmp_path / "out").glob("*.failed.log"))
    path = path.rename(path.with_name("moved.fits"))
    assert (tmp_path / "out" / again(paths=["in"])["moved"]["cube"]).exists()
    assert statuses(tmp_path / "out") == {"moved": "skipped", "good": "earlier", "empty": "earlier"}
    path.write_bytes(b"")
    row = again(paths=["in"], code=5)["moved"]
    assert (row["status"], row["cube"], row["quality"]) == ("earlier", None, None)
    assert row["outdated_cube"]


def test_a_group_is_one_cube_of_all_its_files(painter, tmp_path):
    paths = [observation(tmp_path / "a.fits", "HD 1"), observation(tmp_path / "b.fits", "hd1", wave_scale=1.01)]
    painter("batch", ".", "--output-dir", "out", "--group", *QUICK)
    (row,) = jobs(tmp_path / "out").values()
    assert row["inputs"] == list(map(str, paths))
    rows = fits.getdata(paths[0], "OI_VIS2")["VIS2DATA"].size
    assert fits.getheader(tmp_path / "out" / row["cube"])["NDATAV2"] == 2 * rows
