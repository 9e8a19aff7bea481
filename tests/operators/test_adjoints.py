"""<A x, y> = <x, A^T y>, and linearity, for every operator on images."""

from importlib.util import find_spec

import numpy as np
import pytest

from painter_cli.operators.dct import SpectralDct
from painter_cli.operators.fourier import make_plan
from painter_cli.operators.wavelets import WaveletBases


def fourier(size, transform):
    if transform == "nfft" and not find_spec("pyNFFT3"):
        pytest.skip("needs the nfft extra")
    plan = make_plan(np.random.default_rng(0).uniform(-0.5, 0.5, (90, 2)), size, transform)
    return (size, size), plan.forward, plan.adjoint


def wavelets(size, names):
    bases = WaveletBases(names.split(), size)
    return (size, size), lambda image: bases.analyse(image) * bases.weights[:, None, None], bases.synthesise


def dct(planes, pixels):
    operator = SpectralDct(planes)
    return (planes, pixels), operator.forward, operator.adjoint


OPERATORS = [
    *[(fourier, size, transform) for size in (9, 32, 51) for transform in ("dft", "finufft")],
    (fourier, 30, "nfft"),
    *[(wavelets, size, "haar db1 db3 db8 coif2") for size in (8, 37, 80)],
    *[(dct, planes, 11) for planes in (1, 8, 300)],
]


@pytest.fixture(params=OPERATORS, ids=lambda case: f"{case[0].__name__}-{case[1]}-{case[2]}")
def operator(request):
    make, *arguments = request.param
    return make(*arguments)


def test_adjoint_is_the_transpose(operator):
    shape, forward, adjoint = operator
    rng = np.random.default_rng(1)
    x = rng.standard_normal(shape, np.float32)
    image = forward(x)
    y = rng.standard_normal(image.shape)
    y = y + 1j * rng.standard_normal(image.shape) if np.iscomplexobj(image) else y.astype(np.float32)
    gap = np.vdot(image.astype(complex), y).real - np.vdot(x.astype(float), adjoint(y))
    assert abs(gap) < 1e-6 * np.linalg.norm(image) * np.linalg.norm(y)


def test_operator_is_linear(operator):
    shape, forward, _ = operator
    x, y = np.random.default_rng(2).standard_normal((2, *shape), np.float32)
    expected = forward(x) - 3 * forward(y)
    assert np.linalg.norm(forward(x - 3 * y) - expected) < 1e-5 * np.linalg.norm(expected)
