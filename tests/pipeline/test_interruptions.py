"""Signals, kill -9 and a full disk, with real processes. A prelude makes each strike at an exact moment."""

import signal

import numpy as np
import pytest
from astropy.io import fits

from tests.pipeline.runs import CHECKPOINT, CUBE, LOG, NO_SEARCH, cheap, contents, finish, observe, run, start

QUICK = (*NO_SEARCH, "image.start=dirac", "image.size=32", "solver.iterations=30")
AT_ITERATION = """
from painter_cli.solver.loop import Solver
advance = Solver.advance
def striking(self, budget, record=True):
    if (self.iteration + 1, record) == ({iteration}, {main}):
        os.kill(os.getpid(), {number})
    return advance(self, budget, record)
Solver.advance = striking
"""
AT_EVENT = """
def strike(event, args):
    if event == {event!r} and any(str(arg).endswith({name!r}) for arg in args):
        os.kill(os.getpid(), {number})
sys.addaudithook(strike)
"""
IN_THE_RACE = """
from painter_cli.tuning import search
race = search.race
search.race = lambda *args: os.kill(os.getpid(), signal.SIGINT) or race(*args)
"""
FULL_DISK = """
import resource
import painter_cli.pipeline.resume as resume
make = resume._solver
def then_fill(*args):
    resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))
    return make(*args)
resume._solver = then_fill
"""


def at_iteration(iteration, number, main=True):
    return AT_ITERATION.format(iteration=iteration, number=int(number), main=main)


def at_event(event, name, number):
    return AT_EVENT.format(event=event, name=name, number=int(number))


def assert_resumes_as_unbroken(folder, *args):
    assert "Resuming from" in run(folder, *args, "--resume")
    assert set(contents(folder)) == {"obs.oifits", CUBE, LOG}
    run(folder, *args, "-o", "unbroken.fits")
    np.testing.assert_array_equal(fits.getdata(folder / CUBE), fits.getdata(folder / "unbroken.fits"))
    histories = (fits.getdata(folder / name, "ITERATIONS").tobytes() for name in (CUBE, "unbroken.fits"))
    assert len(set(histories)) == 1


@pytest.mark.parametrize(
    ("number", "iteration", "settings"),
    [
        (signal.SIGTERM, 137, ()),
        (signal.SIGINT, 463, ()),
        (signal.SIGTERM, 212, ("regularization.spatial=0.05", "regularization.spectral=0.1")),
        (signal.SIGINT, 431, ("image.point_source=true", "image.background=true")),
        (signal.SIGTERM, 3, ("solver.transform=finufft", "image.start=dirac", "regularization.smoothness=0.1")),
    ],
)
def test_a_stopped_run_resumes_bit_for_bit(tmp_path, number, iteration, settings):
    observe(tmp_path)
    args = cheap("solver.iterations=520", "data.planes=3", "image.size=64", *settings)
    messages = finish(start(tmp_path, *args, "--threads", 1, prelude=at_iteration(iteration, number)), 128 + number)
    assert f"stopped at iteration {iteration}" in messages
    assert set(contents(tmp_path)) == {"obs.oifits", CHECKPOINT, LOG}
    too_few = run(tmp_path, *args, "--set", f"solver.iterations={iteration}", "--resume", code=2)
    assert f"at least {iteration + 1}" in too_few
    assert_resumes_as_unbroken(tmp_path, *args)


def test_a_signal_from_outside(tmp_path):
    observe(tmp_path)
    process = start(tmp_path, *cheap(*QUICK, "solver.iterations=1999"))
    next(line for line in process.stderr if line.split()[0] == "50")
    process.terminate()
    finish(process, 143)
    assert_resumes_as_unbroken(tmp_path, *cheap(*QUICK, "solver.iterations=1999"))


@pytest.mark.parametrize(
    ("prelude", "code", "left"),
    [
        (at_event("import", "numpy", signal.SIGINT), 130, set()),
        (at_event("import", "llvmlite.binding", signal.SIGTERM), 143, set()),
        (IN_THE_RACE, 130, {CHECKPOINT, LOG}),
    ],
    ids=["numpy", "compiler", "search"],
)
def test_a_signal_before_the_main_solve_leaves_only_what_is_done(tmp_path, prelude, code, left):
    observe(tmp_path)
    assert finish(start(tmp_path, *cheap(), "--quiet", "--threads", 2, prelude=prelude), code) == ""
    assert set(contents(tmp_path)) == {"obs.oifits", *left}


def test_a_signal_in_the_bootstrap_keeps_the_main_solve(tmp_path):
    observe(tmp_path)
    args = cheap(*QUICK, "uncertainty.samples=2")
    finish(start(tmp_path, *args, prelude=at_iteration(5, signal.SIGTERM, main=False)), 143)
    assert_resumes_as_unbroken(tmp_path, *args)
    np.testing.assert_array_equal(*(fits.getdata(tmp_path / name, "SIGMA") for name in (CUBE, "unbroken.fits")))


def test_a_signal_waits_for_the_outputs(tmp_path):
    observe(tmp_path)
    finish(start(tmp_path, *cheap(*QUICK), prelude=at_event("os.rename", CUBE, signal.SIGTERM)), 143)
    assert set(contents(tmp_path)) == {"obs.oifits", CUBE, LOG}


def test_after_kill_9_the_last_periodic_checkpoint_serves(tmp_path):
    observe(tmp_path)
    args = cheap(*QUICK, "solver.checkpoint_seconds=1e-9")
    finish(start(tmp_path, *args, prelude=at_iteration(20, signal.SIGKILL)), -signal.SIGKILL)
    assert "Checkpoint written at iteration 19" in (tmp_path / LOG).read_text()
    assert_resumes_as_unbroken(tmp_path, *args)


@pytest.mark.parametrize("moment", [CHECKPOINT, CUBE, LOG, "obs.cube.model.oifits"])
def test_kill_9_while_writing_leaves_whole_files_and_scratch_that_is_swept(tmp_path, moment):
    observe(tmp_path)
    args = [*cheap(*QUICK, "solver.keep_checkpoint=true"), "--write-model", "--overwrite"]
    run(tmp_path, *args)
    before = contents(tmp_path)
    longer = [*args, "--set", "solver.iterations=40"]
    finish(start(tmp_path, *longer, prelude=at_event("os.rename", moment, signal.SIGKILL)), -signal.SIGKILL)
    after = contents(tmp_path)
    assert after[moment] == before[moment]
    scratch = set(after) - set(before)
    assert scratch and all(name.startswith(".") and name.endswith(".part") for name in scratch)
    with fits.open(tmp_path / CUBE) as hdus:
        assert all(hdu.verify_checksum() == 1 for hdu in hdus)
    run(tmp_path, *longer, "--resume")
    assert set(contents(tmp_path)) == set(before)
    assert fits.getval(tmp_path / CUBE, "NITER") == 40


@pytest.mark.parametrize("size", [100, 20_000], ids=["no room for the log", "no room for the cube"])
def test_a_full_disk_leaves_the_earlier_outputs(tmp_path, size):
    observe(tmp_path)
    args = [*cheap(*QUICK, "solver.keep_checkpoint=true"), "--overwrite", "--quiet"]
    run(tmp_path, *args)
    before = contents(tmp_path)
    messages = finish(start(tmp_path, *args, "--set", "solver.iterations=40", prelude=FULL_DISK.format(size=size)), 1)
    assert messages.splitlines()[-1].startswith("painter: error: obs.cube.") and "cannot write" in messages
    assert contents(tmp_path) == before


def test_no_room_for_a_checkpoint_does_not_cost_the_cube(tmp_path):
    observe(tmp_path)
    args = [*cheap(*QUICK, "image.size=64", "solver.keep_checkpoint=true"), "--overwrite"]
    run(tmp_path, *args)
    room = (tmp_path / CUBE).stat().st_size + 2880
    (tmp_path / CHECKPOINT).unlink()
    messages = finish(start(tmp_path, *args, "--set", "solver.iterations=40", prelude=FULL_DISK.format(size=room)), 0)
    assert f"warning: {CHECKPOINT}: cannot write" in messages
    assert set(contents(tmp_path)) == {"obs.oifits", CUBE, LOG}
    assert fits.getval(tmp_path / CUBE, "NITER") == 40
