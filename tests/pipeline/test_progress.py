"""A run cut short in the search or the bootstrap keeps what it had done, and threads change nothing."""

import signal

import numpy as np
import pytest
from astropy.io import fits

from tests.pipeline.runs import CHECKPOINT, CUBE, cheap, finish, observe, run, start

STOP = """
from painter_cli.{module} import {owner} as owner
real, calls = owner.{name}, []
def stopping(*arguments):
    calls.append(1)
    if len(calls) == {call}:
        os.kill(os.getpid(), signal.SIGTERM)
    return real(*arguments)
owner.{name} = stopping
"""


def stop(folder, arguments, **where):
    finish(start(folder, *arguments, "--threads", 1, prelude=STOP.format(**where)), 128 + signal.SIGTERM)
    assert (folder / CHECKPOINT).exists() and not (folder / CUBE).exists()


def test_a_run_stopped_after_the_search_does_not_search_again(tmp_path):
    observe(tmp_path)
    stop(tmp_path, cheap(), module="pipeline", owner="plan", name="choose_weights", call=1)
    assert "Fitting simple shapes" not in run(tmp_path, *cheap(), "--resume")
    assert "Fitting simple shapes" in run(tmp_path, *cheap(), "-o", "unbroken.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / CUBE), fits.getdata(tmp_path / "unbroken.fits"))


def test_a_run_stopped_in_the_bootstrap_keeps_its_samples(tmp_path):
    observe(tmp_path)
    arguments = cheap("uncertainty.samples=4")
    stop(tmp_path, arguments, module="assessment.bootstrap", owner="Bootstrap", name="_sample", call=3)
    assert "of which 2 were made earlier" in run(tmp_path, *arguments, "--resume")
    run(tmp_path, *arguments, "-o", "unbroken.fits")
    np.testing.assert_allclose(*(fits.getdata(tmp_path / name, "SIGMA") for name in (CUBE, "unbroken.fits")), atol=1e-7)


@pytest.mark.parametrize("name", ["star_ring", "line_disk"])
def test_the_default_cube_does_not_depend_on_the_number_of_threads(tmp_path, sample_data, name):
    for threads in (1, 3):
        said = run(tmp_path, sample_data / f"{name}.oifits", "--threads", threads, "-o", f"{threads}.fits")
        assert "Weights, by the error in predicting" in said
    np.testing.assert_array_equal(fits.getdata(tmp_path / "1.fits"), fits.getdata(tmp_path / "3.fits"))
