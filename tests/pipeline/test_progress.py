"""A run cut short in the search or the bootstrap keeps what it had done, and threads change nothing."""

import signal
from collections import Counter
from contextlib import ExitStack
from importlib import import_module
from unittest import mock

import numpy as np
import pytest
from astropy.io import fits

from tests.pipeline.runs import CHECKPOINT, CUBE, cheap, finish, observe, run, start

STOP = """
from painter_cli.{module} import {owner} as owner
real, calls = owner.{name}, []
def stopping(*arguments, **options):
    calls.append(1)
    if len(calls) == {call}:
        os.kill(os.getpid(), signal.SIGTERM)
    return real(*arguments, **options)
owner.{name} = stopping
"""


def stop(folder, arguments, **where):
    finish(start(folder, *arguments, "--threads", 1, prelude=STOP.format(**where)), 128 + signal.SIGTERM)
    assert (folder / CHECKPOINT).exists() and not (folder / CUBE).exists()


def test_a_run_stopped_after_the_search_does_not_search_again(tmp_path):
    observe(tmp_path)
    stop(tmp_path, cheap(), module="pipeline", owner="plan", name="choose_weights", call=1)
    assert "Fitting shapes" not in run(tmp_path, *cheap(), "--resume")
    assert "Fitting shapes" in run(tmp_path, *cheap(), "-o", "unbroken.fits")
    np.testing.assert_array_equal(fits.getdata(tmp_path / CUBE), fits.getdata(tmp_path / "unbroken.fits"))


# The function that does the work of each stage before the main solve.
STAGES = {
    "shapes_alone": "tuning.search",
    "race": "tuning.search",
    "finish": "tuning.search",
    "measure_sources": "pipeline.explore",
}


def counted_run(folder, *arguments):
    """How often the run calls each function of STAGES."""
    with ExitStack() as stack:
        spies = {}
        for name, module in STAGES.items():
            owner = import_module(f"painter_cli.{module}")
            spies[name] = stack.enter_context(mock.patch.object(owner, name, wraps=getattr(owner, name)))
        run(folder, *arguments, "--threads", 1)
    return Counter({name: spy.call_count for name, spy in spies.items()})


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, sample_data):
    folder = tmp_path_factory.mktemp("unbroken")
    arguments = [sample_data / "star_ring.oifits", "--set", "solver.iterations=30", "-o", CUBE]
    return arguments, counted_run(folder, *arguments), folder / CUBE


@pytest.mark.parametrize("name", list(STAGES)[1:])
def test_a_run_stopped_in_the_search_keeps_each_stage_that_it_had_finished(tmp_path, unbroken, name):
    arguments, all_calls, cube = unbroken
    module, owner = STAGES[name].rsplit(".", 1)
    stop(tmp_path, arguments, module=module, owner=owner, name=name, call=1)
    done = Counter(list(STAGES)[: list(STAGES).index(name)])
    assert all_calls - counted_run(tmp_path, *arguments, "--resume") == done
    for extension in ("PRIMARY", "SOURCES", "CHANNELS", "DRAWS"):
        assert fits.getdata(tmp_path / CUBE, extension).tobytes() == fits.getdata(cube, extension).tobytes()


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
        assert "Fitting shapes" in said
    for extension in ("PRIMARY", "DRAWS"):
        np.testing.assert_array_equal(*(fits.getdata(tmp_path / f"{threads}.fits", extension) for threads in (1, 3)))
