"""The data's errors under given sizes of the calibration terms, and the sizes that the residuals call for."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from painter_cli.arrays import Complexes, Floats, Integers
from painter_cli.config.schema import CalibrationConfig
from painter_cli.model.instrument import TERMS, ErrorSizes, Instrument
from painter_cli.operators.nuisance import Marginaliser
from painter_cli.runtime.jit import kernel
from painter_cli.tuning.dataset import Dataset

TYPICAL = ErrorSizes(gain=0.03, tilt=0.01, offset=math.radians(0.5), correlated=0.15)
"""What is assumed until the residuals say otherwise."""

# No working instrument is worse than this, so what these leave is the model's fault and shows in the chi-square.
LARGEST = ErrorSizes(gain=0.15, tilt=0.08, offset=math.radians(3), correlated=1.5)
NAMES = ("factor", *TERMS)
_KNEE = 4.0  # Residuals beyond this many errors count less and less: the cost is Cauchy's.
_LEAST_FACTOR = 0.25
_MOST_FACTOR = 2.0  # times the scatter between neighbouring channels, which no smooth misfit can inflate
_RIPPLE_V2, _RIPPLE_PHASE = 0.015, math.radians(0.7)  # along a row, which averaging channels does not remove
_FEW_ROWS = 12  # With fewer spare rows than this, the typical sizes count as some rows of evidence.
_EVIDENCE = 5.0  # gain in twice the log-likelihood for which a term is kept in the end
_DROWNED = 0.05  # A term is left out if its variance is under this share of that which the errors give its row.
_HONEST = 0.2  # A factor this near to 1 is no evidence against the error bars.


def given_sizes(config: CalibrationConfig) -> dict[str, float]:
    """Those that the config fixes, by their names in ErrorSizes."""
    values = {"factor": config.error_factor, "gain": config.gain, "tilt": config.tilt, "correlated": config.correlated}
    values["offset"] = "auto" if config.offset_deg == "auto" else math.radians(config.offset_deg)
    defaults = {} if config.learn else vars(ErrorSizes())
    return defaults | {name: value for name, value in values.items() if not isinstance(value, str)}


def given_instrument(data: Dataset, others: ErrorSizes = TYPICAL) -> Instrument:
    """As the config describes it, with `others` for the sizes that it leaves to be learned."""
    config = data.config.calibration
    return Instrument(
        dict.fromkeys(data.keys, replace(others, **given_sizes(config))),
        dict.fromkeys(data.files, config.scale) if config.scale != "auto" and config.scale else {},
        0.0 if config.smearing == "auto" else config.smearing,
        config.use_oi_corr,
    )


class Noise:
    """Whitens residuals: each row's calibration terms are fitted, and then count as further data that should be 0.

    `power` (V2 datum,) is what the gains multiply. A `floor` raises every error, by about that share of the visibility.
    Methods take what many rows have in common as `shared` (datum,): a factor on each V2, and an angle on each phase.
    """

    def __init__(self, data: Dataset, instrument: Instrument, power: Floats, floor: float = 0.0) -> None:
        self.data, self.instrument, self._power = data, instrument, power
        self._sizes = np.array([[getattr(instrument.errors[key], name) for name in NAMES] for key in data.keys])
        sizes, basis, phases = self._sizes[data.key], data.terms.basis.copy(), np.ones(len(data.value) - len(power))
        basis[:, : len(TERMS)] *= sizes[:, 1:]
        size = np.abs(data.samples.v2.value)
        self.error = np.hypot(sizes[:, 0] * data.error, floor * np.append(0.3 * (size + np.sqrt(size)), 1.5 * phases))
        terms, model = replace(data.terms, basis=basis), np.append(power, phases)
        if floor:  # Every term adds a row to the fit, and a high floor drowns most of them.
            variances = terms.row_sums((terms.columns(model) / self.error[:, np.newaxis]) ** 2)
            terms = replace(terms, basis=basis * (variances > _DROWNED)[terms.row])
        self._terms = Marginaliser(terms, model, self.error)

    @cached_property
    def log_determinant(self) -> float:
        """Of the data's covariance: what larger errors pay in the score."""
        return float(2 * np.log(self.error).sum() + np.linalg.slogdet(self._terms.curvature)[1].sum())

    def rows(
        self, visibility: Complexes, shared: Floats, derivatives: Complexes | None = None, more: int = 0
    ) -> Floats:
        """(datum and term, 1 + parameter + `more`): the residuals in errors, then their derivatives. See `whiten`."""
        derivatives = np.empty((0, 0), np.complex64) if derivatives is None else derivatives
        out = np.empty((self._terms.size, 1 + derivatives.shape[1] + more), np.float32)
        _residuals(*self.data.legs, self.data.value, 1 / self.error, shared, visibility, derivatives, out)
        return out

    def whiten(self, rows: Floats) -> float:
        """Take out the rows' terms, and scale each datum by the root of its robust weight. Returns the chi-square."""
        self._terms.whiten(rows)
        return _soften(rows)

    def misfit(self, visibility: Complexes, shared: Floats) -> float:
        return self.whiten(self.rows(visibility, shared))

    @cached_property
    def _owner(self) -> Integers:
        """(datum and term,): the entry of the sizes, flattened, that sets its spread; the last for OI_CORR's terms."""
        (row, term), key = np.nonzero(self._terms.used), self.data.key * len(NAMES)
        return np.append(
            key, np.where(term < len(TERMS), key[self.data.terms.starts][row] + 1 + term, self._sizes.size)
        )

    @property
    def datum(self) -> Integers:
        """(datum and term,): the datum itself, or the first of the term's row."""
        return np.append(np.arange(len(self.error)), self.data.terms.starts[np.nonzero(self._terms.used)[0]])

    def _sums(self, values: Floats) -> Floats:
        """(datum and term,) to (key, name)."""
        return np.bincount(self._owner, values, self._sizes.size + 1)[:-1].astype(float).reshape(self._sizes.shape)

    @cached_property
    def _freedom(self) -> Floats:
        """(datum and term,): the mean square that each would have about the true sky."""
        columns, inverse = self._terms.columns, self._terms.inverse
        taken = np.einsum("dk,dkj,dj->d", columns, inverse[self.data.terms.row], columns)
        return 1 - np.append(taken, inverse.diagonal(axis1=1, axis2=2)[self._terms.used])

    def absorbed(self, leverage: Floats) -> Floats:
        """(key, name): the share of each kind of error that a fit of that `leverage` (datum and term,) takes up."""
        return np.minimum(self._sums(leverage) / (self._sums(self._freedom) + 1e-30), 0.95)

    def _whitened(self, visibility: Complexes, shared: Floats) -> Floats:
        rows = self.rows(visibility, shared)
        self._terms.whiten(rows)
        return rows[:, 0].astype(float)

    def relearned(self, visibility: Complexes, shared: Floats, absorbed: Floats) -> "Noise":
        """MacKay's step toward the best evidence: each size goes to the scatter that its own residuals show."""
        left, freedom = np.abs(self._whitened(visibility, shared)), self._freedom
        spread = np.sqrt(self._sums(np.minimum(left**2, 9 * freedom)) / (self._sums(freedom) + 1e-30))
        limit = _KNEE * np.maximum(np.append(spread, 1)[self._owner], 1) * np.sqrt(np.abs(freedom))
        trust = np.minimum(1, limit / (left + 1e-30)) ** 3  # Outliers must not pass for a larger size.
        # Nor must a row whose gain is an outlier, since the part that its prior forbids is left in the channels.
        rows = np.ones(self._terms.used.shape)
        rows[self._terms.used] = trust[len(self.error) :]
        trust[: len(self.error)] *= rows.min(axis=1)[self.data.terms.row]
        typical, belief = np.append(1, TYPICAL.terms), self._belief(absorbed)
        squares, count = self._sums(trust * left**2) * self._sizes**2, self._sums(trust * freedom) * (1 - absorbed)
        sizes = np.clip(np.sqrt((squares + belief * typical**2) / (count + belief + 1e-30)), *self._limits)
        power = shared[: len(self._power)] * np.abs(visibility[self.data.legs[0]]) ** 2
        return Noise(self.data, self._with(sizes), power)

    def concluded(self, visibility: Complexes, shared: Floats, absorbed: Floats) -> tuple[Instrument, list[str]]:
        """The instrument without the terms that the data do not call for, and the sizes that are only their prior."""
        belief, count = self._belief(absorbed), self._sums(self._freedom) * (1 - absorbed)
        sizes = self._sizes * (self._sums(np.ones(len(self._owner))) > 0)
        honest = np.abs(np.log(sizes[:, 0])) < np.maximum(_HONEST, 2 / np.sqrt(count[:, 0] + 1))
        sizes[honest, 0] = 1

        def cost(sizes: Floats) -> float:
            noise = Noise(self.data, self._with(sizes), self._power)
            return noise.misfit(visibility, shared) + noise.log_determinant

        least = cost(sizes)
        for key, name in np.argwhere((sizes > 0) & (belief == 0))[::-1].tolist():
            without = sizes.copy()
            without[key, name] = 0
            if name and (found := cost(without)) < least + _EVIDENCE:
                sizes, least = without, found
        given = given_sizes(self.data.config.calibration)
        assumed = [(self.data.keys[key], NAMES[name]) for key, name in np.argwhere(belief > count)]
        # Two figures are all that is known, and they keep rounding errors from changing what follows.
        rounded = np.array([[float(f"{size:.2g}") for size in own] for own in sizes])
        return self._with(rounded), [f"{key}/{name}" for key, name in assumed if name not in given]

    def _belief(self, absorbed: Floats) -> Floats:
        """(key, name): for how many rows of evidence the typical gain, tilt and offset count."""
        rows = self._sums(np.ones(len(self._owner)))
        return np.maximum(_FEW_ROWS - rows * (1 - absorbed), 0) / 4 * (rows > 0) * [0, 1, 1, 1, 0]

    @property
    def _limits(self) -> tuple[Floats, Floats]:
        data = self.data
        low, high = (np.tile(np.append(1, LARGEST.terms * share), (len(data.keys), 1)) for share in (0.003, 1))
        ripple = np.append(_RIPPLE_V2 * self._power, np.full(len(data.value) - len(self._power), _RIPPLE_PHASE))
        for number, key in enumerate(data.keys):
            own, scatter = data.key == number, data.scatter.get(key, 1.0)
            high[number, -1] *= np.clip(scatter, 1, 2)
            if own.sum() > 1.5 * own[data.terms.starts].sum():  # A single channel cannot tell its noise from its row's.
                low[number, 0] = np.clip(scatter, _LEAST_FACTOR, 1)
                high[number, 0] = max(_MOST_FACTOR * max(scatter, 1), np.median((ripple / data.error)[own]))
        return low, high

    def _with(self, sizes: Floats) -> Instrument:
        given = given_sizes(self.data.config.calibration)
        errors = {k: replace(ErrorSizes(*own), **given) for k, own in zip(self.data.keys, sizes.tolist(), strict=True)}
        return replace(self.instrument, errors={**self.instrument.errors, **errors})


@kernel
def _residuals(
    sample: Integers,
    legs: Integers,
    signs: Floats,
    value: Floats,
    weight: Floats,
    shared: Floats,
    visibility: Complexes,
    derivatives: Complexes,
    out: Floats,
) -> None:
    count = derivatives.shape[1]
    for d in range(len(sample)):
        own, row = visibility[sample[d]], out[d, 1:]
        out[d, 0] = (shared[d] * (own.real**2 + own.imag**2) - value[d]) * weight[d]
        real, imag = np.float32(2 * weight[d] * shared[d] * own.real), np.float32(2 * weight[d] * shared[d] * own.imag)
        for n in range(count):
            change = derivatives[sample[d], n]
            row[n] = real * change.real + imag * change.imag
    for t in range(len(legs)):
        d, product = len(sample) + t, 1 + 0j
        row = out[d, 1:]
        for n in range(count):
            row[n] = 0
        for leg in range(3):
            m = legs[t, leg]
            own = visibility[m]
            product *= complex(own.real, signs[t, leg] * own.imag)
            factor = signs[t, leg] * weight[d] / (own.real**2 + own.imag**2 + 1e-12)
            real, imag = np.float32(factor * own.real), np.float32(factor * own.imag)
            for n in range(count):
                change = derivatives[m, n]
                row[n] += real * change.imag - imag * change.real
        miss = math.atan2(product.imag, product.real) + shared[d] - value[d]
        out[d, 0] = (miss - 2 * math.pi * math.floor(miss / (2 * math.pi) + 0.5)) * weight[d]


@kernel
def _soften(rows: Floats) -> float:
    total = 0.0
    for d in range(len(rows)):
        ratio = 1 + (rows[d, 0] / _KNEE) ** 2
        total += math.log(ratio)
        root = np.float32(1 / math.sqrt(ratio))
        for n in range(rows.shape[1]):
            rows[d, n] *= root
    return _KNEE**2 * total
