"""VISPHI summed round each triangle, set against that triangle's T3PHI."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.model import Block

_UV_TOLERANCE = 0.02  # of the triangle's longest leg


@dataclass(frozen=True)
class Triangles:
    """Arrays of (triangle, channel), in radians."""

    closed: Floats  # the sum of three VISPHI
    t3phi: Floats
    weight: Floats  # inverse variance of their difference; 0 where one of the four is not usable
    wave: Floats  # (channel,), m


def close_triangles(visphi: Sequence[Block], t3phi: Sequence[Block]) -> Triangles | None:
    """Find each leg among the VISPHI rows by its uv coordinates alone. All blocks share one wavelength grid."""
    from scipy.spatial import KDTree  # slow to import, and many observations have no VISPHI

    uv, value, error, usable = _live_rows(visphi)
    legs, closure, closure_error, closure_usable = _live_rows(t3phi)
    if not len(uv) or not len(legs):
        return None
    distance, nearest = KDTree(np.concatenate([uv[:, 0], -uv[:, 0]])).query(legs)
    found = distance.max(1) <= _UV_TOLERANCE * np.linalg.norm(legs, axis=2).max(1)
    mirrored, row = np.divmod(nearest[found], len(uv))
    closed = (np.where(mirrored, -1, 1)[:, :, np.newaxis] * value[row]).sum(1)
    weight = (usable[row].all(1) & closure_usable[found]) / ((error[row] ** 2).sum(1) + closure_error[found] ** 2)
    closure = closure[found]
    return Triangles(closed, closure, weight, visphi[0].wave) if weight.any() else None


def _live_rows(blocks: Sequence[Block]) -> list[np.ndarray]:
    return [
        np.concatenate([getattr(block, name)[block.usable.any(1)] for block in blocks])
        for name in ("uv", "value", "error", "usable")
    ]


def detrend(phase: Floats, weight: Floats, wave: Floats, terms: int) -> Floats:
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


def _delay(phasor: np.ndarray, wavenumber: Floats) -> Floats:
    """(row,), the slope in wavenumber that lines each row up best, to within an eighth of a turn across the band."""
    turns = min(len(wavenumber) // 4, 8)
    slopes = np.arange(-4 * turns, 4 * turns + 1) * np.pi / 2 / (np.ptp(wavenumber) or 1.0)
    return slopes[np.abs(phasor @ np.exp(-1j * np.outer(wavenumber, slopes))).argmax(1)]
