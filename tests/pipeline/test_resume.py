"""What --resume does with whatever an earlier run left."""

import json

import numpy as np
import pytest
from astropy.io import fits

from painter_cli.config.schema import Config
from painter_cli.pipeline.schedule import is_complete
from painter_cli.solver.loop import Schedule
from tests.pipeline.runs import (
    CHECKPOINT,
    CUBE,
    LOG,
    NO_SEARCH,
    assert_binary,
    cheap,
    contents,
    observe,
    run,
    stored_config,
)

KEEP = "solver.keep_checkpoint=true"
QUICK = (*NO_SEARCH, "image.start=dirac", "image.size=32", "solver.iterations=30")


@pytest.fixture
def stopped(tmp_path):
    """A folder with a checkpoint at iteration 30, and no cube."""
    observe(tmp_path)
    run(tmp_path, *cheap(*QUICK, KEEP))
    (tmp_path / CUBE).unlink()
    return tmp_path


def assert_refused(folder, cause, *args):
    before = contents(folder)
    assert cause in run(folder, *args, "--resume", code=2)
    assert contents(folder) == before


def test_with_nothing_to_resume_it_starts_afresh(tmp_path):
    observe(tmp_path)
    (tmp_path / LOG).write_text("painter 0.0.1\nerror: the solver diverged\n")
    messages = run(tmp_path, *cheap(*QUICK), "--resume")
    assert (tmp_path / LOG).read_text() == messages
    run(tmp_path, *cheap(*QUICK), "-o", "plain.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / CUBE), fits.getdata(tmp_path / "plain.fits"))


def test_a_default_run_stops_once_it_has_settled_and_is_then_finished(tmp_path, sample_data):
    data = sample_data / "star_ring.oifits"
    run(tmp_path, data, "-o", CUBE)
    run(tmp_path, data, "-o", "long.fits", "--set", "solver.iterations=600")
    cube, header = fits.getdata(tmp_path / CUBE, header=True, memmap=False)
    assert header["NITER"] == stored_config(tmp_path / CUBE)["solver"]["iterations"] <= 200
    assert fits.getval(tmp_path / "long.fits", "NITER") == 600
    assert np.abs(cube - fits.getdata(tmp_path / "long.fits")).sum() < 0.01 * cube.sum()
    assert "is finished already" in run(tmp_path, data, "-o", CUBE, "--resume")
    run(tmp_path, data, "-o", CUBE, "--resume", "--set", "output.convolved=true")
    assert fits.getval(tmp_path / CUBE, "NITER") == header["NITER"]
    run(tmp_path, data, "-o", "short.fits", "--set", "solver.iterations=30", "--set", KEEP)
    assert "at iteration 30" in run(tmp_path, data, "-o", "short.fits", "--resume")
    np.testing.assert_array_equal(fits.getdata(tmp_path / "short.fits"), cube)


@pytest.mark.parametrize(("last", "complete"), [(99.5, True), (101.0, True), (98.0, False)])
def test_a_run_goes_on_while_its_objective_falls(last, complete):
    history = {"iteration": np.array([25, 50, 75]), "objective": np.array([200, 100, last])}
    assert is_complete(Config(), Schedule(25, 400, tolerance=0.01), 75, history) == complete
    assert not is_complete(Config(), Schedule(25, 400), 75, history)


def test_other_settings_or_data_are_refused(stopped):
    assert_refused(stopped, "from other settings", *cheap(*QUICK, "regularization.ridge=1"))
    assert_refused(stopped, "from other settings", *cheap(*QUICK, "solver.seed=1"))
    assert_refused(stopped, "must be at least 30", *cheap(*QUICK, "solver.iterations=29"))
    observe(stopped, seed=1)
    assert_refused(stopped, "from other data", *cheap(*QUICK))
    run(stopped, *cheap(*QUICK))
    assert not (stopped / CHECKPOINT).exists()


def relabel(stopped, **change):
    with np.load(stopped / CHECKPOINT, allow_pickle=False) as archive:
        arrays = dict(archive)
    arrays["about"] = np.array(json.dumps(json.loads(str(arrays["about"])) | change))
    np.savez(stopped / CHECKPOINT, **arrays)


def test_a_later_format_is_refused(stopped):
    relabel(stopped, format=3)
    assert_refused(stopped, "from a later version", *cheap(*QUICK))


def test_another_version_of_the_program_carries_on_as_a_warm_start(stopped):
    relabel(stopped, program="0.0.1")
    assert "at iteration 30, as a warm start" in run(stopped, *cheap(*QUICK, "solver.iterations=50"), "--resume")


def test_a_damaged_checkpoint_is_refused(stopped):
    whole = (stopped / CHECKPOINT).read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", b"text", whole[:middle], whole[:middle] + b"\x55" * 999 + whole[middle + 999 :]):
        (stopped / CHECKPOINT).write_bytes(damaged)
        assert_refused(stopped, "not a whole checkpoint", *cheap(*QUICK))


def test_files_count_by_content_and_not_by_place(tmp_path):
    (old := tmp_path / "old").mkdir()
    observe(old)
    fits.writeto(old / "mask.fits", np.pad(np.ones((24, 24)), 4))
    settings = (*QUICK, "image.support=mask.fits", KEEP)
    run(old, *cheap(*settings))
    new = old.rename(tmp_path / "new")
    assert "Resuming" in run(new, *cheap(*settings, "solver.iterations=40"), "--resume")
    fits.writeto(new / "mask.fits", np.ones((32, 32)), overwrite=True)
    assert_refused(new, "other data or settings", *cheap(*settings, "solver.iterations=50"))


def test_a_finished_cube_is_left_as_it_is(tmp_path):
    observe(tmp_path)
    run(tmp_path, *cheap(*QUICK))
    before = contents(tmp_path)
    assert "finished already" in run(tmp_path, *cheap(*QUICK), "--resume", "--write-model")
    assert contents(tmp_path) == before | {"obs.cube.model.oifits": (tmp_path / "obs.cube.model.oifits").read_bytes()}
    assert_refused(tmp_path, "must be at least 30", *cheap(*QUICK, "solver.iterations=20"))
    assert_refused(tmp_path, "pass --overwrite", *cheap(*QUICK, "image.size=24"))
    run(tmp_path, *cheap(*QUICK, "image.size=24"), "--resume", "--overwrite")
    assert fits.getdata(tmp_path / CUBE).shape == (2, 24, 24)


def test_a_kept_checkpoint_continues_exactly(tmp_path):
    observe(tmp_path)
    for budget in (110, 460, 530):
        run(tmp_path, *cheap(KEEP, f"solver.iterations={budget}"), "--resume")
    run(tmp_path, *cheap("solver.iterations=530"), "-o", "unbroken.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / CUBE), fits.getdata(tmp_path / "unbroken.fits"))
    assert (tmp_path / LOG).read_text().count("Resuming from") == 2


@pytest.mark.parametrize("setting", ["image.point_source=false", "image.point_source=true"])
def test_a_finished_cube_continues_as_a_warm_start(tmp_path, setting):
    observe(tmp_path)
    run(tmp_path, *cheap(setting))
    messages = run(tmp_path, *cheap(setting, "solver.iterations=300"), "--resume")
    assert "at iteration 150, as a warm start" in messages and "Fitting shapes" not in messages
    assert fits.getdata(tmp_path / CUBE, "ITERATIONS")["ITERATION"].tolist() == list(range(25, 301, 25))
    assert fits.getval(tmp_path / CUBE, "NITER") == stored_config(tmp_path / CUBE)["solver"]["iterations"] == 300
    assert fits.getval(tmp_path / CUBE, "QUALITY") == "good"
    assert_binary(tmp_path / CUBE)


@pytest.mark.parametrize("phases", [{}, {"terms": 0, "vis_header": {"PHITYP": "absolute"}, "shift": (3.0, 2.0)}])
def test_a_finished_cube_gains_extensions_without_solving(tmp_path, phases):
    observe(tmp_path, **phases)
    run(tmp_path, *cheap())
    cube, header = fits.getdata(tmp_path / CUBE, header=True, memmap=False)
    run(tmp_path, *cheap("output.convolved=true"), "--resume")
    with fits.open(tmp_path / CUBE) as hdus:
        assert "CONVOLVED" in hdus
        np.testing.assert_allclose(hdus[0].data, cube, atol=1e-6)
        for key in ("CHI2V2", "CHI2T3", "CHI2VIS", "CRPIX1", "CRPIX2"):
            assert hdus[0].header[key] == pytest.approx(header[key], rel=0.01)


def test_the_iterative_image_step_continues_exactly(tmp_path):
    """A plane of thousands of samples is solved by warm-started iterations, which are part of the state."""
    observe(tmp_path, wave=np.linspace(1.5e-6, 1.8e-6, 400))
    settings = (*QUICK, "data.planes=1", "data.average=false", "data.use=v2,t3phi", "image.size=64")
    run(tmp_path, *cheap(*settings, KEEP))
    for output in (CUBE, "unbroken.fits"):
        run(tmp_path, *cheap(*settings, "solver.iterations=60"), "--resume", "-o", output)
    np.testing.assert_array_equal(fits.getdata(tmp_path / CUBE), fits.getdata(tmp_path / "unbroken.fits"))
