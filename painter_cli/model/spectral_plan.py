"""The planes that are written, and the few that are solved: as many as the data call for."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from painter_cli.arrays import Booleans, Floats, Integers
from painter_cli.model.binning import AUTO_PLANES, choose_planes, planes_about
from painter_cli.model.lines import find_lines
from painter_cli.oifits.measurements import Block
from painter_cli.planes import Planes

_ALL_SOLVED = 6  # Up to this many planes are all solved, since fewer would save little.
_CONTINUUM_STEP = 0.045  # of the wavelength: linear interpolation then follows a power of 6 to 1 %
_LEAST_IN_A_BAND, _MOST_IN_A_BAND = 4, 6  # planes of continuum
_BAND_GAP = 0.07  # of the wavelength, with no data
_MOST_LINE_PLANES = 32
_FEATURE_PLANES = 0.24  # over a feature's relative width. Broad ones are dust or the air, and have no fine structure.
_COARSE = 0.003  # Channels wider than this resolve no line, so their features get a quarter as many planes.
_MOST_EVEN_PLANES = 512  # Beyond this, only the lines are written at their resolution.
_WIDEST_LINE = 0.015  # of its wavelength. A broader feature gets its planes, but is not called a line.
_FLANK = 0.1  # share of the channels
_MOSTLY_LINES = 0.5  # If lines fill this share of the band, there is no continuum to speak of.


@dataclass(frozen=True)
class SpectralPlan:
    written: Planes
    solved: Planes
    in_line: Booleans  # (solved plane,)
    lines: tuple[tuple[float, float], ...]  # the limits of each in m, whether or not the planes resolve it
    even: bool = True  # whether a number of planes in the config would give `written` again

    def continuum(self, wave: Floats) -> Booleans:
        return ~np.any([np.zeros(len(wave), bool), *((wave > low) & (wave < high) for low, high in self.lines)], axis=0)


def plan_planes(blocks: Sequence[Block], setting: Literal["auto", "native"] | int, solve_all: bool) -> SpectralPlan:
    channels = choose_planes(blocks, "native")
    widths = find_lines(blocks, channels) if len(channels) > _LEAST_IN_A_BAND else np.zeros(len(channels), int)
    steps = _line_steps(widths, channels)
    limits = np.concatenate([channels.wave_min[:1], channels.boundaries, channels.wave_max[-1:]])
    narrow = [run for run in _runs(steps > 0) if steps[run[0]] and _span(channels, run) < _WIDEST_LINE]
    # A line that fills the band leaves it no continuum, and the channels at its ends are then the nearest to one.
    flank = math.ceil(_FLANK * len(channels))
    narrow = [run[flank:-flank] if len(run) > len(channels) - 2 * flank else run for run in narrow]
    lines = tuple(
        (float(limits[run[0]]), float(limits[run[-1] + 1])) for run in narrow if len(run) and not _are_coarse(channels)
    )
    written, even = choose_planes(blocks, setting), True
    if setting == "auto" and steps.any() and (count := math.ceil(len(channels) / steps[steps > 0].min())) > AUTO_PLANES:
        even = count <= _MOST_EVEN_PLANES
        written = choose_planes(blocks, count) if even else _uneven(blocks, channels, steps)
    # The number of written planes that a solved plane should gather there; 0 in the continuum.
    plane, wanted = written.nearest(channels.wave), np.full(len(written), np.inf)
    np.minimum.at(wanted, plane[steps > 0], (steps / np.bincount(plane, minlength=len(written))[plane])[steps > 0])
    wanted = np.where(np.isfinite(wanted), np.maximum(np.rint(wanted), 1), 0).astype(int)
    if solve_all or len(written) <= _ALL_SOLVED:
        return SpectralPlan(written, written, wanted > 0, lines, even)
    return SpectralPlan(written, *_solved(written, wanted), lines, even)


def _line_steps(widths: Integers, channels: Planes) -> Integers:
    """(channel,): how many channels a plane may gather there; 0 in the continuum."""
    steps = np.where(widths > 0, np.maximum(widths // 3, 1), 0)
    if np.mean(steps > 0) > _MOSTLY_LINES:
        steps = np.where(steps > 0, steps, steps.max())
    for run in _runs(steps > 0):
        span = _span(channels, run)
        most = max(_FEATURE_PLANES / span, span / _CONTINUUM_STEP)
        steps[run] = np.maximum(steps[run], round(len(run) / most)) * (steps[run] > 0)
    least = 1
    coarse = _are_coarse(channels) and len(channels) > AUTO_PLANES
    while sum(1 / np.maximum(steps[steps > 0], least)) > _MOST_LINE_PLANES / (4 if coarse else 1):
        least += 1
    return np.where(steps > 0, np.maximum(steps, least), 0)


def _uneven(blocks: Sequence[Block], channels: Planes, steps: Integers) -> Planes:
    """A datum belongs to the nearest plane, so each line has a narrow plane of continuum on either side."""
    sizes = np.where(steps > 0, steps, math.ceil(len(channels) / AUTO_PLANES))
    for run in (run for run in _runs(steps > 0) if steps[run[0]]):
        first, last = run[0], run[-1]
        for flank, size in (
            (slice(max(first - steps[first], 0), first), steps[first]),
            (slice(last + 1, last + 1 + steps[last]), steps[last]),
        ):
            sizes[flank] = np.where(steps[flank] > 0, sizes[flank], -size)  # negative, to make a run of its own
    groups = [part for run in _runs(sizes) for part in np.array_split(run, math.ceil(len(run) / abs(sizes[run[0]])))]
    return planes_about(blocks, np.array([channels.wave[group].mean() for group in groups]))


def _solved(written: Planes, wanted: Integers) -> tuple[Planes, Booleans]:
    """Runs of written planes. A band's continuum is one smooth spectrum, on both sides of its lines."""
    band = np.append(0, np.cumsum(written.wave_min[1:] / written.wave_max[:-1] > 1 + _BAND_GAP))
    groups, runs = [], []
    for number in np.unique(band):
        members = np.flatnonzero(band == number)
        span = _span(written, members)
        count = np.clip(math.ceil(span / _CONTINUUM_STEP), _LEAST_IN_A_BAND, _MOST_IN_A_BAND)
        for run in (members[run] for run in _runs(wanted[members] > 0)):
            if wanted[run[0]]:
                parts = [
                    p
                    for same in _runs(wanted[run])
                    for p in np.array_split(run[same], math.ceil(len(same) / wanted[run[same[0]]]))
                ]
            else:
                parts = np.array_split(run, np.clip(round(count * _span(written, run) / span), 1, len(run)))
            groups += parts
            runs += [-1 - run[0] if wanted[run[0]] else number] * len(parts)
    in_line = np.array(runs) < 0
    if len(groups) == len(written):
        return written, in_line
    first, last = (np.array([group[end] for group in groups]) for end in (0, -1))
    widths = written.wave_max - written.wave_min + 1e-30
    wave = np.array([np.average(written.wave[group], weights=widths[group]) for group in groups])
    return Planes(
        wave, written.wave_min[first], written.wave_max[last], written.boundaries[last[:-1]], np.array(runs)
    ), in_line


def _are_coarse(channels: Planes) -> bool:
    return bool(np.median(np.diff(channels.wave) / channels.wave[1:]) > _COARSE) if len(channels) > 1 else True


def _span(planes: Planes, run: Integers) -> float:
    """The relative width of a run of planes."""
    return math.log(planes.wave_max[run[-1]] / planes.wave_min[run[0]]) + 1e-12


def _runs(values: Integers | Booleans) -> list[Integers]:
    """The indices of each run of equal values."""
    return np.split(np.arange(len(values)), np.flatnonzero(values[1:] != values[:-1]) + 1)
