"""Who is who in an untidy archive, and which of its data make each job."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from astropy.io import fits

from painter_cli.batch.execute import new_record
from painter_cli.batch.store import CUBE, Product
from painter_cli.errors import ConfigError
from painter_cli.selection.observation import load_observation
from tests.batch.helpers import exposure, untidy_archive
from tests.oifits.handmade import WAVE, instrument, save, targets


def stems(job):
    return " ".join(Path(path).name.partition(".")[0] for path in job.inputs)


def members(ledger):
    return sorted(map(stems, ledger.jobs))


def notes(ledger):
    return {path.name: note for path, note in ledger.notes.items()}


def load(job):
    return load_observation(list(map(Path, job.inputs)), job.config.data)


def test_an_untidy_archive_gives_a_job_for_each_star_and_epoch(tmp_path, plan):
    untidy_archive(tmp_path)
    ledger = plan(group=True, science_only=True, epoch_days=30)
    assert members(ledger) == ["a b e", "c", "d", "f"]
    assert [load(job).count("v2") for job in ledger.jobs] == [432, 144, 144, 144]
    assert [job.star for job in ledger.jobs] == ["HD 1001", "HD 1001", "SCIENCE J004000-0500", "SCIENCE J132000-5000"]
    assert ledger.jobs[0].name.startswith("hd1001_H_2023-02-25_")
    causes = {"a_raw.fits": "raw", "calibrator.fits": "calibrator", "a_again.fits": "same data", "log.txt": "not named"}
    assert notes(ledger).keys() == causes.keys()
    assert all(cause in notes(ledger)[name] for name, cause in causes.items())
    assert members(plan(group=True)) == ["a b e f", "c", "calibrator", "d"]
    assert members(plan(science_only=True)) == ["a", "a_again", "a_raw", "b", "c", "d", "e", "f"]


def test_the_public_archive(shared_data, painter):
    flags = ["--group", "--science-only", "--epoch-days", 30, "--dry-run"]
    lines = painter("batch", shared_data / "misleading" / "archive", "--output-dir", "out", *flags).stdout.splitlines()
    assert ["".join(Path(path).name[0] for path in line.split("\t")[3:]) for line in lines] == ["abe", "f", "c", "d"]


def test_the_config_names_stars_but_never_merges_those_that_lie_apart(tmp_path, plan):
    untidy_archive(tmp_path)
    assert members(plan("data.target=V1 Cam", group=True)) == ["a b e f"]
    ledger = plan('data.target=["HD 1001", "HD 2002"]', group=True)
    assert [(job.name[:6], load(job).target.ra_deg) for job in ledger.jobs] == [("hd1001", 120), ("hd2002", 121)]
    assert members(plan("data.target=SCIENCE", "data.position_deg=[200, -50]", group=True)) == ["d"]
    exposure(tmp_path / "g.fits", "Unplaced", (0.0, 0.0), mjd=60001.0)
    assert members(plan('data.target=["HD 2002", "Unplaced"]', group=True)) == ["g calibrator"]


@pytest.mark.parametrize("group", [False, True])
def test_namesakes_in_one_file_get_a_job_each(tmp_path, plan, group):
    stars = targets((1, "SCIENCE", 10.0, 5.0), (2, "SCIENCE", 20.0, 5.0))
    save([fits.PrimaryHDU(), stars, *instrument(), *instrument("OTHER", WAVE[:6], target=2)], tmp_path / "obs.fits")
    observations = [load(job) for job in plan(group=group).jobs]
    assert [(own.target.ra_deg, own.count("v2")) for own in observations] == [(10, 144), (20, 72)]


def test_a_calibrators_unmarked_files_go_with_it_unless_it_is_a_target_too(tmp_path, plan):
    exposure(tmp_path / "marked.fits", "Vega", product="CALIB_CAL_INT")
    exposure(tmp_path / "unmarked.fits", "Vega", mjd=60001.0)
    assert members(plan(group=True, science_only=True)) == []
    exposure(tmp_path / "target.fits", "Vega", mjd=60002.0, product="TARGET_CAL_INT")
    assert members(plan(group=True, science_only=True)) == ["target unmarked"]


def test_epochs_split_a_merged_file_and_keep_their_names_as_it_grows(tmp_path, plan):
    def merged(*dates):
        tables = [hdu for mjd in dates for hdu in instrument(f"INS_{mjd}", mjd=mjd)]
        save([fits.PrimaryHDU(), targets((1, "Vega", 80.0, -20.0)), *tables], tmp_path / "merged.fits")

    merged(60000.1, 60000.3, 60010.3, 60020.4)
    exposure(tmp_path / "undated.fits", "Vega", mjd=0.0)
    jobs = plan(group=True, epoch_days=10.05).jobs
    assert sorted((stems(job), load(job).count("v2")) for job in jobs) == [
        ("merged", 144),
        ("merged", 432),
        ("undated", 144),
    ]
    assert len({job.name for job in plan(epoch_days=0.1).jobs}) == 5
    narrowed = plan("data.mjd=[60000.2, 60030]", group=True, epoch_days=10.05).jobs
    assert [load(job).count("v2") for job in narrowed] == [288, 144]
    merged(60000.1, 60000.3, 60010.3, 60020.4, 60021.0, 61000.0)
    assert {job.name for job in jobs} < {job.name for job in plan(group=True, epoch_days=10.05).jobs}


def test_settings_for_single_stars(tmp_path, plan):
    untidy_archive(tmp_path / "archive")
    path = tmp_path / "stars.toml"
    path.write_text(
        '["HD *"]\nimage.size = 40\nsolver.seed = 3\n'
        '["v1_cam"]\nimage.size = 48\ndata.mjd = [2023-02-26, 2023-12-31]\n'
        '["SCIENCE J1320*"]\nskip = true\n["Vgea"]\nskip = true\n'
    )
    ledger = plan("image.size=32", group=True, epoch_days=30, star_settings=path)
    chosen = {stems(job): (job.config.image.size, job.config.solver.seed) for job in ledger.jobs}
    assert chosen == {"b e": (48, 3), "calibrator": (40, 3), "c": (32, 0)}
    assert 'no star here is called "Vgea"' in notes(ledger)["stars.toml"]
    assert "skip" in notes(ledger)["d.fits"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[image]\nsize = 32", "image is under no star"),
        ("[Vega]\nimage.sise = 32", r'\["Vega"\]: unknown key image.sise; did you mean'),
        ("[Vega]\nskip = 1", "skip must be true or false"),
        ('[Vega]\ndata.target = "Deneb"', "cannot be set for one star"),
        ('[Vega]\nimage.support = "none.fits"', r"none\.fits: no such file"),
    ],
)
def test_bad_star_settings_are_refused_before_anything_is_written(tmp_path, plan, text, message):
    (tmp_path / "stars.toml").write_text(text)
    with pytest.raises(ConfigError, match=message):
        plan(star_settings=tmp_path / "stars.toml")
    assert not (tmp_path / "out").exists()


def test_lost_inputs_are_told_from_moved_ones_even_when_the_job_is_renamed(tmp_path, plan):
    for day, name in enumerate("abc"):
        exposure(tmp_path / f"{name}.fits", "Vega", mjd=60000.0 + day)
    ledger = plan(group=True, epoch_days=30)
    (old,), store = ledger.jobs, ledger.run.store
    product = Product(old.key, {}, "good", [], {}, "", inputs=old.inputs)
    store.save(replace(new_record(old, ledger.run), state="done", product=product))
    store.output(old.name, CUBE).touch()
    (tmp_path / "c.fits").rename(tmp_path / "moved.fits")
    shutil.copyfile(tmp_path / "b.fits", tmp_path / "0-copy.fits")
    (job,) = plan(group=True, epoch_days=30).jobs
    assert (stems(job), job.key, job.warnings) == ("a b moved", old.key, ())
    (tmp_path / "a.fits").write_bytes(b"")
    ledger = plan(group=True, epoch_days=30)
    _, job = ledger.jobs
    assert job.warnings == (f"lost 1 of the 3 inputs of its last cube: {tmp_path / 'a.fits'} (broken)",)
    assert {row["name"]: row["superseded_by"] for row in ledger.publish()}[old.name] == [job.name]
    for path in tmp_path.glob("*.fits"):
        path.unlink()
    (row,) = plan(group=True, epoch_days=30).publish()
    assert row["warnings"] == ["lost 3 of the 3 inputs of its last cube"]
