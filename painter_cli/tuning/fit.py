"""One fit for the shapes, the random field and the sizes of the errors, and one score by which fits compete.

The score is twice the negative logarithm of the evidence, by Laplace's approximation about the best fit.
"""

import functools
import math
import operator
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from painter_cli.arrays import Complexes, Floats
from painter_cli.model.instrument import Instrument
from painter_cli.model.shapes import SourceModel
from painter_cli.operators.cholesky import factorised, inverse_root, solve_positive
from painter_cli.tuning.dataset import Dataset
from painter_cli.tuning.field import Field
from painter_cli.tuning.noise import Noise, given_instrument
from painter_cli.tuning.parameters import Parameters
from painter_cli.tuning.shared import Shared

_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e3  # Levenberg-Marquardt's, as a share of each parameter's own curvature
_FIELD_DAMPING = 300.0  # The field's modes are damped by this many times their prior instead.
_UNMEASURED = 0.7  # The data say nothing of a value whose error is more than this share of its prior's.
_HOPE = 0.7, 0.1  # what a fit may still gain for each datum after its first and second step, beyond the last one's gain
_PART_SIZE = 1_500_000  # derivatives whose products one thread takes at a time
_PROBES = 16  # random directions, which measure how much of the noise a fit takes up
# Real errors are never quite as modelled, and any further part can fit a little of the difference. So each shape, the
# field and the files' scales must take this share off the chi-square, and beat these odds besides.
_WORTHWHILE, _ODDS = 0.03, 6.0
FORBIDDEN = 1e7  # Each shape by which a model differs from the kinds that the user has named adds this to its score.
_FEW_ROWS = 40  # That share doubles for so few rows, whose errors have had little chance to average out.


@dataclass(frozen=True)
class Fit:
    """A candidate for the sky and the instrument. Until it is fitted it is only a guess, with no score."""

    model: SourceModel
    instrument: Instrument
    shared: tuple[float, ...] = ()  # the errors that many rows share, as `Shared` orders them
    lasting: tuple[float, ...] = (0.02, 0.003, 0.005)  # the sizes of the errors that last; see `Shared`
    score: float = math.inf
    misfit: float = math.inf  # robust reduced chi-square after the calibration terms


@dataclass(frozen=True)
class Fitter:
    """Under an error `floor`, which smooths the misfit, the errors have typical sizes. With none they are learned."""

    data: Dataset
    floor: float = 0.0
    detail: float = 1.2  # The field's modes reach this many times the longest baseline,
    orders: int = 21  # and number at most this many along an axis.

    @functools.cached_property
    def floored(self) -> Noise:
        return Noise(self.data, given_instrument(self.data), np.maximum(self.data.samples.v2.value, 0), self.floor)

    def __call__(self, guess: Fit, steps: int, tolerance: float = 1e-3, rival: float = math.inf) -> Fit:
        """At most `steps` of Levenberg-Marquardt, until one gains less than `tolerance` of the cost.

        A fit with the field also stops once it has no hope of reaching the score `rival`.
        """
        try:
            return Posterior(self, guess, derive=True).maximise(steps, tolerance, rival)
        except np.linalg.LinAlgError:  # A guess that has run wild only loses.
            return replace(guess, score=math.inf)

    def price(self, misfit: float) -> float:
        """What each part of a model of that reduced chi-square adds to its score."""
        share = _WORTHWHILE * (1 + _FEW_ROWS / len(self.data.terms.starts)) * (min(misfit, 1) if self.floor else 1)
        return _ODDS + share * len(self.data.value)


class Posterior:
    """The posterior about a point. Its unknowns are the shapes' parameters, the field's, and the scales of V2."""

    def __init__(self, fitter: Fitter, guess: Fit, derive: bool = False) -> None:
        """`derive` only saves time, where `linearise` is to follow."""
        self.fitter, self._guess, data, texture = fitter, guess, fitter.data, guess.model.texture
        config = data.config.calibration
        smearing = config.smearing if config.smearing != "auto" else None if config.learn else 0.0
        self.free = free = Parameters(guess.model, data.resolution, smearing, data.span)
        self._field = texture and Field(data, texture, fitter.detail, fitter.orders)
        self._spectrum = texture and texture.spectrum
        self._shared = Shared(data, guess.instrument, lasting=not fitter.floor)
        modes = self._field.unknowns(texture) if self._field and texture else np.zeros(0)
        shared = guess.shared if len(guess.shared) == self._shared.count else np.zeros(self._shared.count)
        self.values, self._lasting = np.concatenate([free.start, modes, shared]), guess.lasting
        self._modes, rest = slice(len(free.start), len(free.start) + len(modes)), np.zeros(len(modes) + len(shared))
        self._low, self._high = np.append(free.low, rest - np.inf), np.append(free.high, rest + np.inf)
        self._mean = np.append(free.mean, rest)
        self._spread = np.concatenate([free.spread, modes, self._shared.spread(guess.lasting)])
        if self._field and self._spectrum:
            self._spread[self._modes] = self._field.spread(self._spectrum)
        self.visibility, self._derivatives = self._evaluate(self.values, derive)
        self._root: Floats | None = None
        if fitter.floor:
            self.noise = fitter.floored
        else:
            self.noise = Noise(data, guess.instrument, self._power)

    @classmethod
    def linearised(cls, fitter: Fitter, fit: Fit) -> "Posterior":
        at = cls(fitter, fit, derive=True)
        at.linearise()
        return at

    def model(self, values: Floats) -> SourceModel:
        model = self.free.model(values)
        if self._field and self._spectrum:
            return replace(model, texture=self._field.texture(values[self._modes], self._spectrum))
        return model

    @property
    def shared(self) -> Floats:
        """(datum,): the factor on each V2, and the angle added to each phase, by the errors that many rows share."""
        return self._shared.effect(self.values[self._modes.stop :])

    @property
    def _power(self) -> Floats:
        """(V2 datum,), as the model has them."""
        baselines = self.fitter.data.legs[0]
        return self.shared[: len(baselines)] * np.abs(self.visibility[baselines]) ** 2

    def _evaluate(self, values: Floats, derive: bool) -> tuple[Complexes, Complexes]:
        """The visibility, and its derivatives (sample, unknown) by the shapes and the grey field; or else no rows."""
        data, free, samples, model = self.fitter.data, self.free, self.fitter.data.samples, self.model(values)
        derivatives = np.zeros((len(samples) * derive, len(free.start)), np.complex64)
        frequency, rest = self._shared.frequency(values[self._modes.stop :]), (data.colour, samples.width, samples.mjd)
        visibility = model.evaluate(frequency, *rest, free.slots, derivatives)
        if derive and samples.mjd is not None:
            free.spread_over_dates(derivatives, samples.mjd)
        return self._field.applied(model, free, visibility, derivatives) if self._field else (visibility, derivatives)

    def linearise(self) -> None:
        """Set `rows`, the whitened residuals and their derivatives, and the chi-square with its slope and curvature."""
        field, count, shared = self._field, len(self.fitter.data.value), self.shared
        derivatives = self._derivatives if len(self._derivatives) else self._evaluate(self.values, derive=True)[1]
        direct = derivatives.shape[1]
        self.rows = rows = self.noise.rows(self.visibility, shared, derivatives, len(self.values) - direct)
        if field:  # A datum lies in one plane, where each mode of the colour acts as its grey twin does.
            greys, colour = rows[:count, 2 + self._modes.start : 1 + direct], field.datum_colour[:, np.newaxis]
            np.multiply(greys[:, : field.colours], colour, out=rows[:count, 1 + direct : 1 + self._modes.stop])
            greys *= np.exp(np.float32(self.values[self._modes.start]) * colour)
        if self._shared.count:
            self._by_shared(shared, rows[:count, 1 + self._modes.stop :])
        self._chi2, exact = self.noise.whiten(rows), rows if field else rows.astype(float)
        length = math.ceil(len(exact) / (1 + exact.size // _PART_SIZE))
        parts = [exact[first : first + length] for first in range(0, len(exact), length)]
        products = functools.reduce(operator.iadd, self.fitter.data.workers.map(lambda part: part.T @ part, parts))
        self._slope, self._curvature, self._root = products[0, 1:], products[1:, 1:], None
        self._curvature.flat[:: len(self.values) + 1] *= 1 + 30 * np.finfo(exact.dtype).eps

    def _by_shared(self, shared: Floats, out: Floats) -> None:
        """Write to `out` (datum, unknown) the derivatives by the errors that many rows share."""
        stretches, power = self.fitter.data.stretched[1], self._power
        slopes = np.append(power, np.ones(len(out) - len(power))) / self.noise.error
        np.multiply(self._shared.terms, slopes[:, np.newaxis], out=out[:, stretches.shape[1] :])
        if stretches.size:
            samples, model = self.fitter.data.samples, self.model(self.values)
            frequency = self._shared.frequency(self.values[self._modes.stop :])
            rest = samples.wave, samples.width, samples.mjd
            near, far = (model.visibility(frequency * factor, *rest) for factor in (1, 1 + 1e-6))
            changes = ((far - near)[:, np.newaxis] / 1e-6 * stretches).astype(np.complex64)
            out[:, : stretches.shape[1]] = self.noise.rows(self.visibility, shared, changes)[: len(out), 1:]

    def _away(self, values: Floats) -> Floats:
        """From each prior's mean, in its standard deviations."""
        return np.where(np.isnan(self._mean), 0, values - self._mean) / self._spread

    def _of_system(self, operation: Callable[[Floats], Floats], damping: Floats | float = 0.0) -> Floats:
        """Apply a factorisation to the posterior's curvature; in double precision, if single is not enough."""

        def system(kind: DTypeLike) -> Floats:
            matrix = np.array(self._curvature, kind, order="C")
            matrix.flat[:: len(matrix) + 1] += self._spread**-2.0 + damping
            return matrix

        try:
            return operation(system(self._curvature.dtype))
        except np.linalg.LinAlgError:
            return operation(system(np.float64))

    def root(self) -> Floats:
        """R, for which R^T R is the posterior's covariance."""
        if self._root is None:
            self._root = self._of_system(inverse_root)
        return self._root

    def absorbed(self, root: Floats) -> Floats:
        """The share of each kind of error that the fit takes for the sky."""
        probes = root.T
        if len(root) > 2 * _PROBES:
            probes = probes @ _probes(len(root))
        return self.noise.absorbed(((self.rows[:, 1:] @ probes.astype(np.float32)) ** 2).sum(axis=1))

    @property
    def has_field(self) -> bool:
        return self._field is not None

    @property
    def misfit(self) -> float:
        """The robust reduced chi-square."""
        return self._chi2 / len(self.fitter.data.value)

    def rows_for(self, changes: Sequence[Complexes]) -> Floats:
        """(datum and term, 1 + change): the whitened residuals, then what each change of the visibility adds."""
        rows = self.noise.rows(self.visibility, self.shared, np.ascontiguousarray(np.transpose(changes), np.complex64))
        self.noise.whiten(rows)
        return rows

    def gains(self, changes: Sequence[Complexes]) -> tuple[Floats, Floats]:
        """For small amounts of each of these changes of the visibility: the best amount, and its curvature.

        All the other unknowns may adjust. The posterior must have been linearised.
        """
        rows = self.rows_for(changes)
        products, root = (self.rows.T @ rows[:, 1:]).astype(float), self.root()
        curvature = np.square(rows[:, 1:], dtype=float).sum(axis=0) - ((root @ products[1:]) ** 2).sum(axis=0)
        curvature = np.maximum(curvature, 1e-30)
        return -(products[0] + self.remaining_step(root) @ products[1:]) / curvature, curvature

    def sky_rows(self, most: int) -> Floats:
        """The columns of `rows` for the shapes and at most that many broad modes, in units of their priors."""
        count = len(self.free.start) + (min(1 + self._field.greys, most) if self._field else 0)
        return self.rows[:, 1 : 1 + count] * self._spread[:count].astype(np.float32)

    def remaining_step(self, root: Floats) -> Floats:
        """To the best values of the linearised problem, were there no bounds."""
        slope = self._slope + self._away(self.values) / self._spread
        return -(root @ slope.astype(root.dtype) @ root).astype(float)

    def concluded(self) -> tuple[Instrument, tuple[str, ...]]:
        """The instrument as the solver is to take it, and the names of its values that are no more than their prior."""
        root, last = self.root(), len(self.free.start) - 1
        instrument, assumed = self.noise.concluded(self.visibility, self.shared, self.absorbed(root))
        if self._low[last] < self._high[last] and np.linalg.norm(root[:, last]) > _UNMEASURED * self._spread[last]:
            assumed.append("smearing")
        instrument = self._shared.folded_into(instrument, self.values[self._modes.stop :], self._lasting)
        return replace(instrument, smearing=round(instrument.smearing, 2)), tuple(assumed)

    def maximise(self, steps: int, tolerance: float, rival: float) -> Fit:
        """Each step moves the unknowns. Every other one first moves the field's prior, and then the errors' sizes."""
        damping, learns = _FIRST_DAMPING, not self.fitter.floor and self.fitter.data.config.calibration.learn
        calm = 0
        for step in range(steps):
            self.linearise()
            root = self.root() if (learns or self._field) and (step % 2 or not self._field) else None
            if root is not None:
                variance = np.einsum("ij,ij->j", root, root).astype(float)
                self._relearn_priors(self.values + self.remaining_step(root), variance)
            gain, damping = self._step(damping)
            if step == steps - 1 or (calm := (calm + 1) * (gain < tolerance)) > (learns or bool(self._field)):
                break
            if self._field and step < 2 and rival < math.inf:
                fit, count = self._scored(), len(self.fitter.data.value)
                if fit.score - count * (_HOPE[step] + min(gain, 1)) > rival:
                    return fit
            if root is not None and learns:
                absorbed, before = self.absorbed(root), self.noise.log_determinant
                for _ in range(2 if self._field else 1):  # With the field, only every other step comes here.
                    self.noise = self.noise.relearned(self.visibility, self.shared, absorbed)
                calm *= abs(self.noise.log_determinant - before) < 10 * tolerance * len(self.fitter.data.value)
        return self._scored()

    def _relearn_priors(self, mean: Floats, variance: Floats) -> None:
        modes, rest = self._modes, slice(self._modes.stop, None)
        if self._field and self._spectrum:
            self._spectrum = self._field.relearned(self._spectrum, mean[modes], variance[modes])
            self._spread[modes] = self._field.spread(self._spectrum)
        self._lasting = self._shared.relearned(self._lasting, mean[rest], variance[rest])
        self._spread[rest] = self._shared.spread(self._lasting)

    def _step(self, damping: float) -> tuple[float, float]:
        """One step within the bounds. Returns the share of the cost that it gained, and the next damping."""
        values, away = self.values, self._away(self.values)
        cost, slope = self._chi2 + float(away @ away), self._slope + away / self._spread
        held = ((values <= self._low) & (slope > 0)) | ((values >= self._high) & (slope < 0))
        stiffness = self._curvature.diagonal() + self._spread**-2.0
        stiffness[self._modes] = _FIELD_DAMPING * self._spread[self._modes] ** -2.0
        while damping < _MOST_DAMPING:
            change = self._of_system(lambda system: solve_positive(system, slope), stiffness * (damping + 1e12 * held))
            trial = (values - change).clip(self._low, self._high)
            # Most steps are taken, and the derivatives of shapes alone add little to the cost of their visibility.
            (visibility, derivatives), away = self._evaluate(trial, derive=not self._field), self._away(trial)
            chi2 = self.noise.misfit(visibility, self._shared.effect(trial[self._modes.stop :]))
            if chi2 + away @ away < cost:
                self.values, self.visibility, self._derivatives, self._chi2 = trial, visibility, derivatives, chi2
                return (cost - chi2 - float(away @ away)) / cost + (damping > 0.1), damping / 5
            damping = max(8 * damping, _FIRST_DAMPING / 4)
        return 0.0, _MOST_DAMPING / 8

    def _scored(self) -> Fit:
        away, count, model = self._away(self.values), len(self.fitter.data.value), self.model(self.values)
        mean = (self._chi2 + float(away @ away)) / count
        # A misfit that the errors cannot explain is taken for a further, unknown factor on them.
        score = count * (mean if mean < 1 else 1 + math.log(mean)) + self.noise.log_determinant
        factor = self._of_system(factorised, (max(mean, 1) - 1) * self._spread**-2.0)
        score += 2 * np.log(factor.diagonal() * self._spread / math.sqrt(max(mean, 1))).sum()
        instrument = replace(self._guess.instrument, smearing=model.smearing)
        parts = len(model.shapes) + bool(instrument.scales) / 2  # The haze pays for the field.
        parts += sum(name in s.free for s in model.shapes if s.profile == "star" for name in ("width", "stretch_1")) / 3
        parts += sum(bool(shape.track) for shape in model.shapes)
        if not self.fitter.data.has_lines:  # Bare stars are the commonest sources, unless lines tell of gas round them.
            parts += sum(model.shapes[index].profile in ("gaussian", "ring") for index in model.listed) / 3
        score += parts * self.fitter.price(mean) + self._shared.surprise(self._lasting)
        score += FORBIDDEN * _unwanted(model, self.fitter.data.config.sources.kinds)
        if not self.fitter.floor:
            instrument = replace(instrument, errors=self.noise.instrument.errors)
        shared = tuple(self.values[self._modes.stop :].tolist())
        return Fit(
            model, instrument, shared, self._lasting, float(score) if np.isfinite(score) else math.inf, self.misfit
        )


@functools.lru_cache(maxsize=32)
def _probes(count: int) -> Floats:
    return (np.random.default_rng(0).choice([-1, 1], (count, _PROBES)) / math.sqrt(_PROBES)).astype(np.float32)


def _unwanted(model: SourceModel, kinds: Sequence[str]) -> int:
    """How many shapes the model lacks, or has too many, if the user has named the `kinds`."""
    wanted, found = Counter(kinds), Counter[str](model.shapes[index].profile for index in model.listed)
    return (wanted - found).total() + (found - wanted).total() if kinds else 0
