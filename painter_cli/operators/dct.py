"""The orthonormal DCT-II along the planes, for the spectral prior."""

import numpy as np

from painter_cli.arrays import Floats


class SpectralDct:
    """Transforms of float32 (plane, pixel) blocks into new arrays. Row 0 of the result is the constant term."""

    def __init__(self, planes: int) -> None:
        self._matrix = _matrix(planes) if planes <= _matrix_limit(planes) else None

    def forward(self, block: Floats) -> Floats:
        if self._matrix is not None:
            return self._matrix @ block
        import scipy.fft

        return scipy.fft.dct(block, axis=0, norm="ortho")

    def adjoint(self, block: Floats) -> Floats:
        """The transpose, which is also the inverse."""
        if self._matrix is not None:
            return self._matrix.T @ block
        import scipy.fft

        return scipy.fft.idct(block, axis=0, norm="ortho")


def _matrix(planes: int) -> Floats:
    index = np.arange(planes)
    matrix = np.sqrt(2 / planes) * np.cos(np.pi / planes * np.outer(index, index + 0.5))
    matrix[0] /= np.sqrt(2)
    return matrix.astype(np.float32)


def _matrix_limit(planes: int) -> int:
    """The measured break-even of the matrix product. The FFT is slower, up to 5 times, with large prime factors."""
    largest, rest = 1, planes
    while rest > 1:
        largest = next(factor for factor in range(2, rest + 1) if rest % factor == 0)
        rest //= largest
    return min(100 + 3 * largest, 560)
