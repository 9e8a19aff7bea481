"""Compiled periodic wavelet transforms, and their fusion with the ADMM update of the coefficients.

Only columns are ever filtered, a vector of neighbouring columns at a time: a level is filter, transpose, filter. So
each level's bands are transposed with respect to the level before. Analysis and synthesis are the same 2 x 2
polyphase filter, with different taps and different tables of the rows to read and write, which hold the wrapping.

The work array is (sheet, P, stride) with P a multiple of 16, so that whole vectors and tiles never leave a sheet.
"""

import numpy as np

from painter_cli.arrays import Floats, Integers
from painter_cli.runtime.jit import kernel, subroutine
from painter_cli.runtime.jit_vectors import LANES, clamp, load, splat, splice, store, transpose_tile

IMAGE, COEFFICIENTS, _FILTERED, _TRANSPOSED = range(4)  # The sheets.
ANALYSIS, SYNTHESIS = range(2)
_BLOCK = 4  # Pairs of output rows that are summed at once, in registers.


def make_work(padded: int) -> Floats:
    """Zeroed sheets, aligned to cache lines."""
    count = 4 * padded * _stride(padded)
    memory = np.zeros(count + 16, np.float32)
    start = -memory.ctypes.data % 64 // 4
    return memory[start : start + count].reshape(4, padded, -1)


def _stride(padded: int) -> int:
    """An odd number of cache lines, so that the rows of a column do not fight for the same cache sets."""
    return padded | 16


def make_tables(filters: list[Floats], padded: int, levels: int) -> tuple[Floats, Integers, Integers]:
    """For bases given as (low or high, tap) synthesis filters, what the kernels take as `taps`, `lengths` and `rows`.

    Output q's row i is the sum over p and t of taps[basis, direction, p, t, q] times input p's row i + t, for t below
    lengths[basis]. rows[basis, direction, level] has the offsets of the rows of inputs 0 and 1 and outputs 0 and 1.
    """
    lengths = np.array([pair.shape[1] // 2 for pair in filters], np.int64)
    taps = np.zeros((len(filters), 2, 2, lengths.max(), 2), np.float32)
    index, phase = np.arange(padded // 2 + lengths.max() + _BLOCK), np.arange(2)[:, None]
    rows = np.empty((len(filters), 2, levels, 4, len(index)), np.int32)
    for basis, (pair, length) in enumerate(zip(filters, lengths, strict=True)):
        polyphase = pair.reshape(2, length, 2)
        taps[basis, ANALYSIS, :, :length], taps[basis, SYNTHESIS, :, :length] = polyphase.T, polyphase[:, ::-1]
        for level in range(levels):
            side = padded >> level
            bands = phase * (side // 2) + index % (side // 2)
            rows[basis, ANALYSIS, level] = *(2 * index + phase + 1 - length) % side, *bands
            rows[basis, SYNTHESIS, level] = *bands, *(2 * index + phase - 1 + length) % side
    return taps, lengths, rows * np.int32(_stride(padded))


@subroutine
def _filter(work: Floats, source: int, target: int, side: int, taps: Floats, length: int, rows: Integers) -> None:
    """Filter the columns of a sheet's side x side corner. Rows past the last wrap, and are written twice alike."""
    for i in range(0, side // 2, _BLOCK):
        for column in range(0, side, LANES):
            start = source + column
            u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = splat(0.0)
            for p in range(2):
                a = load(work, start + rows[p, np.uintp(i)])
                b = load(work, start + rows[p, np.uintp(i + 1)])
                c = load(work, start + rows[p, np.uintp(i + 2)])
                for t in range(length):
                    d = load(work, start + rows[p, np.uintp(i + t + 3)])
                    f, g = splat(taps[p, t, 0]), splat(taps[p, t, 1])
                    u0, u1, u2, u3 = u0 + f * a, u1 + f * b, u2 + f * c, u3 + f * d
                    v0, v1, v2, v3 = v0 + g * a, v1 + g * b, v2 + g * c, v3 + g * d
                    a, b, c = b, c, d
            sums = (u0, v0, u1, v1, u2, v2, u3, v3)
            for k in range(2 * _BLOCK):
                at = target + column + rows[2 + k % 2, np.uintp(i + k // 2)]
                if side - column >= LANES:
                    store(work, at, sums[k])
                else:
                    store(work, at, splice(side - column, sums[k], load(work, at)))


@kernel
def transform(work: Floats, taps: Floats, length: int, rows: Integers, direction: int | np.intp) -> None:
    """For one basis, analyse the IMAGE sheet into COEFFICIENTS, or synthesise COEFFICIENTS in place."""
    _, padded, stride = work.shape
    sheet, levels = padded * stride, rows.shape[1]
    for done in range(levels):
        level = done if direction == ANALYSIS else levels - 1 - done
        side, source = padded >> level, IMAGE if direction == ANALYSIS and level == 0 else COEFFICIENTS
        own_taps, own_rows = taps[direction], rows[direction, level]
        _filter(work, source * sheet, _FILTERED * sheet, side, own_taps, length, own_rows)
        for j in range(0, side, LANES):
            for i in range(0, side, LANES):
                transpose_tile(work, _FILTERED * sheet + j * stride + i, _TRANSPOSED * sheet + i * stride + j, stride)
        _filter(work, _TRANSPOSED * sheet, COEFFICIENTS * sheet, side, own_taps, length, own_rows)


@subroutine
def _shrink(work: Floats, state: Floats, coarse: int, threshold: float, relaxation: float) -> None:
    """Update one basis's state from W x in COEFFICIENTS, and leave 2 t' - a there."""
    _, padded, stride = work.shape
    zero, detail, relax = splat(0.0), splat(threshold), splat(relaxation)
    for j in range(padded):
        free = coarse if j < coarse else 0
        for i in range(0, padded, LANES):
            at, limit = (COEFFICIENTS * padded + j) * stride + i, splice(free - i, zero, detail)
            analysed, held = load(work, at), load(state, j * padded + i)
            before = held - clamp(held, limit)
            held += relax * (analysed - before)
            multiplier = clamp(held, limit)
            after = held - multiplier
            store(state, j * padded + i, held)
            store(work, at, after - multiplier)


@kernel
def fused_step(
    work: Floats,
    taps: Floats,
    lengths: Integers,
    rows: Integers,
    weights: Floats,
    image: Floats,
    state: Floats,
    threshold: float,
    relaxation: float,
    rho: float,
    pull: Floats,
) -> None:
    """WaveletBases.step. The IMAGE sheet must be zero beyond the image."""
    size, (_, padded, stride) = len(image), work.shape
    whole = size - size % LANES
    for j in range(size):
        for i in range(0, whole, LANES):
            store(work, j * stride + i, load(image, j * size + i))
        for i in range(whole, size):
            work[IMAGE, j, i] = image[j, i]
    analysis, synthesis = np.intp(ANALYSIS), np.intp(SYNTHESIS)  # As literals, each would be compiled separately.
    for basis in range(len(weights)):
        transform(work, taps[basis], lengths[basis], rows[basis], analysis)
        _shrink(work, state[basis], padded >> rows.shape[2], threshold, relaxation)
        transform(work, taps[basis], lengths[basis], rows[basis], synthesis)
        gain = np.float32(rho * weights[basis])
        for j in range(size):
            for i in range(0, whole, LANES):
                term = load(work, (COEFFICIENTS * padded + j) * stride + i)
                store(pull, j * size + i, load(pull, j * size + i) + splat(gain) * term)
            for i in range(whole, size):
                pull[j, i] += gain * work[COEFFICIENTS, j, i]
