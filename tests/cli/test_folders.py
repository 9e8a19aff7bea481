"""Folders and bundles as the input of one run, and the default names of several stars' cubes."""

import bz2
import json
import shutil

from astropy.io import fits

from tests.oifits.handmade import binary, instrument, save, targets
from tests.pipeline.runs import run, sets

QUICK = sets("image.start=dirac", "image.size=16", "solver.iterations=10", "regularization.tune=false", "data.planes=1")


def nights(folder):
    (folder / "deep").mkdir(parents=True)
    save(binary(mjd=60000.25), folder / "a.fit")
    later = save(binary(mjd=60002.25), folder / "deep" / "b.oif.bz2.tmp")
    (folder / "deep" / "b.oif.bz2").write_bytes(bz2.compress(later.read_bytes()))
    raw = binary(mjd=60000.25, seed=1)
    raw[0].header["HIERARCH ESO PRO CATG"] = "TARGET_RAW_INT"
    save(raw, folder / "raw.fits")


def test_a_folder_stands_for_its_calibrated_observations(tmp_path):
    nights(folder := tmp_path / "star")
    for _ in range(2):  # The second run finds the outputs of the first.
        messages = run(folder, ".", *QUICK, "--write-model", "--overwrite")
        assert fits.getval(folder / "star.cube.fits", "NDATAV2") == 288
    assert "raw.fits (a raw product" in messages
    assert "deep/b.oif.bz2.tmp" in messages
    assert "is an input of this run" in run(folder, ".", *QUICK, "-o", "a.fit", "--overwrite", code=2)
    (folder / "cut.fits").write_bytes((folder / "a.fit").read_bytes()[:9000])
    assert "cut.fits: truncated" in run(folder, ".", *QUICK, "--overwrite", code=3)


def test_inspect_lists_the_nights_of_a_bundle_and_a_date_picks_one(tmp_path, painter):
    nights(tmp_path / "star")
    shutil.make_archive(tmp_path / "star", "gztar", tmp_path / "star")
    record = json.loads(painter("inspect", "star.tar.gz", "--json", "--set", "data.mjd=2023-02-27").stdout)
    listed = [(night["date"], night["targets"], night["usable"]["v2"]) for night in record["nights"]]
    assert listed == [("2023-02-25", ["Test Star"], 0), ("2023-02-27", ["Test Star"], 144)]
    assert "2023-02-27T06:00" in painter("inspect", "star").stdout
    run(tmp_path, "star.tar.gz", *QUICK, "--write-model")
    assert fits.getval(tmp_path / "star.cube.fits", "NDATAV2") == 288


def test_the_target_enters_the_default_name_only_to_avoid_another_stars_cube(tmp_path):
    stars = targets((1, "Alpha", 80.0, -20.0), (2, "../HD 2", 90.0, -20.0))
    save([fits.PrimaryHDU(), stars, *instrument(), *instrument("OTHER", target=2)], tmp_path / "obs.fits")
    for name in ("Alpha", "../HD 2"):
        run(tmp_path, "obs.fits", "--target", name, *QUICK)
        assert "exists already" in run(tmp_path, "obs.fits", "--target", name, *QUICK, code=2)
        run(tmp_path, "obs.fits", "--target", name, *QUICK, "--overwrite")
    cubes = {path.name: fits.getval(path, "OBJECT") for path in tmp_path.glob("*.cube.fits")}
    assert cubes == {"obs.cube.fits": "Alpha", "obs.HD-2.cube.fits": "../HD 2"}
