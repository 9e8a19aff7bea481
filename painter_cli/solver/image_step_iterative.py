"""Step IV for many samples: conjugate gradients on the image, with a circulant preconditioner."""

import numpy as np
import scipy.fft

from painter_cli.arrays import Complexes, Floats
from painter_cli.operators.fourier import FourierPlan
from painter_cli.operators.fourier_gridded import radians


class IterativeStep:
    """An ImageStep whose memory and time are linear in the samples."""

    def __init__(self, plan: FourierPlan, frequency: Floats, rho: Floats, size: int) -> None:
        import finufft

        self.plan, self._rho = plan, rho
        beam = finufft.nufft2d1(*radians(frequency), rho.astype(complex), (2 * size,) * 2, eps=1e-12, nthreads=1).real
        taper = 1 - np.abs(np.arange(-size, size)) / size
        self._exact = scipy.fft.rfft2(np.fft.ifftshift(beam)).real
        self._near = scipy.fft.rfft2((beam * np.outer(taper, taper)).reshape(2, size, 2, size).sum((0, 2))).real

    def solve(self, prior: Floats, target: Complexes, eta: float, image: Floats, steps: int = 4) -> Complexes:
        size = len(image)
        residual = self.plan.adjoint(self._rho * (target - self.plan.forward(image))).astype(float)
        residual += eta * (prior - image)
        direction, last = np.zeros_like(residual), 1.0
        for _ in range(steps):
            guess = scipy.fft.irfft2(scipy.fft.rfft2(residual) / (self._near + eta), image.shape)
            product = np.vdot(guess, residual)
            if product == 0:
                break
            direction, last = guess + product / last * direction, product
            curved = scipy.fft.irfft2(scipy.fft.rfft2(direction, (2 * size,) * 2) * self._exact)[:size, :size]
            curved += eta * direction
            length = product / np.vdot(direction, curved)
            image += length * direction
            residual -= length * curved
        return self.plan.forward(image)
