"""PAINTER as the paper gives it (Schutz et al., EUSIPCO 2015), steps I to IX, in NumPy, PyWavelets, FINUFFT and SciPy.

It shares no code with painter_cli, and serves as its yardstick for speed and its oracle. With y = F x, it minimises

    alpha/2 sum (|y|^2 - V2)^2 / sigma^2 + beta sum kappa (1 - cos(H arg y - xi))
      + mu_s sum_bases |W x|_1 + mu_lambda |DCT x|_1 + ridge/2 |x|^2 + mu_c sum r^2 x

over x >= 0 with unit flux in each plane. r is in half-fields. The coarsest wavelet band and the constant of the DCT are
free. It departs from the printed steps only where they slip: the thresholds are mu / rho, step III has the signs of the
Lagrangian, and step IV solves for a real x. rho_y may differ from sample to sample.
"""

import time
import warnings
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import finufft
import numpy as np
import pywt
from astropy.io import fits
from scipy import fft, optimize, sparse, special

BASES = ("haar", "db1", "db2", "db3", "db4", "db5", "db6", "db7", "db8")
LEVELS = 4
MAS = np.pi / 180 / 3600e3


@dataclass(frozen=True)
class Data:
    """The same baselines in every plane. Sample 0 of a plane is its flux, at frequency 0."""

    frequency: np.ndarray  # (plane, sample, 2), (y, x) in cycles/pixel
    v2: np.ndarray  # (plane, sample)
    v2_weight: np.ndarray  # (plane, sample), 1 / sigma^2
    h: sparse.csr_array  # (phase datum, plane * sample)
    xi: np.ndarray  # (phase datum,), radians
    kappa: np.ndarray  # (phase datum,)


@dataclass(frozen=True)
class Weights:
    mu_s: float  # for each basis
    mu_lambda: float
    ridge: float = 0.0
    mu_c: float = 0.0
    alpha: float = 1.0
    beta: float = 1.0


@dataclass(frozen=True)
class Penalties:
    rho_y: np.ndarray | float  # broadcasts to (plane, sample)
    rho_t: float  # for each basis
    rho_p: float
    rho_s: float


def read(path: Path, pixel_mas: float) -> Data:
    """A tidy file: one table of each kind, no flags, a V2 row for every closure leg, and VISPHI on the rows of V2."""
    with fits.open(path) as hdus:
        wave = np.array(hdus["OI_WAVELENGTH"].data["EFF_WAVE"], float)
        vis2, t3 = hdus["OI_VIS2"].data, hdus["OI_T3"].data
        uv = np.insert(vis2["UCOORD"] + 1j * vis2["VCOORD"], 0, 0)
        planes, samples = len(wave), len(uv)
        v2, v2_weight = (np.insert(rows.T, 0, 0, axis=1) for rows in (vis2["VIS2DATA"], vis2["VIS2ERR"] ** -2.0))

        first, second = t3["U1COORD"] + 1j * t3["V1COORD"], t3["U2COORD"] + 1j * t3["V2COORD"]
        closure = np.zeros((len(t3), samples))
        for leg in (first, second, -first - second):
            match = np.abs(leg[:, np.newaxis] - np.append(uv, -uv)).argmin(axis=1)
            closure[np.arange(len(t3)), match % samples] += np.where(match < samples, 1, -1)
        h, xi, sigma = [sparse.kron(sparse.eye_array(planes), closure)], [t3["T3PHI"].T], [t3["T3PHIERR"].T]

        if "OI_VIS" in hdus:  # each channel against the first
            phase, error = hdus["OI_VIS"].data["VISPHI"].T, hdus["OI_VIS"].data["VISPHIERR"].T
            against_first = np.column_stack([-np.ones(planes - 1), np.eye(planes - 1)])
            h.append(sparse.kron(against_first, sparse.eye_array(samples - 1, samples, k=1)))
            xi.append(phase[1:] - phase[0])
            sigma.append(np.hypot(error[1:], error[0]))
        xi, sigma = (np.radians(np.concatenate(parts, axis=None)) for parts in (xi, sigma))

    frequency = np.multiply.outer(pixel_mas * MAS / wave, np.column_stack([uv.imag, -uv.real]))
    matrix = sparse.csr_array(sparse.vstack(h))
    matrix.eliminate_zeros()
    return Data(frequency, v2.astype(float), v2_weight, matrix, xi, np.array([concentration(s) for s in sigma]))


def concentration(sigma: float) -> float:
    """Solve 1 - I1(kappa) / I0(kappa) = the circular variance."""
    return optimize.brentq(lambda k: special.i1e(k) / special.i0e(k) - np.exp(-(sigma**2) / 2), 0, 2 + 2 / sigma**2)


def soft(values: np.ndarray, threshold: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.maximum(np.abs(values) - threshold, 0)


class Painter:
    """The paper's variables by its own names, with cubes as (plane, y, x). `seconds` adds up the time of each step."""

    def __init__(
        self, data: Data, start: np.ndarray, weights: Weights, penalties: Penalties, bases: tuple[str, ...] = BASES
    ) -> None:
        self.data, self.weights, self.penalties, self.bases = data, weights, penalties, bases
        self.seconds: dict[str, float] = defaultdict(float)
        planes, size, _ = start.shape
        self.rho_y = np.broadcast_to(penalties.rho_y, data.v2.shape)
        self.eta = weights.ridge + len(bases) * penalties.rho_t + penalties.rho_p + penalties.rho_s

        self.plans = [finufft.Plan(2, (size, size), eps=1e-9, isign=-1, nthreads=1) for _ in range(planes)]
        self.adjoint_plans = [finufft.Plan(1, (size, size), eps=1e-9, isign=1, nthreads=1) for _ in range(planes)]
        for frequency, *plans in zip(data.frequency, self.plans, self.adjoint_plans, strict=True):
            for plan in plans:
                plan.setpts(*np.ascontiguousarray(2 * np.pi * frequency.T))
        pixels = np.indices((size, size)).reshape(2, -1) - size // 2
        self.inner_inverses = []  # [F F^T + eta / rho_y]^-1, with the real and imaginary rows of F stacked
        for frequency, rho in zip(data.frequency, self.rho_y, strict=True):
            angle = -2 * np.pi * frequency @ pixels
            rows = np.vstack([np.cos(angle), np.sin(angle)])
            self.inner_inverses.append(np.linalg.inv(rows @ rows.T + np.diag(np.tile(self.eta / rho, 2))))

        self.r2 = (pixels**2).sum(axis=0).reshape(size, size) / (size / 2) ** 2
        self.spatial_weight = np.full((size, size), weights.mu_s, float)
        self.spatial_weight[: size >> LEVELS, : size >> LEVELS] = 0
        self.spectral_weight = weights.mu_lambda * (np.arange(planes) > 0).reshape(-1, 1, 1)

        self.x = self.p = self.s = start.astype(float)
        self.t = self.wx = self.wavelets(self.x)
        self.v = self.dct_s = fft.dct(self.x, axis=0, norm="ortho")
        self.y = self.y_gamma = self.y_phi = self.fx = self.fourier(self.x)
        self.phi = np.angle(self.y).ravel()
        self.tau_y, self.tau_gamma, self.tau_phi = (np.zeros_like(self.y) for _ in range(3))
        self.tau_p, self.tau_s, self.tau_v, self.tau_t = (np.zeros_like(a) for a in (self.p, self.s, self.v, self.t))

    def run(self, iterations: int) -> np.ndarray:
        """Iterate further, and return the non-negative cube P."""
        steps = {
            "I modulus": self.modulus_step,
            "II phase": self.phase_step,
            "III consensus": self.consensus_step,
            "IV image": self.image_step,
            "V positivity": self.positivity_step,
            "VI wavelets": self.wavelet_step,
            "VII spectral copy": self.spectral_copy_step,
            "VIII DCT": self.dct_step,
            "IX multipliers": self.multiplier_step,
        }
        for _ in range(iterations):
            for name, step in steps.items():
                began = time.perf_counter()
                step()
                self.seconds[name] += time.perf_counter() - began
        return self.p

    def objective(self, cube: np.ndarray) -> float:
        """The function at the top of this file, of a cube that meets the constraints."""
        data, weights, cube = self.data, self.weights, cube.astype(float)
        y = self.fourier(cube)
        return float(
            weights.alpha / 2 * np.sum(data.v2_weight * (np.abs(y) ** 2 - data.v2) ** 2)
            + weights.beta * np.sum(data.kappa * (1 - np.cos(data.h @ np.angle(y).ravel() - data.xi)))
            + np.sum(self.spatial_weight * np.abs(self.wavelets(cube)))
            + np.sum(self.spectral_weight * np.abs(fft.dct(cube, axis=0, norm="ortho")))
            + weights.ridge / 2 * np.sum(cube**2)
            + weights.mu_c * np.sum(self.r2 * cube)
        )

    def modulus_step(self) -> None:
        """I. The modulus is the largest root of r^3 + 3 p r - 2 q, by Cardano's method."""
        point = self.y + self.tau_gamma / self.rho_y
        ratio = self.rho_y[:, 1:] / (2 * self.weights.alpha * self.data.v2_weight[:, 1:])
        p, q = (ratio - self.data.v2[:, 1:]) / 3, ratio * np.abs(point[:, 1:]) / 2
        discriminant = q**2 + p**3
        root = np.sqrt(np.abs(discriminant))
        only = np.cbrt(q + root) + np.cbrt(q - root)
        largest_of_three = 2 * np.sqrt(np.abs(p)) * np.cos(np.arctan2(root, q) / 3)
        self.y_gamma = np.ones_like(point)
        self.y_gamma[:, 1:] = np.where(discriminant > 0, only, largest_of_three) * np.exp(1j * np.angle(point[:, 1:]))

    def phase_step(self) -> None:
        """II. L-BFGS over the phases, from the last ones, until the gradient has fallen a thousandfold.

        For given phases, the best modulus is the projection of the point.
        """
        data, rho, kappa = self.data, self.rho_y.ravel(), self.weights.beta * self.data.kappa
        point = (self.y + self.tau_phi / self.rho_y).ravel()
        size, angle = np.abs(point), np.angle(point)

        def modulus(phi: np.ndarray) -> np.ndarray:
            return size * np.maximum(np.cos(phi - angle), 0)

        def cost(phi: np.ndarray) -> tuple[float, np.ndarray]:
            miss, r = data.h @ phi - data.xi, modulus(phi)
            value = kappa @ (1 - np.cos(miss)) + rho @ (size**2 - r**2) / 2
            return value, data.h.T @ (kappa * np.sin(miss)) + rho * r * size * np.sin(phi - angle)

        tolerance = 1e-3 * np.abs(cost(self.phi)[1]).max()
        self.phi = optimize.minimize(cost, self.phi, jac=True, method="L-BFGS-B", options={"gtol": tolerance}).x
        self.y_phi = (modulus(self.phi) * np.exp(1j * self.phi)).reshape(self.y.shape)
        self.y_phi[:, 0] = 1

    def consensus_step(self) -> None:
        """III."""
        self.y = (self.y_gamma + self.y_phi + self.fx + (self.tau_y - self.tau_gamma - self.tau_phi) / self.rho_y) / 3

    def image_step(self) -> None:
        """IV, by the matrix inversion lemma."""
        rho = self.penalties
        right = self.fourier_adjoint(self.rho_y * self.y - self.tau_y)
        right += self.wavelets_adjoint(rho.rho_t * self.t - self.tau_t)
        right += rho.rho_p * self.p - self.tau_p + rho.rho_s * self.s - self.tau_s
        seen = self.fourier(right)
        z = [inverse @ np.append(y.real, y.imag) for inverse, y in zip(self.inner_inverses, seen, strict=True)]
        real, imaginary = np.split(np.array(z), 2, axis=1)
        self.x = (right - self.fourier_adjoint(real + 1j * imaginary)) / self.eta
        self.fx = self.fourier(self.x)

    def positivity_step(self) -> None:
        """V, with the compactness term, which is linear."""
        self.p = np.maximum(self.x + (self.tau_p - self.weights.mu_c * self.r2) / self.penalties.rho_p, 0)

    def wavelet_step(self) -> None:
        """VI."""
        self.wx = self.wavelets(self.x)
        self.t = soft(self.wx + self.tau_t / self.penalties.rho_t, self.spatial_weight / self.penalties.rho_t)

    def spectral_copy_step(self) -> None:
        """VII."""
        rho = self.penalties.rho_s
        self.s = (fft.idct(self.v - self.tau_v / rho, axis=0, norm="ortho") + self.x + self.tau_s / rho) / 2

    def dct_step(self) -> None:
        """VIII."""
        self.dct_s = fft.dct(self.s, axis=0, norm="ortho")
        self.v = soft(self.dct_s + self.tau_v / self.penalties.rho_s, self.spectral_weight / self.penalties.rho_s)

    def multiplier_step(self) -> None:
        """IX."""
        self.tau_gamma += self.rho_y * (self.y - self.y_gamma)
        self.tau_phi += self.rho_y * (self.y - self.y_phi)
        self.tau_y += self.rho_y * (self.fx - self.y)
        self.tau_p += self.penalties.rho_p * (self.x - self.p)
        self.tau_t += self.penalties.rho_t * (self.wx - self.t)
        self.tau_s += self.penalties.rho_s * (self.x - self.s)
        self.tau_v += self.penalties.rho_s * (self.dct_s - self.v)

    def fourier(self, cube: np.ndarray) -> np.ndarray:
        return np.array([plan.execute(image.astype(complex)) for plan, image in zip(self.plans, cube, strict=True)])

    def fourier_adjoint(self, values: np.ndarray) -> np.ndarray:
        return np.array([plan.execute(y).real for plan, y in zip(self.adjoint_plans, values, strict=True)])

    def wavelets(self, cube: np.ndarray) -> np.ndarray:
        """(basis, plane, y, x), with the coarsest band in the corner."""
        stack = []
        for basis in self.bases:
            with warnings.catch_warnings(action="ignore"):  # a filter longer than the last band wraps round, as it must
                bands = pywt.wavedec2(cube, basis, "periodization", LEVELS)
            array, self._slices = pywt.coeffs_to_array(bands, axes=(-2, -1))
            stack.append(array)
        return np.array(stack)

    def wavelets_adjoint(self, stack: np.ndarray) -> np.ndarray:
        return sum(
            pywt.waverec2(pywt.array_to_coeffs(array, self._slices, "wavedec2"), basis, "periodization")
            for array, basis in zip(stack, self.bases, strict=True)
        )


def information(data: Data) -> np.ndarray:
    """(plane, sample): the likelihood's curvature in each visibility, capped at 30 medians; 0 for the flux."""
    power = np.abs(data.v2) + np.maximum(data.v2_weight, 1) ** -0.5
    curvature = 2 * power * data.v2_weight + (data.h.power(2).T @ data.kappa).reshape(power.shape) / (2 * power)
    return np.minimum(curvature, 30 * np.median(curvature))


def noise_scale(data: Data) -> float:
    """The unit in which weights are usually given."""
    return float(np.sqrt(information(data).sum() / (2 * len(data.v2))))


def usual_penalties(data: Data, size: int, bases: int = len(BASES)) -> Penalties:
    """Penalties with which the iteration converges. They change the path to a minimum, not the minimum."""
    rho_y, scale = information(data), noise_scale(data) * size**2
    rho_y[:, 0] = rho_y.sum(axis=1)
    return Penalties(rho_y, 0.15 * scale / bases, 0.3 * scale, 0.15 * scale)
