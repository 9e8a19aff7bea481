import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec

import numpy as np
import pytest

from painter_cli.errors import ConfigError, InputError
from painter_cli.operators.fourier import make_plan, transform_once
from painter_cli.operators.fourier_gridded import rough_adjoint

NFFT = pytest.param("nfft", marks=pytest.mark.skipif(not find_spec("pyNFFT3"), reason="needs the nfft extra"))
TOLERANCE = {"dft": 1e-6, "finufft": 5e-5, "nfft": 1e-6}  # Of the flux: float32 rounding, or what the library is asked.


def matrix(frequency, shape):
    y, x = np.indices(shape).reshape(2, -1)
    return np.exp(-2j * np.pi * frequency @ [y - shape[0] // 2, x - shape[1] // 2])


def frequencies(rng, count):
    """Random ones, some beyond Nyquist, after those on the edges of the range."""
    return np.vstack([[[0.5, -0.5], [0, 0], [-1e-20, 1]], rng.uniform(-1.3, 1.3, (count, 2))])[:count]


@pytest.mark.parametrize("transform", ["dft", "finufft", NFFT])
@pytest.mark.parametrize(("size", "count"), [(8, 1), (9, 5), (30, 77), (33, 40), (64, 300)])
def test_plan_equals_the_direct_sum(transform, size, count):
    rng = np.random.default_rng(size)
    frequency, image = frequencies(rng, count), rng.random((size, size), np.float32) ** 8
    if transform == "nfft" and size % 2:
        with pytest.raises(ConfigError, match=r"even image\.size"):
            make_plan(frequency, size, transform)
        return
    plan, direct = make_plan(frequency, size, transform), matrix(frequency, image.shape)
    values = rng.normal(size=count) + 1j * rng.normal(size=count)
    forward, adjoint = plan.forward(image), plan.adjoint(values)
    assert (plan.name, forward.dtype, adjoint.dtype) == (transform, np.complex128, np.float32)
    assert np.abs(forward - direct @ image.ravel()).max() < TOLERANCE[transform] * image.sum()
    assert np.abs(adjoint.ravel() - (values.conj() @ direct).real).max() < TOLERANCE[transform] * np.abs(values).sum()


@pytest.mark.parametrize("transform", ["dft", "finufft", NFFT])
def test_threads_change_no_bit(transform):
    def round_trip(seed):
        rng = np.random.default_rng(seed)
        plan = make_plan(frequencies(rng, 300), 48, transform)
        return plan.adjoint(plan.forward(rng.random((48, 48), np.float32)))

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(round_trip, range(12))), [round_trip(seed) for seed in range(12)])


@pytest.mark.parametrize("shape", [(1, 1), (7, 12), (20, 9)])
@pytest.mark.parametrize("count", [0, 1, 50, 3000])
def test_transform_once_has_double_precision(shape, count):
    rng = np.random.default_rng(count)
    frequency, image = frequencies(rng, count), rng.random(shape)
    expected = matrix(frequency, shape) @ image.ravel()
    np.testing.assert_allclose(transform_once(image, frequency), expected, rtol=0, atol=1e-9 * image.sum())


def test_auto_is_exact_for_few_samples_and_gridded_for_many():
    assert [make_plan(np.full((count, 2), 1 / 6), 128).name for count in (200, 20_000)] == ["dft", "finufft"]


@pytest.mark.parametrize("transform", ["dft", "finufft", "nfft"])
def test_a_frequency_that_is_not_finite_never_reaches_a_library(transform):
    with pytest.raises(InputError, match="not finite"):
        make_plan(np.array([[0.1, np.nan]]), 16, transform)


def test_missing_nfft_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyNFFT3", None)
    with pytest.raises(ConfigError, match=r"painter-cli\[nfft\]"):
        make_plan(np.zeros((1, 2)), 16, "nfft")


def test_the_rough_adjoint_is_near_the_direct_sum():
    rng = np.random.default_rng(0)
    frequency, values = rng.uniform(-0.25, 0.25, (200, 2)), rng.normal(size=200) + 1j * rng.normal(size=200)
    direct = (values.conj() @ matrix(frequency, (48, 48))).real
    assert np.abs(rough_adjoint(values, frequency, 48).ravel() - direct).max() < 0.01 * direct.max()
