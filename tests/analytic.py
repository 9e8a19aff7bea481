"""Sources from their textbook visibilities, observed into OIFITS files with astropy alone.

A shape maps frequencies (..., 2) in cycles/mas to visibilities. A sky also takes the wavelength in m and the MJD.
"""

from itertools import combinations

import numpy as np
from astropy.io import fits
from scipy import special

from painter_cli.config.load import load_config
from painter_cli.pipeline.explore import explore
from painter_cli.pipeline.request import read_request
from painter_cli.runtime.progress import Progress
from painter_cli.runtime.workers import start_workers
from tests.made import MAS, WAVE
from tests.oifits.handmade import save, table, targets

MIDDLE, NIGHT = 1.65e-6, 59000.1  # of the default band in m, and the first date


def toward(angle):
    """The unit vector, East and North, at that position angle in degrees."""
    return np.array([np.sin(np.radians(angle)), np.cos(np.radians(angle))])


def star(diameter=0.0, darkening=0.0):
    """With linear limb darkening, as Hanbury Brown and others gave it in 1974."""

    def visibility(frequency):
        x = np.pi * diameter * np.linalg.norm(frequency, axis=-1) + 1e-9
        terms = (1 - darkening) * special.j1(x) / x + darkening * special.spherical_jn(1, x) / x
        return terms / ((1 - darkening) / 2 + darkening / 3)

    return visibility


def gaussian(fwhm, aspect=1.0, orientation=0.0):
    axes = fwhm * np.array([toward(orientation), aspect * toward(orientation + 90)])
    return lambda frequency: np.exp(-(np.pi**2) * ((frequency @ axes.T) ** 2).sum(axis=-1) / (4 * np.log(2)))


def ring(diameter, width, inclination, orientation, skew, skew_angle):
    """A sum of Gaussians round an inclined circle, whose brightest lies at the position angle `skew_angle`."""
    aspect, azimuth = np.cos(np.radians(inclination)), np.linspace(0, 2 * np.pi, 48, endpoint=False)
    axes = np.array([toward(orientation), aspect * toward(orientation + 90)])
    along, across = np.linalg.solve(axes.T, toward(skew_angle))
    flux = (1 + skew * np.cos(azimuth - np.arctan2(across, along))) / len(azimuth)
    places = diameter / 2 * np.column_stack([np.cos(azimuth), np.sin(azimuth)]) @ axes
    blur = gaussian(width * diameter, aspect, orientation)
    return lambda frequency: blur(frequency) * (np.exp(-2j * np.pi * frequency @ places.T) @ flux)


def sky_of(first, *others):
    """A shape at the origin, and others as (shape, flux ratio at `MIDDLE`, place in mas, spectral index)."""

    def visibility(frequency, wave, mjd):
        total, light = 1.0, first(frequency) + 0j
        for shape, ratio, place, index in others:
            flux = ratio * (wave / MIDDLE) ** index
            total, light = total + flux, light + flux * shape(frequency) * np.exp(-2j * np.pi * frequency @ place)
        return light / total

    return visibility


def pair(ratio, place, index=0.0):
    return sky_of(star(0.8), (star(), ratio, place, index))


def observe(
    path,
    sky,
    *,
    seed=0,
    telescopes=4,
    nights=(NIGHT,),
    snapshots=4,
    wave=WAVE,
    error=0.01,
    gain=0.0,
    nightly_gain=0.0,
    offset_deg=0.0,
    smearing=1.0,
    shared_noise=False,
    name="INS",
    target="Test Star",
):
    """V2 with that `error`, and all closure phases with twice as much in radians, within baselines of about 100 m.

    Each row of V2 has a `gain`, each baseline a `nightly_gain`, and each row of phases an offset. With `shared_noise`
    the triangles' noise is that of their baselines. The channels average the fringes over `smearing` of their width.
    """
    generator, index = np.random.default_rng(seed), np.arange(telescopes)
    pairs, triples = (list(combinations(range(telescopes), count)) for count in (2, 3))
    legs = np.array([[pairs.index(leg) for leg in ((a, b), (b, c), (a, c))] for a, b, c in triples])
    stations = 70 * np.sqrt((index + 0.3) / telescopes) * np.exp(2.4j * index)
    baselines, band = np.array([stations[b] - stations[a] for a, b in pairs]), np.gradient(wave)
    nodes, weights = np.polynomial.legendre.leggauss(9)
    within = wave[:, np.newaxis] / (1 + smearing * np.outer(band / wave, nodes / 2))
    v2, t3 = [], []
    for number, night in enumerate(nights):
        lasting = 1 + nightly_gain * generator.standard_normal((len(pairs), 1))
        for snapshot in range(snapshots):
            uv = (baselines * np.exp(0.45j * snapshot + 0.2j * number))[:, np.newaxis].view(float)
            frequency, mjd = MAS * uv[:, None, None] / within[..., np.newaxis], night + 0.005 * snapshot
            seen = sky(frequency, wave[:, np.newaxis], mjd) @ weights / 2
            power = np.abs(seen) ** 2 * lasting * (1 + gain * generator.standard_normal(lasting.shape))
            v2.append((power + generator.normal(0, error, power.shape), np.full(len(uv), mjd), uv))
            phase = np.angle(seen) + shared_noise * generator.normal(0, 2 * error / np.sqrt(3), seen.shape)
            closure = phase[legs[:, 0]] + phase[legs[:, 1]] - phase[legs[:, 2]]
            closure += (not shared_noise) * generator.normal(0, 2 * error, closure.shape)
            closure += generator.normal(0, np.radians(offset_deg), (len(legs), 1))
            t3.append((np.angle(np.exp(1j * closure), deg=True), np.full(len(legs), mjd), uv[legs[:, :2]]))

    def measurements(extname, column, rows, size, stations, coordinates):
        value, mjd, uv = map(np.concatenate, zip(*rows, strict=True))
        columns = {"TARGET_ID": [1] * len(mjd), "MJD": mjd, "STA_INDEX": stations * len(rows)}
        columns |= dict(zip(coordinates, uv.reshape(len(mjd), -1).T, strict=True))
        columns |= dict(zip(column, (value, np.full(value.shape, size)), strict=True))
        return table(extname, {"INSNAME": name}, **columns, FLAG=np.zeros(value.shape, bool))

    sides = ("U1COORD", "V1COORD", "U2COORD", "V2COORD")
    hdus = [
        fits.PrimaryHDU(),
        targets((1, target, 80.0, -20.0)),
        table("OI_WAVELENGTH", {"INSNAME": name}, EFF_WAVE=wave, EFF_BAND=band),
        measurements("OI_VIS2", ("VIS2DATA", "VIS2ERR"), v2, error, pairs, ("UCOORD", "VCOORD")),
        measurements("OI_T3", ("T3PHI", "T3PHIERR"), t3, np.degrees(2 * error), triples, sides),
    ]
    return save(hdus, path)


def explored(path, *settings):
    """What the search makes of a file. This is a run without its main solve."""
    request = read_request([path], load_config(None, settings))
    with start_workers(1) as workers:
        return explore(request.observation.blocks, request.spectral, request.config, workers, Progress())


def assert_within_errors(columns, row, precision=0.1, **truth):
    """Each value lies within four errors of the truth, and its error is under that share of the truth."""
    for name, value in truth.items():
        found, error = columns[name][row], columns[f"{name}_ERR"][row]
        assert abs(found - value) <= 4 * error, f"{name} is {found} +- {error}, not {value}"
        assert error <= precision * (abs(value) or 1), f"{name} is {found} +- {error}"
