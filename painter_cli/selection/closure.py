"""VISPHI summed round each triangle, set against that triangle's T3PHI."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from painter_cli.arrays import Booleans, Complexes, Floats
from painter_cli.nearest import nearest_baseline
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.references import reference_weights

Verdict = Literal["agrees", "opposite", "undecided", "disagrees", "untested"]

_UV_TOLERANCE = 0.02  # A baseline is a triangle's leg if they differ by less than this share of its longest leg.
_OUTLIER_SIGMAS = 3.0  # Beyond this many errors, a residual counts linearly and not as its square.
_CHI2_LIMIT = 1.5  # The phases disagree above this reduced chi-square, plus an allowance for few data.
_SIGMAS = 4.0  # Any verdict needs this much evidence.
_CLOSE_ENOUGH = 0.15  # A misfit below this share of the other sign's only shows that the error bars are too small.


@dataclass(frozen=True)
class Triangles:
    """Arrays of (triangle, channel), in radians."""

    closed: Floats  # the sum of three VISPHI
    t3phi: Floats
    weight: Floats  # inverse variance of their difference; 0 where one of the four is not usable
    wave: Floats  # (channel,), m


@dataclass(frozen=True)
class Comparison:
    """Robust reduced chi-squares of T3PHI against the closed VISPHI, as given and with the other sign."""

    verdict: Verdict
    chi2: float = math.nan
    chi2_flipped: float = math.nan


def close_triangles(visphi: Sequence[Block], t3phi: Sequence[Block]) -> Triangles | None:
    """Find each leg among the VISPHI rows by its uv coordinates alone. All blocks share one wavelength grid."""
    if not (any(block.usable.any() for block in visphi) and any(block.usable.any() for block in t3phi)):
        return None
    uv, value, error, usable = (_live(visphi, name) for name in ("uv", "value", "error", "usable"))
    legs = _live(t3phi, "uv")
    distance, nearest = nearest_baseline(uv[:, 0], legs)
    found = distance.max(1) <= _UV_TOLERANCE * np.linalg.norm(legs, axis=2).max(1)
    closure, closure_error, closure_usable = (_live(t3phi, name)[found] for name in ("value", "error", "usable"))
    mirrored, row = np.divmod(nearest[found], len(uv))
    closed = (np.where(mirrored, -1, 1)[:, :, np.newaxis] * value[row]).sum(1)
    closure_variance = closure_error**2
    if all(block.reference_map is not None for block in visphi):
        marks = _live(visphi, "reference_map")[row[:, 0]] & closure_usable[:, np.newaxis]
        closure, noise_gain = _less_references(closure, marks, closure_usable / closure_variance, visphi[0])
        closure_variance = closure_variance * np.maximum(noise_gain, 1)
    variance = (error[row] ** 2).sum(1) + closure_variance
    weight = (usable[row].all(1) & closure_usable) / np.maximum(variance, 1e-20)
    return Triangles(closed, closure, weight, visphi[0].wave) if weight.any() else None


def compare(triangles: Triangles | None, terms: int) -> Comparison:
    """Compare the two, less the first `terms` of a + b / wavelength in each triangle."""
    if triangles is None:
        return Comparison("untested")
    weight = triangles.weight
    spare = np.maximum((weight > 0).sum(1) - terms, 0)
    if not (freedom := int(spare.sum())):
        return Comparison("untested")
    residuals = [
        np.sqrt(weight) * _detrend(triangles.t3phi - sign * triangles.closed, weight, triangles.wave, terms)
        for sign in (1, -1)
    ]
    same, flipped = (_misfit(residual) / freedom + 1e-9 for residual in residuals)
    independent = max(freedom * _independence(residuals[flipped < same]), np.minimum(spare, 3).sum())
    # With equal variances, half the log of this ratio is Fisher's z of the correlation of the two phases.
    evidence = 0.5 * math.log(flipped / same) * math.sqrt(independent)
    misfit, other = (flipped, same) if evidence < -_SIGMAS else (same, flipped)
    if misfit > max(_CHI2_LIMIT + _SIGMAS * math.sqrt(2 / freedom), _CLOSE_ENOUGH * other):
        return Comparison("disagrees", same, flipped)
    if abs(evidence) <= _SIGMAS:
        return Comparison("undecided", same, flipped)
    return Comparison("agrees" if evidence > 0 else "opposite", same, flipped)


def _less_references(phase: Floats, marks: Booleans, weight: Floats, visphi: Block) -> tuple[Floats, Floats]:
    """Phases (row, channel), measured against their references as that block's VISPHI is.

    With them comes the factor by which the noise of the references raises each one's variance.
    """
    if not visphi.reference_order:
        gain = 1 + (1 - 2 * marks.diagonal(axis1=1, axis2=2)) / np.maximum(marks.sum(axis=2), 1)
        return phase - np.angle(np.einsum("tkj,tj->tk", marks, np.exp(1j * phase))), gain
    flat = _detrend(phase, weight, visphi.wave, 2)  # The fit removes a line anyway, and without it no phase wraps.
    gain = np.empty_like(flat)
    for row, own in enumerate(marks):
        matrix = np.eye(len(own)) - reference_weights(own, visphi.wave, visphi.reference_order)
        flat[row], gain[row] = matrix @ flat[row], (matrix**2).sum(axis=1)
    return flat, gain


def _live(blocks: Sequence[Block], name: str) -> np.ndarray:
    """One field of the blocks, for the rows that hold a usable datum."""
    return np.concatenate([getattr(block, name)[block.usable.any(1)] for block in blocks])


def _misfit(residual: Floats) -> float:
    """Huber's sum of squares."""
    size = np.abs(residual)
    inner = np.minimum(size, _OUTLIER_SIGMAS)
    return float((inner * (2 * size - inner)).sum())


def _independence(residual: Floats) -> float:
    """The share of the channels that count as independent, given how alike neighbours are."""
    alike = max(float((residual[:, 1:] * residual[:, :-1]).sum() / ((residual**2).sum() + 1e-300)), 0.0)
    return (1 - alike) / (1 + alike)


def _detrend(phase: Floats, weight: Floats, wave: Floats, terms: int) -> Floats:
    """Phases (row, channel) less the first `terms` of a + b / wavelength, fitted to each row on the circle."""
    phasor = np.exp(1j * phase)
    if terms == 2:
        phasor = phasor * np.exp(-1j * _delay(phasor * weight, 1 / wave)[:, np.newaxis] / wave)
    if terms:
        phasor = phasor * np.exp(-1j * np.angle((phasor * weight).sum(1, keepdims=True)))
    residual = np.angle(phasor)
    total = weight.sum(1, keepdims=True) + 1e-300
    if terms:
        residual -= (weight * residual).sum(1, keepdims=True) / total
    if terms == 2:
        x = wave.mean() / wave
        x = x - (weight * x).sum(1, keepdims=True) / total
        residual -= x * (weight * x * residual).sum(1, keepdims=True) / ((weight * x**2).sum(1, keepdims=True) + 1e-300)
    return residual


def _delay(phasor: Complexes, wavenumber: Floats) -> Floats:
    """(row,), the slope in wavenumber that lines each row up best, to within an eighth of a turn across the band."""
    turns = min(len(wavenumber) // 4, 8)
    slopes = np.arange(-4 * turns, 4 * turns + 1) * np.pi / 2 / (np.ptp(wavenumber) or 1.0)
    return slopes[np.abs(phasor @ np.exp(-1j * np.outer(wavenumber, slopes))).argmax(1)]
