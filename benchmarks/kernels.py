"""Time the main kernels on one core, and print how far each is from this machine's limits, as a Markdown table.

    python benchmarks/kernels.py

The arithmetic limit is the rate of a large float32 matrix product. The memory limit is the rate of a copy whose
source and target together are as large as the kernel's arrays, so it is that of the cache level which they fit in.
Operations are those that the kernel's algorithm needs; bytes count each argument, table and result once for reading
and once for writing. Times are the best of several, in CPU time of the thread.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pywt
from threadpoolctl import threadpool_limits

from painter_cli.config.schema import PAPER_WAVELETS
from painter_cli.operators.dct import SpectralDct
from painter_cli.operators.fourier import make_plan, plan_bytes
from painter_cli.operators.fourier_exact import band_rank
from painter_cli.operators.wavelets import WaveletBases
from painter_cli.solver.image_step.plane import image_step_bytes, make_image_step

SIZE, PLANES = 128, 8
BAND = 1 / 8  # cycles a pixel, as on a default grid
RNG = np.random.default_rng(0)


@dataclass(frozen=True)
class Case:
    name: str
    run: Callable[[], object]
    operations: float | None  # None where a library's count is not known
    traffic: int  # bytes


def seconds(run: Callable[[], object], budget: float = 0.3) -> float:
    run()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        start = time.thread_time()
        run()
        times.append(time.thread_time() - start)
    return min(times)


def arithmetic_rate() -> float:
    matrix = RNG.random((1024, 1024), np.float32)
    return 2 * 1024**3 / seconds(lambda: matrix @ matrix)


def copy_seconds(traffic: int) -> float:
    source, target = np.ones((2, traffic // 2), np.uint8)
    return seconds(lambda: np.copyto(target, source), budget=0.05)


def wavelet_cases() -> Iterator[Case]:
    bases = WaveletBases(PAPER_WAVELETS, SIZE)
    cube, pull = RNG.random((2, PLANES, SIZE, SIZE), np.float32)
    state = np.zeros((PLANES, *bases.shape), np.float32)

    def fused() -> None:
        for plane in range(PLANES):
            bases.step(cube[plane], state[plane], 0.1, 1.5, 1.0, pull[plane])

    def library() -> None:
        for name in PAPER_WAVELETS:
            pywt.waverec2(pywt.wavedec2(cube, name, "periodization", 4), name, "periodization")

    def operations(names: tuple[str, ...]) -> float:
        """A multiply-add a tap and pixel, along two axes, there and back."""
        taps = sum(pywt.Wavelet(name).dec_len for name in names)
        return 8 * taps * cube.size * sum(4.0**-level for level in range(4))

    shape = f"{PLANES} x {SIZE} x {SIZE}"
    yield Case(
        f"Fused wavelet step, nine bases, {shape}",
        fused,
        operations(PAPER_WAVELETS[1:]) + 16 * state.size,
        2 * state.nbytes + 3 * cube.nbytes,
    )
    yield Case("PyWavelets, there and back only", library, operations(PAPER_WAVELETS), 2 * cube.nbytes)


def exact_operations(samples: int) -> int:
    """The matrix products of a pair: the image to the band's sequences along x and y, and those to the samples."""
    rank = band_rank(SIZE, BAND)
    return 4 * (SIZE**2 * rank + 2 * SIZE * rank**2 + 4 * samples * rank**2)


def fourier_case(samples: int, transform: str) -> Case:
    plan = make_plan(RNG.uniform(-BAND, BAND, (samples, 2)), SIZE, transform)
    image = RNG.random((SIZE, SIZE), np.float32)
    return Case(
        f"Fourier pair by {transform}, {samples:,} samples",
        lambda: plan.adjoint(plan.forward(image)),
        exact_operations(samples) if transform == "dft" else None,
        2 * (image.nbytes + 16 * samples + plan_bytes(samples, SIZE, BAND, transform)),
    )


def image_step_case(samples: int, direct: bool) -> Case:
    step = make_image_step(RNG.uniform(-BAND, BAND, (samples, 2)), RNG.uniform(1, 100, samples), SIZE)
    prior, image = RNG.random((2, SIZE, SIZE), np.float32)
    target = np.ones(samples, complex)
    return Case(
        f"Image step, {'exact' if direct else 'conjugate gradients'}, {samples:,} samples",
        lambda: step.solve(prior, target, SIZE**2, image),
        exact_operations(samples) + 4 * samples**2 if direct else None,
        2 * image.nbytes + 32 * samples + image_step_bytes(samples, SIZE, BAND),
    )


def dct_case(planes: int, pixels: int, by_matrix: bool) -> Case:
    dct, block = SpectralDct(planes), RNG.random((planes, pixels), np.float32)
    return Case(
        f"DCT pair, {planes} planes of {pixels:,} pixels",
        lambda: dct.adjoint(dct.forward(block)),
        4 * planes * block.size if by_matrix else None,
        4 * block.nbytes,
    )


def cases() -> Iterator[Case]:
    yield from wavelet_cases()
    for samples in (200, 1000, 4000):
        yield from (fourier_case(samples, transform) for transform in ("dft", "finufft"))
    yield from (image_step_case(samples, direct=True) for samples in (200, 600))
    yield from (image_step_case(samples, direct=False) for samples in (1000, 10_000, 100_000))
    yield dct_case(PLANES, SIZE**2, by_matrix=True)
    yield dct_case(512, 1024, by_matrix=False)


def main() -> None:
    warnings.filterwarnings("ignore", "Level value")  # PyWavelets, of long filters on the coarsest level.
    with threadpool_limits(1):
        peak, far = arithmetic_rate(), 2**28
        print(f"One core: {peak / 1e9:.0f} GFLOP/s in sgemm, {far / copy_seconds(far) / 1e9:.0f} GB/s to main memory.")
        print(f"Images are {SIZE} x {SIZE}.\n")
        print("| kernel | ms | GFLOP/s | of the arithmetic limit | GB/s | of the memory limit |")
        print("|---|--:|--:|--:|--:|--:|")
        for case in cases():
            took = seconds(case.run)
            rate = case.operations and case.operations / took
            arithmetic = f"{rate / 1e9:.0f} | {rate / peak:.0%}" if rate else "- | -"
            memory = f"{case.traffic / took / 1e9:.1f} | {copy_seconds(case.traffic) / took:.0%}"
            print(f"| {case.name} | {took * 1e3:.2f} | {arithmetic} | {memory} |", flush=True)


if __name__ == "__main__":
    main()
