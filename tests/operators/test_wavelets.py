import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import pywt

from painter_cli.config.schema import PAPER_WAVELETS
from painter_cli.errors import ConfigError
from painter_cli.operators.wavelets import WaveletBases


def reference(image, name, padded, levels=4):
    """PyWavelets' coefficients in our layout, where each level is transposed with respect to the one before."""
    result = np.pad(image.astype(float), (0, padded - len(image)))
    for side in padded >> np.arange(levels):
        with warnings.catch_warnings(action="ignore"):
            low, (along_y, along_x, both) = pywt.dwt2(result[:side, :side], name, "periodization")
        result[:side, :side] = np.block([[low, along_x], [along_y, both]]).T
    return result


def soft(coefficients, threshold):
    result, coarse = pywt.threshold(coefficients, threshold, "soft"), coefficients.shape[-1] // 16
    result[:, :coarse, :coarse] = coefficients[:, :coarse, :coarse]
    return result


def normal(seed, shape):
    return np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize(("size", "levels"), [(8, 4), (16, 1), (37, 4), (48, 4), (80, 3), (96, 6), (128, 4), (144, 4)])
def test_analysis_equals_pywavelets_and_synthesis_undoes_it(size, levels):
    names = [*PAPER_WAVELETS[1:], "sym5", "coif17"]
    bases, image = WaveletBases(names, size, levels), normal(size, (size, size))
    coefficients = bases.analyse(image)
    np.testing.assert_allclose(coefficients, [reference(image, n, bases.shape[1], levels) for n in names], atol=1e-5)
    np.testing.assert_allclose(bases.synthesise(coefficients), image, atol=1e-5)


def test_equal_filters_are_held_once():
    np.testing.assert_allclose(WaveletBases(PAPER_WAVELETS, 16).weights, np.array([2, 1, 1, 1, 1, 1, 1, 1]) / 9)
    np.testing.assert_allclose(WaveletBases(["db2", "haar", "sym2", "db2"], 16).weights, [0.75, 0.25])


@pytest.mark.parametrize("names", [[], [""], ["db0"], ["db99"], ["db2", "bior2.2"], ["rbio1.3"], ["dmey"], ["mexh"]])
def test_unusable_names_are_refused(names):
    with pytest.raises(ConfigError, match=r"regularization\.wavelets"):
        WaveletBases(names, 16)


@pytest.mark.parametrize("size", [9, 48, 53, 272])
def test_fused_step_equals_its_definition(size):
    bases = WaveletBases(PAPER_WAVELETS, size)
    image, pull, state = normal(1, (size, size)), normal(2, (size, size)), normal(3, bases.shape)
    analysed, before = bases.analyse(image), soft(state, 0.7)
    moved = state + 1.5 * (analysed - before)
    after = soft(moved, 0.7)
    pulled = pull + 3 * bases.synthesise(2 * after - moved)
    bases.step(image, state, 0.7, 1.5, 3, pull)
    np.testing.assert_allclose(state, moved, atol=1e-5)
    np.testing.assert_allclose(pull, pulled, atol=3e-5)


def test_norm_is_the_mean_over_the_names_without_the_coarsest_band():
    names, image = ["haar", "db1", "db2"], normal(0, (64, 64)) + 5
    sums = [sum(np.abs(level).sum() for level in pywt.wavedec2(image, n, "periodization", 4)[1:]) for n in names]
    assert WaveletBases(names, 64).norm(image) == pytest.approx(np.mean(sums), rel=1e-5)


def test_nan_shows_in_its_own_plane_and_in_no_later_one():
    bases = WaveletBases(["db4"], 40)
    for value in (np.nan, 1.0):
        image, pull, state = normal(0, (40, 40)), normal(1, (40, 40)), normal(2, bases.shape)
        image[39, 39] = value
        bases.step(image, state, 0.5, 1.5, 1.0, pull)
        assert np.isnan(pull).any() == np.isnan(state).any() == np.isnan(value)


def test_threads_change_no_bit():
    bases = WaveletBases(PAPER_WAVELETS, 80)

    def pulled(seed):
        pull = np.zeros((80, 80), np.float32)
        bases.step(normal(seed, pull.shape), normal(seed, bases.shape), 0.5, 1.5, 1.0, pull)
        return pull

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(pulled, range(32))), [pulled(seed) for seed in range(32)])


def test_a_processor_without_wide_vectors_gets_the_same_values():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "equals"]
    done = subprocess.run(command, env={**os.environ, "NUMBA_CPU_NAME": "generic"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
