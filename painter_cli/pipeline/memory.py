"""What a job needs of memory."""

from collections.abc import Sequence

import numpy as np

from painter_cli.config.schema import PAPER_WAVELETS, Config
from painter_cli.errors import ConfigError
from painter_cli.grid import Grid
from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import choose_planes
from painter_cli.model.field import default_grid, frequency_range
from painter_cli.oifits.measurements import Block, Observation
from painter_cli.planes import Planes
from painter_cli.runtime.machine import MEMORY_VARIABLE, available_bytes
from painter_cli.solver.image_step.plane import image_step_bytes

_PROGRAM = 230e6  # Python, its libraries and the kernels
_A_LEG = 330  # bytes for each leg of each datum: the blocks, H, the copies and the final prediction
_CUBES = 14  # float32 cubes in a solve: the iterate, the pulls, the states, the best iterate and scratch


def estimate_bytes(blocks: Sequence[Block], planes: Planes, grid: Grid, config: Config, threads: int = 1) -> int:
    """The peak resident memory of a run."""
    legs = sum(int(block.usable.sum()) * block.uv.shape[1] for block in blocks)
    solved = average_channels(blocks, planes, grid.field_mas / 2) if config.data.average else blocks
    counts = {kind: np.zeros(len(planes), int) for kind in ("v2", "t3phi", "visphi")}
    for block in solved:
        np.add.at(counts[block.kind], planes.nearest(block.wave), block.usable.sum(axis=0))
    samples = np.max(list(counts.values()), axis=0) + 1  # the three mostly share their baselines
    band = frequency_range(blocks)[1] * grid.pixel_mas
    weights, image = config.regularization, config.image
    wavelets = weights.spatial not in ("auto", 0) or weights.wavelets != PAPER_WAVELETS
    cubes = _CUBES + wavelets * (len(set(weights.wavelets)) - 4) + 2 * (image.point_source + image.background)
    solve = 4 * cubes * len(planes) * grid.size**2
    solve += sum(image_step_bytes(int(count), grid.size, band, config.solver.transform) for count in samples)
    return int(
        _PROGRAM
        + _A_LEG * legs
        + solve * (min(threads, config.uncertainty.samples) + 0.3 if config.uncertainty.samples else 1)
    )


def estimate_job_bytes(observation: Observation, config: Config) -> int:
    """The same before the source's field is known."""
    blocks = observation.blocks
    return estimate_bytes(blocks, choose_planes(blocks, config.data.planes), default_grid(blocks, config.image), config)


def check_memory(blocks: Sequence[Block], planes: Planes, grid: Grid, config: Config, threads: int) -> int:
    """Refuse a run that cannot fit; otherwise return the bytes that it needs."""
    needed = estimate_bytes(blocks, planes, grid, config, threads)
    if needed > (available := available_bytes()):
        raise ConfigError(
            f"a cube of {len(planes)} x {grid.size} x {grid.size} needs about {needed / 2**30:.1f} GiB of memory, and "
            f"{available / 2**30:.1f} GiB are available; lower image.size or data.planes, or raise image.pixel_mas; "
            f"to try all the same, set {MEMORY_VARIABLE}=inf in the environment"
        )
    return needed
