"""The report's plots, as PNGs. No text of the user's goes into them, as matplotlib would read it as markup."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from painter_cli.arrays import Floats
from painter_cli.grid import MAS
from painter_cli.oifits.observables import KINDS, Kind, wrap
from painter_cli.planes import Planes
from painter_cli.products.fit_table import spread_indices
from painter_cli.products.report.regions import Region
from painter_cli.products.result import FitPoints

DPI = 130
_WIDE, _HALF = (11, 4.2), (5.4, 4.2)  # inches
_MOST_POINTS, _MOST_BARS = 6000, 1500
_WAVE_LABEL = "wavelength (µm)"
_MEGA = 1e-6 / MAS  # from cycles/mas to millions of wavelengths


def coverage(fit: dict[Kind, FitPoints], planes: Planes) -> bytes:
    wave = np.concatenate([points.wave for points in fit.values()])
    frequency = np.concatenate([points.frequency for points in fit.values()])
    keep = spread_indices(len(wave), _MOST_POINTS)
    u, v = np.concatenate([frequency[keep], -frequency[keep]]).T * _MEGA
    figure = Figure(_HALF)
    axes = figure.add_axes((0.14, 0.13, 0.8, 0.82))
    dots = axes.scatter(u, v, _dot(len(u)), np.tile(wave[keep], 2) * 1e6, **_by_wave(planes))
    reach = 1.06 * np.hypot(u, v).max()
    axes.set(xlim=(reach, -reach), ylim=(-reach, reach), aspect=1, xlabel="u, East (Mλ)", ylabel="v, North (Mλ)")
    figure.colorbar(dots, label=_WAVE_LABEL)
    return _png(figure)


def observable(kind: Kind, points: FitPoints, planes: Planes) -> bytes:
    """Data and model above, residuals below, and their histogram beside a unit Gaussian."""
    residual: Floats = points.value - points.model
    if kind != "v2":
        residual = wrap(residual)
    scale = 1.0 if kind == "v2" else np.degrees(1)
    value = points.value if kind == "v2" else wrap(points.value)
    model = value - residual  # on the same turn as its datum
    x = points.wave * 1e6 if kind == "visphi" else np.hypot(*points.frequency.T) * _MEGA
    keep, bars = spread_indices(len(x), _MOST_POINTS), spread_indices(len(x), _MOST_BARS)
    size, normalised = _dot(len(keep)), residual / points.error

    figure = Figure(_WIDE)
    margins = {"left": 0.07, "right": 0.985, "bottom": 0.13, "top": 0.97, "hspace": 0.06, "wspace": 0.02}
    cells = figure.add_gridspec(2, 2, height_ratios=(2.2, 1), width_ratios=(9, 1), **margins)
    top = figure.add_subplot(cells[0, 0], ylabel="V²" if kind == "v2" else f"{kind.upper()} (deg)")
    top.scatter(x[keep], value[keep] * scale, 2 * size, "0.55", linewidths=0, label="data")
    top.scatter(x[keep], model[keep] * scale, size, points.wave[keep] * 1e6, label="model", **_by_wave(planes))
    top.set_ylim(top.get_ylim())
    low, high = ((value + sign * points.error)[bars] * scale for sign in (-1, 1))
    top.vlines(x[bars], low, high, "0.8", linewidths=0.6, zorder=0)
    top.tick_params(labelbottom=False)
    top.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=np.sqrt(20 / size), handletextpad=0)
    label = {"v2": "baseline (Mλ)", "t3phi": "longest baseline (Mλ)", "visphi": _WAVE_LABEL}[kind]
    bottom = figure.add_subplot(cells[1, 0], sharex=top, xlabel=label, ylabel="residual / error")
    bottom.scatter(x[keep], normalised[keep], size, points.wave[keep] * 1e6, **_by_wave(planes))
    bottom.axhline(0, color="k", linewidth=0.6)
    _histogram(figure.add_subplot(cells[1, 1], sharey=bottom), normalised)
    return _png(figure)


def _histogram(axes: Axes, normalised: Floats) -> None:
    reach = max(4.0, 1.05 * float(abs(np.nan_to_num(normalised)).max()))
    counts, edges = np.histogram(normalised, 41, (-reach, reach), density=True)
    axes.stairs(counts, edges, orientation="horizontal", fill=True, color="0.7")
    x = np.linspace(-4, 4, 81)
    axes.plot(np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), x, "k", linewidth=0.8)
    axes.set(ylim=(-reach, reach), xticks=[])
    axes.tick_params(labelleft=False)


def convergence(history: dict[str, Floats]) -> bytes:
    figure = Figure(_WIDE)
    left, right = (figure.add_axes((edge, 0.13, 0.39, 0.84)) for edge in (0.095, 0.595))
    left.axhline(1, color="k", linewidth=0.6)
    panels = (
        (left, "reduced χ²", {f"chi2_{kind}": kind.upper() for kind in KINDS}),
        (right, "ADMM residual", {"primal": "primal", "dual": "dual"}),
    )
    for axes, label, curves in panels:
        for key, name in curves.items():
            if key in history and (known := history[key] > 0).any():
                axes.semilogy(history["iteration"][known], history[key][known], ".-", markersize=3, label=name)
                axes.legend(loc="upper right", frameon=False)
        axes.set(xlabel="iteration", ylabel=label)
    return _png(figure)


def spectra(planes: Planes, regions: Sequence[Region], fractions: dict[str, Floats], flux: Floats | None) -> bytes:
    figure, axes = _single(xlabel=_WAVE_LABEL, ylabel="share of the plane's flux" if flux is None else "flux")
    scale, wave, style = 1 if flux is None else flux, planes.wave * 1e6, ".-" if len(planes) < 100 else "-"
    for number, region in enumerate(regions, 1):
        axes.plot(wave, region.share * scale, style, label=f"region {number}")
    if "POINT_FRACTION" in fractions:
        axes.plot(wave, fractions["POINT_FRACTION"] * scale, f"k{style}-", label="star")
    if (background := fractions.get("BACKGROUND_FRACTION")) is not None:
        axes.plot(wave, background / np.maximum(1 - background, 1e-6) * scale, "+:k", label="background")
    axes.set_ylim(bottom=0)
    axes.legend(fontsize="small")
    return _png(figure)


def line_profile(rows: dict[str, Floats]) -> bytes:
    figure, axes = _single(xlabel="velocity (km/s)", ylabel="line / continuum")
    axes.axhline(0, color="k", linewidth=0.6)
    axes.plot(rows["VELOCITY"], rows["LINE_RATIO"], drawstyle="steps-mid")
    return _png(figure)


def photocentres(rows: dict[str, Floats]) -> bytes:
    figure, axes = _single(xlabel="East (mas)", ylabel="North (mas)")
    reach = abs(rows["VELOCITY"][np.isfinite(rows["LINE_EAST"])]).max(initial=1)
    style: dict[str, Any] = {"c": rows["VELOCITY"], "cmap": "coolwarm", "vmin": -reach, "vmax": reach, "ec": "0.3"}
    dots = axes.scatter(rows["LINE_EAST"], rows["LINE_NORTH"], 50, linewidths=0.5, label="line alone", **style)
    axes.scatter(rows["EAST"], rows["NORTH"], 14, marker="s", linewidths=0.3, label="all light", **style)
    axes.set_aspect(1, adjustable="datalim")
    axes.invert_xaxis()
    axes.legend(fontsize="small")
    figure.colorbar(dots, label="velocity (km/s)")
    return _png(figure)


def _single(xlabel: str, ylabel: str) -> tuple[Figure, Axes]:
    figure = Figure(_HALF)
    axes = figure.add_axes((0.14, 0.13, 0.82, 0.82), xlabel=xlabel, ylabel=ylabel)
    axes.locator_params(axis="x", nbins=6)
    return figure, axes


def _by_wave(planes: Planes) -> dict[str, Any]:
    return {"cmap": "turbo", "vmin": planes.wave_min.min() * 1e6, "vmax": planes.wave_max.max() * 1e6, "linewidths": 0}


def _dot(count: int) -> float:
    return float(np.clip(12_000 / count, 3, 14))


def _png(figure: Figure) -> bytes:
    figure.savefig(stream := io.BytesIO(), format="png", dpi=DPI, metadata={"Software": None})
    return stream.getvalue()
