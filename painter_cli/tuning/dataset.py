"""The data that the search fits, bound once to their planes, reference wavelength and instruments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.config.schema import Config
from painter_cli.dates import night_starts
from painter_cli.model.averaging import average_channels
from painter_cli.model.binning import choose_planes
from painter_cli.model.field import frequency_range
from painter_cli.model.instrument import TERMS, ErrorSizes, Instrument, error_key, instrument_name, scale_groups
from painter_cli.model.samples import build_samples
from painter_cli.model.shapes import Shape, SourceModel
from painter_cli.model.spectral_plan import SpectralPlan
from painter_cli.model.subsets import masked, thinned, without_visphi
from painter_cli.oifits.measurements import Block, count_usable
from painter_cli.operators.fourier_exact import ExactPlan
from painter_cli.operators.nuisance import Nuisance, join_nuisance
from painter_cli.operators.sine_modes import SineModes
from painter_cli.planes import Planes
from painter_cli.runtime.workers import Workers
from painter_cli.solver.problem import Samples

_NEAREST, _FARTHEST = 30, 150  # resolution elements: the least and greatest radius within which companions are sought
_LEAST_RADIUS = 4  # resolution elements, out to which averaged channels always follow the fringes
_MOST_NIGHTLY = 90  # terms of each observable
_WIDEST = 60  # resolution elements, of any shape


@dataclass(frozen=True)
class Dataset:
    """V2 and closure phases, with every V2 first. The data's `reduced` forms keep all but its blocks and planes."""

    blocks: Sequence[Block]  # Each holds its rows' times and its instrument's name.
    planes: Planes
    config: Config
    wave: float  # m: the middle of the band, at which all fluxes and sizes are given
    resolution: float  # mas, lambda / (2 Bmax)
    lowest: float  # cycles/mas, of the shortest baseline
    radius: float  # mas, out to which the channels follow a companion's fringes
    scatter: dict[str, float]  # see `channel_scatter`
    has_lines: bool  # whether the source changes in a line, whose channels are left out
    workers: Workers  # the threads that a fit of these data may use
    timed: bool = False  # whether the samples keep their times, as a source that moves needs

    @classmethod
    def of(
        cls, blocks: Sequence[Block], spectral: SpectralPlan, config: Config, workers: Workers | None = None
    ) -> "Dataset":
        """The data outside the lines, or all of them if no V2 lies there."""
        used, scatter = np.concatenate([b.wave[b.usable.any(axis=0)] for b in blocks]), channel_scatter(blocks)
        (lowest, highest), blocks = frequency_range(blocks), without_visphi(blocks)
        outside = masked(blocks, [spectral.continuum(block.wave) for block in blocks])
        blocks = sorted(outside if count_usable(outside, "v2") else blocks, key=lambda b: b.observable.is_phase)
        powers = [float(np.median(wave[1:] / np.diff(wave))) for b in blocks if len(wave := np.unique(b.wave)) > 1]
        radius = 0.5 / highest * float(np.clip(2 * np.median(powers or [0]), _NEAREST, _FARTHEST))
        middle = float(used.min() + used.max()) / 2
        workers = workers or Workers()
        return cls(
            blocks,
            spectral.solved,
            config,
            middle,
            0.5 / highest,
            lowest,
            radius,
            scatter,
            bool(spectral.lines),
            workers,
        )

    def reduced(self, planes: int, radius: float, most: int) -> "Dataset":
        """In that many planes, averaged as far as a source within `radius` allows, and thinned to about `most` V2."""
        averaged = average_channels(self.blocks, choose_planes(self.blocks, planes), radius)
        blocks = thinned(averaged, most, np.random.default_rng(self.config.solver.seed))
        return replace(self, blocks=blocks, planes=choose_planes(blocks, planes), radius=min(self.radius, 3 * radius))

    def radius_for(self, *models: SourceModel) -> float:
        """In mas, out to which averaged channels must follow the fringes to serve all of those models."""
        return max(_LEAST_RADIUS * self.resolution, *map(averaging_radius, models))

    @property
    def largest(self) -> float:
        """In mas, the widest shape that the shortest baseline still sees."""
        return min(1.2 / self.lowest, _WIDEST * self.resolution)

    @cached_property
    def samples(self) -> Samples:
        """With every calibration term at a size of 1."""
        unit = dict.fromkeys(self.keys, ErrorSizes(1.0, *[1.0] * len(TERMS)))
        return build_samples(
            self.blocks, self.planes, Instrument(unit, {}, 0.0, self.config.calibration.use_oi_corr), self.timed
        )

    @cached_property
    def transforms(self) -> dict[tuple[float, int], list[tuple[ExactPlan, SineModes]]]:
        """Each plane's, which a `Field` leaves here for the next on a window of the same width and modes."""
        return {}

    @cached_property
    def keys(self) -> list[str]:
        """Each instrument's observables, whose errors have sizes of their own."""
        return list(dict.fromkeys(map(error_key, self.blocks)))

    @cached_property
    def key(self) -> Integers:
        """(datum,): the place of each in `keys`."""
        numbers = [self.keys.index(error_key(block)) for block in self.blocks]
        return np.repeat(numbers, [block.usable.sum() for block in self.blocks])

    @cached_property
    def mjd(self) -> Floats:
        """(datum,). One with no date is given the median of the others, or 0."""
        mjd = np.concatenate([block.mjd[np.nonzero(block.usable)[0]] for block in self.blocks])
        known = mjd[np.isfinite(mjd)]
        return np.nan_to_num(mjd, nan=np.median(known) if len(known) else 0.0)

    @cached_property
    def value(self) -> Floats:
        return np.append(self.samples.v2.value, self.samples.phases.value)

    @cached_property
    def error(self) -> Floats:
        return np.append(self.samples.v2.weight, self.samples.phases.kappa) ** -0.5

    @cached_property
    def terms(self) -> Nuisance:
        """What the channels of each row share, for sizes of 1. Scales are fitted apart; see `scale_terms`."""
        joined = join_nuisance([self.samples.v2.nuisance, self.samples.phases.nuisance])
        return replace(joined, scale=np.zeros(len(self.value)))

    @cached_property
    def legs(self) -> tuple[Integers, Integers, Floats]:
        """Each V2's sample, and each closure phase's three samples with their signs."""
        matrix = self.samples.phases.operator.matrix
        samples = self.samples.v2.sample.astype(np.int64), matrix.indices.astype(np.int64).reshape(-1, 3)
        return *samples, matrix.data.reshape(-1, 3)

    @cached_property
    def colour(self) -> Floats:
        """(sample,): the logarithm of its wavelength over the reference."""
        return np.log(self.samples.wave / self.wave)

    @property
    def files(self) -> list[int]:
        """Those whose V2 could all be off by one factor."""
        return sorted({block.file for block in self.blocks if not block.observable.is_phase and not block.free_flux})

    def scale_terms(self, instrument: Instrument) -> Floats:
        """(datum, group): for the V2 of each file, or each channel of unknown total flux, the error of their scale."""
        if not instrument.scales and not any(block.free_flux for block in self.blocks):
            return np.zeros((len(self.value), 0))
        groups, spreads = [], []
        for block, own in zip(self.blocks, scale_groups(self.blocks, instrument), strict=True):
            groups.append((np.full(len(block.wave), -1) if own is None else own)[np.nonzero(block.usable)[1]])
            spreads.append(np.full(len(groups[-1]), instrument.scale_error(block)))
        group = np.concatenate(groups)
        return np.equal.outer(group, np.arange(group.max() + 1)) * np.concatenate(spreads)[:, np.newaxis]

    @cached_property
    def lasting_terms(self) -> tuple[Floats, Floats, Floats]:
        """(datum, group) each: a night's gain of each baseline and offset of each triangle, and each instrument's tilt.

        The first two are left out where a night has about one row of each, or where so many would average out.
        """
        starts = np.array(night_starts(np.nan_to_num(np.concatenate([block.mjd for block in self.blocks])).tolist()))
        names = [
            f"{error_key(block)} {np.searchsorted(starts, date, 'right')} {stations}"
            for block in self.blocks
            for row, date in enumerate(np.nan_to_num(block.mjd).tolist())
            for stations in [row if block.stations is None else block.stations[row].tolist()]
        ]
        counts = np.concatenate([block.usable.sum(axis=1) for block in self.blocks])
        group, terms = np.repeat(np.unique(names, return_inverse=True)[1], counts), []
        config, is_v2 = self.config.calibration, np.arange(len(group)) < len(self.legs[0])
        for own, size in ((is_v2, config.gain), (~is_v2, config.offset_deg)):
            found, rows = np.unique(group[own]), own[self.terms.starts].sum()
            useful = config.learn and size == "auto" and len(found) <= min(rows / 1.5, _MOST_NIGHTLY)
            terms.append(np.equal.outer(group, found[: len(found) * useful]).astype(float))
        tilts = np.equal.outer(self.key, range(len(self.keys))) * self.terms.basis[:, TERMS.index("tilt"), np.newaxis]
        return terms[0], terms[1], tilts[:, tilts.any(axis=0) & config.learn & (config.tilt == "auto")]

    @cached_property
    def stretched(self) -> tuple[list[str], Floats]:
        """All instruments but the one of best known wavelengths, and the errors (sample, instrument) of theirs."""
        errors = {instrument_name(block): block.wavelength_error for block in self.blocks}
        names = sorted(errors, key=errors.__getitem__)[1:] * self.config.calibration.learn
        terms, (baseline, legs, _) = np.zeros((len(self.samples), len(names))), self.legs
        for number, name in enumerate(names):
            own = np.array([key.rpartition("/")[0] == name for key in self.keys])[self.key]
            samples = np.append(baseline[own[: len(baseline)]], legs[own[len(baseline) :]])
            terms[samples, number] = np.hypot(errors[name], min(errors.values()))
        return names, terms

    @cached_property
    def span(self) -> float:
        """Half the logarithm of the longest wavelength over the shortest."""
        return max(float(np.ptp(self.colour)) / 2, 1e-3)


def averaging_radius(model: SourceModel) -> float:
    """The distance from the origin, in mas, whose fringes averaged channels must still follow.

    Faint flux counts as nearer than it is, and a halo not at all, since the long baselines do not see it.
    """
    radii = [
        (_farthest(shape) + 0.5 * shape.diameter * (shape.profile != "gaussian" or share > 0.3))
        * np.clip(np.sqrt(share / 0.2), 0.4, 1)
        for shape, share in zip(model.shapes, model.shares, strict=True)
    ]
    return float(max(radii))


def _farthest(shape: Shape) -> float:
    return max(math.hypot(shape.east + east, shape.north + north) for _, east, north in shape.track or [(0, 0, 0)])


def channel_scatter(blocks: Sequence[Block]) -> dict[str, float]:
    """For each instrument's observable, the noise between neighbouring channels over their error bars.

    It needs no model, but takes the bend of the source's own curve for noise too.
    """
    found: dict[str, list[Floats]] = {}
    for block in blocks:
        order = np.argsort(block.wave)
        value, variance = block.value[:, order], np.where(block.usable, block.error**2, np.nan)[:, order]
        bend = np.diff(block.observable.residual(value[:, 1:], value[:, :-1]), axis=1)
        ratio = np.abs(bend) / np.sqrt(variance[:, 2:] + 4 * variance[:, 1:-1] + variance[:, :-2])
        found.setdefault(error_key(block), []).append(ratio[np.isfinite(ratio)])
    joined = {key: np.concatenate(parts) for key, parts in found.items()}
    return {key: 1.483 * float(np.median(ratio)) for key, ratio in joined.items() if len(ratio) >= 20}
