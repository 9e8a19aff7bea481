"""A picture of the truth above its reconstruction."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from painter_cli.arrays import Floats
from painter_cli.figure_file import save_figure
from painter_cli.simulation.compare import Comparison, Picture, matched

COLUMNS = 5


def write_figure(path: Path, cube: Picture, truth: Picture, comparison: Comparison, blur_mas: float) -> None:
    """A few planes across the band, aligned, on one field, with one brightness scale for each pair."""
    planes = _choose_planes(truth)
    found = matched(cube, truth)
    east, north, half = _view(truth, blur_mas)
    figure = Figure(figsize=(max(2.3 * len(planes) + 0.9, 4.6), 5.5), layout="constrained")
    panels = figure.subplots(2, len(planes), sharex=True, sharey=True, squeeze=False)
    for (above, below), plane in zip(panels.T, planes, strict=True):
        shift = comparison.shift_mas[plane]
        moved = replace(cube, east=cube.east + shift[0], north=cube.north + shift[1])
        known, result = _brightness(truth.data[plane], truth), _brightness(found[plane], cube)
        top = float(min(known.max(), 1.5 * result.max()))  # a sharp star in the truth must not hide the rest
        _draw(above, known, truth, top)
        _draw(below, result, moved, top)
        if truth.wave is not None:
            above.set_title(f"{truth.wave[plane] * 1e6:.5g} \N{MICRO SIGN}m", fontsize=11)
        below.set_xlabel("East (mas)")
    panels[0, 0].set(xlim=(east + half, east - half), ylim=(north - half, north + half), ylabel="Truth\nNorth (mas)")
    panels[1, 0].set_ylabel("Reconstruction\nNorth (mas)")
    corner = 0.93 * half - blur_mas / 2
    panels[1, 0].add_patch(Circle((east + corner, north - corner), blur_mas / 2, fill=False, color="white", lw=0.8))
    chromatic = "" if comparison.chromatic_error is None else f", chromatic error {comparison.chromatic_error:.3f}"
    figure.suptitle(f"Error {comparison.error:.3f}{chromatic} at a resolution of {blur_mas:.3g} mas", fontsize=12)
    save_figure(path, figure, dpi=110)


def _choose_planes(truth: Picture) -> list[int]:
    """Planes at even steps of change in the truth, so that a narrow line gets more of them than its continuum."""
    unit = truth.data / truth.data.sum(axis=(1, 2), keepdims=True)
    if len(unit) <= COLUMNS:
        return list(range(len(unit)))
    steps = np.linalg.norm(np.diff(unit, axis=0), axis=(1, 2))
    path = np.cumsum([0, *(steps + 0.1 * steps.mean() + 1e-12)])
    return sorted({int(np.abs(path - mark).argmin()) for mark in np.linspace(0, path[-1], COLUMNS)})


def _view(truth: Picture, blur_mas: float) -> tuple[float, float, float]:
    """Centre (East, North) and half-width in mas of a square around nearly all of the truth's flux."""
    image = np.maximum(truth.data.sum(axis=0), 0)
    limits = np.array(
        [
            np.quantile(position, [0.002, 0.998], weights=image.sum(axis=axis), method="inverted_cdf")
            for axis, position in enumerate((truth.east, truth.north))
        ]
    )
    east, north = limits.mean(axis=1)
    return east, north, 0.6 * np.ptp(limits, axis=1).max() + blur_mas


def _brightness(image: Floats, axes: Picture) -> Floats:
    """Fraction of the flux in a square mas."""
    return image / (image.sum() * np.prod(axes.pixel_mas))


def _draw(panel: Axes, image: Floats, axes: Picture, top: float) -> None:
    across, up = (axes.east[1] - axes.east[0]) / 2, (axes.north[1] - axes.north[0]) / 2
    extent = axes.east[0] - across, axes.east[-1] + across, axes.north[0] - up, axes.north[-1] + up
    scale = PowerNorm(0.6, 0, top, clip=True)
    panel.imshow(image, cmap="inferno", norm=scale, origin="lower", extent=extent, interpolation="bilinear")
    panel.set_facecolor("#000004")
    panel.tick_params(labelsize=9)
