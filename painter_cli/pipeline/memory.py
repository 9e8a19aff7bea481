"""What a job needs of memory."""

from collections.abc import Sequence

import numpy as np

from painter_cli.config.schema import PAPER_WAVELETS, Config
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.model.field import default_grid, frequency_range
from painter_cli.model.spectral_plan import SpectralPlan, plan_planes
from painter_cli.oifits.measurements import Block, Observation
from painter_cli.oifits.observables import KINDS
from painter_cli.runtime.machine import MEMORY_VARIABLE, available_bytes
from painter_cli.solver.image_step.plane import image_step_bytes

_PROGRAM = 230e6  # Python, its libraries and the kernels
_A_LEG = 330  # bytes for each leg of each datum: the blocks, H, the copies and the final prediction
_CUBES = 14  # float32 cubes in a solve: the iterate, the pulls, the states, the best iterate and scratch
_WRITTEN_CUBES = 3.5  # of the written size: the cube, its surroundings, and their copies for the file
_MOST_SOLVED = 192  # pixels on a side that an image is expected to need, before the search has found out


def estimate_bytes(
    blocks: Sequence[Block],
    spectral: SpectralPlan,
    written: Grid,
    solved: Grid | None,
    config: Config,
    threads: int = 1,
    averaged: Sequence[Block] | None = None,
) -> int:
    """The peak resident memory of a run. Before the search, the `solved` grid and the `averaged` data are unknown."""
    legs, planes = sum(int(block.usable.sum()) * block.observable.legs for block in blocks), spectral.solved
    size = (
        min(written.size, _MOST_SOLVED) if solved is None and config.image.size == "auto" else (solved or written).size
    )
    counts = {kind: np.zeros(len(planes), int) for kind in KINDS}
    for block in averaged or blocks:
        own = np.bincount(planes.nearest(block.wave), block.usable.sum(axis=0), len(planes)).astype(int)
        counts[block.kind] += own if averaged or not config.data.average else np.minimum(own, 4 * len(block.uv))
    samples = np.max(list(counts.values()), axis=0) + 1  # the three mostly share their baselines
    band = frequency_range(blocks)[1] * written.pixel_mas
    weights, image, bootstrap = config.regularization, config.image, config.uncertainty.samples
    wavelets = weights.spatial not in ("auto", 0) or weights.wavelets != PAPER_WAVELETS
    cubes = (
        _CUBES + wavelets * (len(set(weights.wavelets)) - 4) + image.point_source + image.background + image.components
    )
    solve = 4 * cubes * len(planes) * size**2
    solve += sum(image_step_bytes(int(count), size, band, config.solver.transform) for count in samples)
    output = 4 * (_WRITTEN_CUBES + 10 * bool(bootstrap)) * len(spectral.written) * written.size**2
    return int(_PROGRAM + _A_LEG * legs + output + solve * (min(threads, bootstrap) + 0.3 if bootstrap else 1))


def estimate_job_bytes(observation: Observation, config: Config) -> int:
    """The same before the source's field is known."""
    blocks = observation.blocks
    spectral = plan_planes(blocks, config.data.planes, config.solver.planes == "all")
    return estimate_bytes(blocks, spectral, default_grid(blocks, config.image), None, config)


def check_memory(
    blocks: Sequence[Block],
    spectral: SpectralPlan,
    grid: Grid,
    solved: Grid | None,
    config: Config,
    threads: int,
    averaged: Sequence[Block] | None = None,
) -> int:
    """Refuse a run that cannot fit; otherwise return the bytes that it needs."""
    needed, planes = estimate_bytes(blocks, spectral, grid, solved, config, threads, averaged), spectral.written
    if needed > (available := available_bytes()):
        raise ConfigError(
            f"a cube of {len(planes)} x {grid.size} x {grid.size} needs about {needed / 2**30:.1f} GiB of memory, and "
            f"{available / 2**30:.1f} GiB are available; lower image.size or data.planes, or raise image.pixel_mas; "
            f"to try all the same, set {MEMORY_VARIABLE}=inf in the environment"
        )
    return needed
