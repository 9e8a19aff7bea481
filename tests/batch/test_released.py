"""An output folder that release 0.1.0 wrote, by `painter batch archive --output-dir results --group` and SETTINGS.

In `released/`, the folder that held the archive is replaced by the word TEST_FOLDER.
"""

import hashlib
import json
import shutil
from pathlib import Path

from astropy.io import fits

from painter_cli import __version__
from tests.batch.helpers import QUICK, observation

RELEASED = Path(__file__).with_name("released")
SETTINGS = [*QUICK, "--set", "image.size=16", "--set", "data.planes=1"]


def test_a_released_folder_is_taken_over_and_its_jobs_redone_under_their_names(tmp_path, painter):
    observation(tmp_path / "archive" / "binary.oifits")
    results = shutil.copytree(RELEASED, tmp_path / "results")
    (path,) = results.glob(".painter-batch/records/*.json")
    record = json.loads(path.read_text().replace("TEST_FOLDER", str(tmp_path)))
    for suffix in record["product"]["outputs"]:  # Replacing the folder's name changed their digests.
        content = (results / (record["name"] + suffix)).read_bytes()
        record["product"]["outputs"][suffix] = hashlib.sha256(content).hexdigest()
    path.write_text(json.dumps(record))
    (old,) = json.loads((RELEASED / "summary.json").read_text())["jobs"]

    def batch(folder, *flags):
        painter("batch", folder, "--output-dir", "results", "--group", *SETTINGS, *flags)
        (row,) = json.loads((results / "summary.json").read_text())["jobs"]
        return row

    (tmp_path / "nothing").mkdir()
    kept = batch("nothing")
    assert (kept["status"], kept["cube"], kept["chi2_v2"]) == ("earlier", old["cube"], old["chi2_v2"])
    assert batch("archive", "--keep-older")["status"] == "skipped"
    redone = batch("archive")
    assert (redone["status"], redone["name"], redone["cube"]) == ("done", old["name"], old["cube"])
    assert fits.getval(results / old["cube"], "PNTRVER") == __version__
    assert old.keys() <= redone.keys()
    assert (results / "summary.csv").read_text().startswith((RELEASED / "summary.csv").read_text().splitlines()[0])
    assert batch("archive")["status"] == "skipped"
