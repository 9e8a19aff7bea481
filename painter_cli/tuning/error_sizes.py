"""The sizes of an instrument's errors, learned from a model's residuals by maximum marginal likelihood."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import CalibrationConfig
from painter_cli.model.instrument import TERMS, ErrorSizes, Instrument, error_key, unit_terms
from painter_cli.oifits.measurements import Block
from painter_cli.operators.nuisance import Nuisance, join_nuisance
from painter_cli.solver.data_terms.outliers import trust_in_rows

TYPICAL = ErrorSizes(gain=0.03, tilt=0.01, offset=math.radians(0.5))
"""What is assumed until the residuals say otherwise."""

# No working instrument is worse than this, so what these leave is the model's fault and shows in the chi-square.
LARGEST = ErrorSizes(gain=0.15, tilt=0.08, offset=math.radians(3), correlated=1.5)
_LEAST_FACTOR = 0.25
_MOST_FACTOR = 2.0  # times the scatter between neighbouring channels, which no smooth misfit can inflate
_RIPPLE_V2, _RIPPLE_PHASE = 0.015, math.radians(0.7)  # along a row, which averaging channels does not remove
_HONEST = (0.7, 1.2)  # A factor in this range is no evidence against the error bars: an image fits some of the noise.
_SURELY_NOISE = 1.5  # A smaller scatter about a first, rough image may be what that image lacks.
_EVIDENCE = 10.0  # gain in twice the log-likelihood for which a term is kept
_MOST_ABSORBED = 0.5  # share of the rows' errors that the model is taken to have fitted, at most
_FEW_ROWS = 12  # With fewer spare rows than this, the typical sizes count as some rows of evidence.
_OUTLIER = 4.0  # errors
_ROUNDS = 12


@dataclass(frozen=True)
class _Residuals:
    """Of one instrument and observable, in units of the errors as given."""

    values: Floats  # (datum,)
    terms: Nuisance  # its basis is in the same units, for sizes of 1; the columns from OI_CORR follow those of TERMS
    spare: float  # the data less the terms that they leave free
    ripple: float  # the largest believable ripple along a row


def learn_errors(
    blocks: Sequence[Block],
    models: Sequence[Floats],
    fitted: float,
    scatter: dict[str, float],
    config: CalibrationConfig,
    least: Mapping[str, float] | None = None,
) -> dict[str, ErrorSizes]:
    """`fitted` is the number of parameters behind `models`, and `scatter` is from `channel_scatter`.

    `least` has factors that the noise is known to reach, though `models` may have fitted some of it.
    """
    sizes, absorbed = {}, absorbed_share(blocks, fitted)
    for key in dict.fromkeys(map(error_key, blocks)):
        own = [(block, model) for block, model in zip(blocks, models, strict=True) if error_key(block) == key]
        residuals = _gather(own, config.use_oi_corr)
        sizes[key] = _learn(
            residuals, absorbed, scatter.get(key, 1.0), given_sizes(config), (least or {}).get(key, 0.0)
        )
    return sizes


def absorbed_share(blocks: Sequence[Block], fitted: float) -> float:
    """The share of the rows' errors that a model of that many parameters has taken for the source."""
    rows = sum(int(block.usable.any(axis=1).sum()) for block in blocks if block.kind != "visphi")
    return min(fitted / max(rows, 1), _MOST_ABSORBED)


def given_sizes(config: CalibrationConfig) -> dict[str, float]:
    """Those that the config fixes, by their names in ErrorSizes."""
    values = {"factor": config.error_factor, "gain": config.gain, "tilt": config.tilt, "correlated": config.correlated}
    values["offset"] = "auto" if config.offset_deg == "auto" else math.radians(config.offset_deg)
    defaults = {} if config.learn else vars(ErrorSizes())
    return defaults | {name: value for name, value in values.items() if not isinstance(value, str)}


def first_guess(blocks: Sequence[Block], config: CalibrationConfig) -> dict[str, ErrorSizes]:
    return dict.fromkeys(map(error_key, blocks), replace(TYPICAL, **given_sizes(config)))


def channel_scatter(blocks: Sequence[Block], models: Sequence[Floats] | None = None) -> dict[str, float]:
    """For each key, the noise between neighbouring channels over their error bars.

    It needs no model, but then takes the bend of the source's own curve for noise too.
    """
    found: dict[str, list[Floats]] = {}
    for index, block in enumerate(blocks):
        order = np.argsort(block.wave)
        value = block.value if models is None else block.observable.residual(models[index], block.value)
        value, variance = value[:, order], np.where(block.usable, block.error**2, np.nan)[:, order]
        bend = np.diff(block.observable.residual(value[:, 1:], value[:, :-1]), axis=1)
        ratio = np.abs(bend) / np.sqrt(variance[:, 2:] + 4 * variance[:, 1:-1] + variance[:, :-2])
        found.setdefault(error_key(block), []).append(ratio[np.isfinite(ratio)])
    joined = {key: np.concatenate(parts) for key, parts in found.items()}
    return {key: 1.483 * float(np.median(ratio)) for key, ratio in joined.items() if len(ratio) >= 20}


def _gather(own: Sequence[tuple[Block, Floats]], correlations: bool) -> _Residuals:
    values, parts, ripples, spare, plain = [], [], [], 0, Instrument(use_correlations=correlations)
    for block, model in own:
        row, channel = used = np.nonzero(block.usable & np.isfinite(model))
        error, terms = plain.own_error(block)[used], plain.nuisance(block, row, channel)
        terms.basis[:, : len(TERMS)] = unit_terms(block, row, channel)
        parts.append(replace(terms, basis=terms.columns(model[used]) / error[:, np.newaxis]))
        values.append(-block.observable.residual(model, block.value)[used] / error)
        ripples.append((_RIPPLE_PHASE if block.observable.is_phase else _RIPPLE_V2 * np.abs(model[used])) / error)
        spare += len(row) - block.unmeasured_terms * len(terms.starts)
    ripple = float(np.median(np.concatenate([*ripples, [0.0]])))
    return _Residuals(np.concatenate(values), join_nuisance(parts), spare, ripple)


def _learn(data: _Residuals, absorbed: float, scatter: float, given: dict[str, float], least: float) -> ErrorSizes:
    """Fit every term that the observable has, then drop those that the data do not call for, the weakest first."""
    rows, present = len(data.terms.starts), np.abs(data.terms.basis).sum(axis=0) > 0
    if not rows:
        return replace(ErrorSizes(), **given)
    fixed = np.array([name in given for name in TERMS] + [True] * (len(present) - len(TERMS)))
    sizes, most = np.ones(len(present)), np.full(len(present), np.inf)
    most[: len(TERMS)] = LARGEST.terms * [1, 1, 1, np.clip(scatter, 1, 2)]
    sizes[: len(TERMS)] = [
        given.get(name, most[i] / (10 if name == "correlated" else 2)) for i, name in enumerate(TERMS)
    ]
    sizes *= present
    typical = np.pad(TYPICAL.terms, (0, len(present) - len(TERMS)))
    belief = max(_FEW_ROWS - rows * (1 - absorbed), 0) / 4 * (typical > 0)
    low, high = (
        float(np.clip(scatter, _LEAST_FACTOR, 1)),
        max(_MOST_FACTOR * max(scatter, 1.0), data.ripple),
    )
    if (least := min(least, scatter)) > _SURELY_NOISE:
        low = least
    if data.spare - rows * present[:3].sum() < 0.3 * len(data.values):  # too few channels to tell it from the terms
        low, high = 1.0, 1.0 if present.any() else high
    if "factor" in given:
        low = high = given["factor"]
    state = _State(data, sizes, min(max(1.0, low), high))
    while True:
        for _ in range(_ROUNDS):
            squares, determined = state.update()
            kept = determined * (1 - absorbed)
            best = np.sqrt((state.sizes**2 * squares + belief * typical**2) / (kept + belief + 1e-12))
            state.sizes = np.where(fixed | (state.sizes == 0), state.sizes, np.minimum(best, most))
            state.factor = float(np.clip(state.best_factor(determined.sum()), low, high))
        evidence = np.where(fixed | (state.sizes == 0) | (belief > 0), np.inf, state.evidence())
        if evidence.min() > _EVIDENCE:
            break
        state.sizes[evidence.argmin()] = 0
    margin = 3 / math.sqrt(2 * max(data.spare, 1))
    honest = _HONEST[0] - margin / 2 < state.factor < max(_HONEST[1], 1 + margin) and "factor" not in given
    return ErrorSizes(1.0 if honest else _rounded(state.factor), *map(_rounded, state.sizes[: len(TERMS)]))


class _State:
    """MacKay's fixed-point iteration: each size goes to the mean square of its terms over how many are determined."""

    def __init__(self, data: _Residuals, sizes: Floats, factor: float) -> None:
        self._data, self.sizes, self.factor = data, sizes, factor
        self._trust: Floats = np.ones(len(data.values))
        self._prior: Floats = np.ones(len(data.terms.starts))
        self._products = data.terms.basis[:, :, np.newaxis] * data.terms.basis[:, np.newaxis]

    def update(self) -> tuple[Floats, Floats]:
        """Fit the terms. Returns for each kind their sum of squares, and the number that the data determine."""
        terms, scale = self._data.terms, self.sizes / self.factor
        curvature = terms.row_sums(self._products * self._trust[:, np.newaxis, np.newaxis]) * np.outer(scale, scale)
        inverse = np.linalg.inv(curvature + np.multiply.outer(self._prior, np.eye(len(scale))))
        drive = terms.row_sums(terms.basis * (self._trust * self._data.values)[:, np.newaxis]) * scale / self.factor
        fitted = (inverse @ drive[..., np.newaxis])[..., 0]
        self._left = self._data.values - (terms.basis * (fitted * self.sizes)[terms.row]).sum(axis=1)
        limit = _OUTLIER * max(self.factor, 1.483 * float(np.median(np.abs(self._left))))
        self._trust = np.minimum(1, limit / (np.abs(self._left) + 1e-30)) ** 3
        self._unknown = np.clip(inverse.diagonal(axis1=1, axis2=2) * self._prior[:, np.newaxis], 1e-12, 1)
        self._prior = trust_in_rows(np.abs(fitted).max(axis=1))
        self._squares = fitted**2 * self._prior[:, np.newaxis]
        return self._squares.sum(axis=0), (1 - self._unknown).sum(axis=0)

    def best_factor(self, determined: float) -> float:
        return math.sqrt(self._trust @ self._left**2 / max(self._data.spare - determined, 1))

    def evidence(self) -> Floats:
        """Twice the log-likelihood ratio for each kind of term against its absence."""
        return (self._squares / self._unknown + np.log(self._unknown)).sum(axis=0)


def _rounded(size: float) -> float:
    """To two figures, which is all that is known, and keeps rounding errors from changing what follows."""
    return float(f"{size:.2g}")
