"""The manual's crontab line, script and star settings, run as cron would: by /bin/sh, with almost no environment."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from astropy.io import fits
from astropy.table import Table

from tests.batch.helpers import ROOT, SETTINGS, untidy_archive


def install(home):
    """Returns a function that runs one night's job."""
    manual = (ROOT / "docs" / "operations.md").read_text()
    script = home / "nightly.sh"
    script.write_text(re.search(r"```sh\n(#!/bin/sh\n.*?)```", manual, re.DOTALL)[1])
    script.chmod(0o755)
    (home / "painter").mkdir()
    (home / "painter" / ".venv").symlink_to(sys.prefix)
    (home / "run.toml").write_text("\n".join([*SETTINGS, "data.planes=1"]).replace("dirac", '"dirac"'))
    (home / "stars.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    line = re.search(r"```crontab\n(.*)\n```", manual)[1].split(maxsplit=5)[5]
    assert "%" not in line  # Cron would cut the line there.
    caches = {key: value for key, value in os.environ.items() if key in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment = {"HOME": str(home), "PATH": "/usr/bin:/bin", "XDG_CACHE_HOME": str(Path.home() / ".cache"), **caches}
    environment["PYTHONPATH"] = str(ROOT)  # The virtual environment may have another checkout installed.
    return lambda: subprocess.run(line, shell=True, cwd=home, env=environment, capture_output=True, text=True)


def test_the_recipe_runs_before_its_settings_are_written(tmp_path):
    night = install(tmp_path)
    (tmp_path / "archive").mkdir()
    for name in ("run.toml", "stars.toml"):
        (tmp_path / name).unlink()
    assert night().returncode == 0


def test_three_nights_of_an_observatory(tmp_path):
    night, archive, results = install(tmp_path), tmp_path / "archive", tmp_path / "results"
    untidy_archive(archive)
    (archive / "empty.fits").touch()
    with fits.open(archive / "night2" / "d.fits", "update") as hdus:
        hdus["OI_VIS2"].data["FLAG"] = True
    listing = sorted(archive.rglob("*"))

    def rows():
        return json.loads((results / "summary.json").read_text())["jobs"]

    first = night()
    assert (first.returncode, "Some jobs failed" in first.stdout) == (5, True), first.stderr
    assert [row["status"] for row in rows()] == ["failed", "done", "done", "done", "failed"]
    assert all(cause in first.stderr for cause in ("the file is empty", "no usable V2"))
    for row in rows()[1:4]:
        assert row["faults"] and (results / row["report"]).exists()
        assert all(f"{row['name']}: warning: {warning}" in first.stderr for warning in row["warnings"])
        assert all(fault in first.stderr for fault in row["faults"])
    table = Table.read(results / "sources.ecsv")
    epochs = [("HD 1001", 60002), ("HD 1001", 60400), ("SCIENCE J004000-0500", 60002)]
    assert list(dict.fromkeys((star, round(mjd)) for star, mjd in table["STAR", "MJD"])) == epochs

    second = night()
    assert (second.returncode, second.stdout, second.stderr) == (0, "", "")
    assert [row["known_failure"] for row in rows() if row["status"] == "failed"] == [True, True]
    assert sorted(archive.rglob("*")) == listing

    (archive / "empty.fits").write_text("<html>Not found</html>")
    for name in ("night3/delivery.tar", "night400/f.fits"):
        (archive / name).unlink()
    third = night()
    assert third.returncode == 5
    assert "empty.fits: not a FITS file" in third.stderr and "no usable V2" not in third.stderr
    for loss in ("lost 1 of the 3 inputs", "lost 1 of the 1 inputs"):
        assert loss in third.stderr
        assert any(loss in warning for row in rows() for warning in row["warnings"])
