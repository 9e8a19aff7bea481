"""Which jobs an archive makes, and under what names and keys."""

import gzip
import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.batch import jobs, scan
from painter_cli.batch.choose import Rules, choose_data
from painter_cli.batch.plan import plan_jobs
from painter_cli.batch.scan import Scanner, hash_files
from painter_cli.batch.sightings import Scanned, Sighting
from painter_cli.config.load import load_config
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.discover import find_files
from painter_cli.oifits.measurements import Target
from painter_cli.selection.observation import load_observation
from tests.batch.helpers import SAMPLE, observation


@pytest.fixture
def look(tmp_path, sandbox):
    def scanned(**data):
        return Scanner(False, sandbox, tmp_path).scan(hash_files(find_files([tmp_path]).files), DataConfig(**data))

    return scanned


def star(path, *names, band=""):
    """A file with one star, which has no position."""
    seen = Sighting([Target(name, 0.0, 0.0) for name in names], band)
    return Scanned(Path(path), jobs.digest(path), [seen], measurements=path)


def planned(files, *settings, group=False):
    rules = Rules(group)
    return plan_jobs(choose_data(files, load_config(None, settings), rules, lambda files, _: files), rules)


def test_files_are_found_once_at_any_depth_and_in_any_case(tmp_path):
    wanted = [
        tmp_path / name for name in ("a.FITS", "deep/er/b.OiFits", "c.fits.GZ", "d.fits/e.fits", "f.oif.Z", "g.fit")
    ]
    for path in (*wanted, *(tmp_path / name for name in ("x.txt", "._a.fits", ".trash/f.fits", "asked.dat"))):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    (tmp_path / "deep" / "loop").symlink_to(tmp_path)
    (tmp_path / "0-link.fits").symlink_to(wanted[0])
    found = find_files([tmp_path, tmp_path / "deep", tmp_path / "asked.dat"])
    assert found.files == sorted([*wanted, tmp_path / "asked.dat"])
    assert {path.name for path in found.left_out} == {"x.txt", "._a.fits", ".trash"}


def test_a_folder_that_cannot_be_listed_is_reported(tmp_path, monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "iterdir", refuse)
    assert "Permission denied" in find_files([tmp_path]).unreadable[tmp_path]


def test_broken_files_are_errors_and_sound_strangers_are_notes(tmp_path, look):
    data = SAMPLE.read_bytes()
    broken = {"empty.oifits": b"", "junk.fits": b"junk" * 999, "cut.oifits": data[:-5000], "head.fits": data[:2880]}
    broken |= {"cut.gz": gzip.compress(data)[:-900], "junk.fits.gz": gzip.compress(b"junk")}
    for name, content in {**broken, "logs.tar.gz": gzip.compress(b"log"), "packed.gz": gzip.compress(data)}.items():
        (tmp_path / name).write_bytes(content)
    os.mkfifo(tmp_path / "pipe.fits")
    (tmp_path / "dangling.fits").symlink_to("nowhere")
    fits.writeto(tmp_path / "image.fits", np.zeros((4, 4)))
    with fits.open(observation(tmp_path / "flagged.fits"), "update") as hdus:
        hdus["OI_VIS2"].data["FLAG"] = hdus["OI_T3"].data["FLAG"] = True
    files = look()
    failed = {file.path.name for file in files if file.error.startswith(str(file.path))}
    assert failed == {*broken, "pipe.fits", "dangling.fits", "flagged.fits"}
    assert {file.path.name for file in files if file.note} == {"image.fits", "logs.tar.gz"}
    assert {file.path.name for file in files if file.stars} == {"packed.gz"}


def test_a_target_in_the_config_narrows_the_batch(tmp_path, look):
    observation(tmp_path / "both.fits", "Vega", "Deneb")
    observation(tmp_path / "other.fits", "Deneb")
    assert [len(file.stars) for file in look()] == [2, 1]
    both, other = look(target=("vega",))
    assert [seen.names for seen in both.stars] == [["Vega"]]
    assert "selects none" in other.note


def test_content_is_parsed_only_once(tmp_path, look, monkeypatch):
    path = observation(tmp_path / "a.fits", "Vega")
    look()
    monkeypatch.setattr(scan, "scan_file", os.abort)  # fails, as it takes no arguments
    shutil.copyfile(path, tmp_path / "copy.fits")
    observation(path, "Mira")
    changed, copy = look()
    assert changed.error
    assert [seen.names for seen in copy.stars] == [["Vega"]]


def test_groups_join_a_stars_files_within_a_band(tmp_path, plan):
    middle = fits.getdata(SAMPLE, "OI_WAVELENGTH")["EFF_WAVE"].mean() * 1e6
    observation(tmp_path / "h1.fits", "HD 1", "Vega", wave_scale=1.6 / middle)
    observation(tmp_path / "h2.fits", "hd_1", wave_scale=1.62 / middle)
    observation(tmp_path / "hk.fits", "HD1", wave_scale=1.87 / middle)
    grouped = plan(group=True).jobs
    members = {job.name.rpartition("_")[0]: [Path(path).stem for path in job.inputs] for job in grouped}
    assert members == {"hd1_H": ["h1", "h2", "hk"], "hd1_K": ["hk"], "vega_H": ["h1"]}
    used = [load_observation(list(map(Path, job.inputs)), job.config.data).count("v2") for job in grouped]
    assert sum(used) == 3 * fits.getdata(SAMPLE, "OI_VIS2")["VIS2DATA"].size


def test_groups_follow_a_chain_of_names_but_not_a_missing_name():
    files = [star("/1", "Vega"), star("/2", "alf Lyr"), star("/3", "alf Lyr", "Vega")]
    files += [star("/4", "TARGET_ID 1"), star("/5", "TARGET_ID 1")]
    groups = [list(job.inputs) for job in planned(files, group=True)]
    assert sorted(groups) == [["/1", "/2", "/3"], ["/4"], ["/5"]]


def test_names_are_those_of_the_first_release():
    """The expected names are what release 0.1.0 gave for these files."""
    nameless, broken = "archive/b.fts", Scanned(Path("archive/c.fits"), "3", error="x")
    files = [star("archive/a.OIFITS.gz", "HD 45677", "FS_CMa"), star(nameless, "TARGET_ID 1"), broken]
    names = ["a_HD-45677_00db23e5fd6c", "b-fts_TARGET-ID-1_cca6ad11444b", "c_12a4f71c86a1"]
    assert [job.name for job in planned(files)] == names
    files = [
        star("1", "HD 45677", "FS_CMa", band="H"),
        star("2", "SCIENCE", band="K"),
        star(nameless, "TARGET_ID 1", band="H"),
    ]
    names = ["b-fts_TARGET-ID-1_H_c7d4620c24b9", "fscma_H_1ea3846fd366", "science_K_f6fd95a46d50"]
    assert [job.name for job in planned(files, group=True)] == names


def test_names_are_safe_distinct_and_stay_as_the_archive_grows():
    stars = ["../../x", "/etc/x", "x", "X", "-x", "a\\b", "", "\u03b1", "\u03b2", "y" * 500, "y" * 501]
    files = [star(f"/{night}/{stem}.fits", name) for night in "ab" for stem in ("o", "O", "z" * 240) for name in stars]
    names = [job.name for job in planned(files)]
    assert len({name.lower() for name in names}) == len(files)
    assert all(re.fullmatch(r"[A-Za-z0-9][\w-]{0,150}", name, re.ASCII) for name in names)
    assert planned(files[-1:])[0].name in names


def test_the_key_covers_content_settings_named_files_and_version(tmp_path, monkeypatch):
    def key(file, *settings):
        return planned([file], *settings)[0].key

    file, mask, twin = star("/a", "A"), tmp_path / "mask.fits", tmp_path / "twin.fits"
    for path in (mask, twin):
        path.write_bytes(b"one")
    keys = [key(file), key(replace(file, sha256="0")), key(file, "solver.seed=1"), key(file, f"image.support={mask}")]
    assert key(replace(file, path=Path("/b")), f"image.support={twin}") == keys[-1]
    mask.write_bytes(b"two")
    keys.append(key(file, f"image.support={mask}"))
    monkeypatch.setattr(jobs, "__version__", "99")
    keys.append(key(file))
    assert len(set(keys)) == len(keys)


def test_a_dry_run_lists_the_jobs_and_writes_nothing(tmp_path, painter):
    observation(tmp_path / "in" / os.fsdecode(b"caf\xe9\t.fits"), "Deneb", "Vega")
    (tmp_path / "in" / "empty.fits").touch()
    lines = painter("batch", "in", "--output-dir", "out", "--dry-run").stdout.splitlines()
    fields = [line.split("\t") for line in lines]
    assert [(line[0], len(line)) for line in fields] == [("run", 4), ("run", 4), ("fail", 4)]
    assert [line[2] for line in fields[:2]] == ["Deneb", "Vega"]
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["nowhere", "--output-dir", "out"], 3, "nowhere: no such file or folder"),
        ([".", "--output-dir", "file"], 2, "cannot make the output folder"),
        ([".", "--output-dir", "out", "--time-limit", "nan"], 2, "--time-limit"),
        ([".", "--output-dir", "out", "--epoch-days", "0"], 2, "--epoch-days"),
        ([".", "--output-dir", "out", "--set", "image.support=no.fits"], 2, "no.fits"),
    ],
)
def test_a_bad_command_is_refused_before_any_work(tmp_path, painter, arguments, code, message):
    (tmp_path / "file").touch()
    assert message in painter("batch", *arguments, code=code).stderr
    assert not (tmp_path / "out").exists()
