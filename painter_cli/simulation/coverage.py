"""Where an observation samples the Fourier plane: array presets under Earth rotation, or the rows of real files."""

from dataclasses import dataclass, replace

import numpy as np

from painter_cli.arrays import Floats, Texts
from painter_cli.oifits.measurements import Block, Observation, Target
from painter_cli.oifits.observables import Kind
from painter_cli.oifits.write import Stations
from painter_cli.simulation.canvas import channel_widths

FIRST_NIGHT_MJD = 60000.0


@dataclass(frozen=True)
class Coverage:
    """V2 and T3PHI blocks whose values mean nothing yet."""

    target: Target
    blocks: tuple[Block, ...]
    stations: Stations

    @property
    def wave(self) -> Floats:
        """The distinct wavelengths that hold data, m, increasing."""
        return np.unique(np.concatenate([block.wave[block.usable.any(axis=0)] for block in self.blocks]))

    @property
    def highest_frequency(self) -> float:
        """Bmax / lambda, cycles/mas."""
        return max(float(np.linalg.norm(block.frequency[block.usable], axis=-1).max()) for block in self.blocks)


@dataclass(frozen=True)
class Array:
    """Telescopes on level ground, or the holes of a mask, observing one configuration a night."""

    configurations: tuple[tuple[tuple[float, float], ...], ...]  # East and North of each telescope, m
    latitude_deg: float
    declination_deg: float
    hours: float  # the hour angle runs from -hours to hours
    epochs: int  # a night
    field_mas: float  # suits the scenes at the short end of the band
    band_um: tuple[float, float]
    mask: bool = False


# fmt: off
ARRAYS = {
    "6t": Array(
        (((-20.9, -7.2), (-28.8, -25.3), (15.7, 13.2), (7.6, 15.5), (-10.1, 20.2), (36.6, -16.4)),),
        latitude_deg=35, declination_deg=45, hours=4, epochs=13, field_mas=40, band_um=(1.47, 1.56),
    ),
    "5t": Array(
        (((20.8, 81.8), (45.6, 134.6), (-190.4, -7.2), (45.3, -100.6), (78.7, -108.7)),
         ((-147.6, -77.9), (9.9, 177.4), (110.4, -6.6), (12.8, -101.0), (14.5, 8.2))),
        latitude_deg=34, declination_deg=40, hours=3, epochs=7, field_mas=9, band_um=(1.5, 1.72),
    ),
    "4t": Array(
        (((-31.7, 8.3), (46.0, -52.2), (2.1, 55.5), (-16.3, -11.6)),
         ((-26.7, 30.1), (-32.4, -21.1), (-30.8, 19.1), (89.9, -28.0)),
         ((-19.8, 22.4), (8.5, 27.4), (-41.6, -61.9), (53.0, 12.1))),
        latitude_deg=-25, declination_deg=-40, hours=3, epochs=7, field_mas=21, band_um=(1.53, 1.77),
    ),
    "3t": Array(
        (((-2.1, -24.2), (4.2, 15.7), (-2.1, 8.5)), ((23.2, -13.6), (-35.4, 23.5), (12.2, -9.9)),
         ((9.4, -30.6), (17.6, 25.0), (-27.0, 5.6)), ((41.8, 22.1), (-10.0, -29.5), (-31.8, 7.4)),
         ((-26.5, 37.4), (42.0, -4.4), (-15.5, -33.0)), ((15.1, 8.9), (3.3, -9.3), (-18.4, 0.4))),
        latitude_deg=32, declination_deg=40, hours=3, epochs=7, field_mas=45, band_um=(2.0, 2.4),
    ),
    "mask": Array(
        (((-2.3, 2.12), (2.37, -1.41), (3.27, -0.57), (0.08, -0.02), (-3.86, -1.53), (0.96, -0.22), (-1.43, 4.11),
          (2.69, 0.16), (-1.79, -2.63)),),
        latitude_deg=20, declination_deg=-10, hours=1.2, epochs=5, field_mas=500, band_um=(2.0, 2.4), mask=True,
    ),
}
# fmt: on


def project(array: Array, ground: Floats) -> Floats:
    """Positions (telescope, 2), as East and North in m, seen from the star at each epoch: (epoch, telescope, 2)."""
    hour = np.linspace(-array.hours, array.hours, array.epochs)[:, np.newaxis] * np.pi / 12
    latitude, dec = np.radians([array.latitude_deg, array.declination_deg])
    east, north = ground.T
    if array.mask:  # it faces the star, and turns with the parallactic angle
        turn = np.arctan2(np.sin(hour), np.tan(latitude) * np.cos(dec) - np.sin(dec) * np.cos(hour))
        return np.stack([east * np.cos(turn) + north * np.sin(turn), north * np.cos(turn) - east * np.sin(turn)], -1)
    u = east * np.cos(hour) - north * np.sin(latitude) * np.sin(hour)
    v = east * np.sin(dec) * np.sin(hour)
    v += north * (np.sin(latitude) * np.sin(dec) * np.cos(hour) + np.cos(latitude) * np.cos(dec))
    return np.stack([u, v], -1)


def of_array(array: Array, wave: Floats, name: str) -> Coverage:
    """Every baseline, and the independent triangles (those with the first telescope), at `wave` in m."""
    ground = np.array(array.configurations)  # (night, telescope, 2)
    nights, telescopes = ground.shape[:2]
    seen = np.concatenate([project(array, night) for night in ground])  # (night and epoch, telescope, 2)
    days = np.linspace(-array.hours, array.hours, array.epochs) / 24
    mjd = np.add.outer(FIRST_NIGHT_MJD + 0.25 + np.arange(nights), days).ravel()
    names = np.char.mod("S%d", 1 + np.arange(nights * telescopes)).reshape(nights, telescopes)
    in_use = np.repeat(names, array.epochs, axis=0)  # (night and epoch, telescope)

    pairs = np.column_stack(np.triu_indices(telescopes, 1))
    triangles = np.insert(pairs[telescopes - 1 :], 0, 0, axis=1)
    baselines = seen[:, pairs[:, 1:]] - seen[:, pairs[:, :1]]
    legs = seen[:, np.roll(triangles, -1, axis=1)] - seen[:, triangles]
    blocks = (
        _empty_block("v2", baselines, in_use[:, pairs], mjd, wave),
        _empty_block("t3phi", legs, in_use[:, triangles], mjd, wave),
    )
    positions = np.pad(ground.reshape(-1, 2), ((0, 0), (0, 1)))
    stations = dict(zip(names.ravel().tolist(), positions, strict=True))
    return Coverage(Target(name, 0.0, array.declination_deg), blocks, stations)


def of_observation(observation: Observation, name: str) -> Coverage:
    """The V2 and T3PHI rows of real files, with their flags. The stations keep their names, not their places."""
    blocks = []
    stations: dict[str, Floats] = {}
    for real in observation.blocks:
        if real.kind != "visphi":
            unnamed = np.tile(["S1", "S2", "S3"][: max(real.observable.legs, 2)], (len(real.rows), 1))
            names = unnamed if real.stations is None else real.stations
            stations |= dict.fromkeys(names.ravel().tolist(), np.zeros(3))
            as_ideal = replace(real, given_error=None, loadings=None, amplitude="v2", free_flux=False, total_flux=None)
            blocks.append(replace(as_ideal, stations=names))
    return Coverage(replace(observation.target, name=name), tuple(blocks), stations)


def _empty_block(kind: Kind, uv: Floats, stations: Texts, mjd: Floats, wave: Floats) -> Block:
    """`uv` is (epoch, row, leg, 2) in m, `stations` (epoch, row, 2 or 3), and `mjd` (epoch,)."""
    wave = wave.astype(np.float32).astype(float)  # as OIFITS stores it
    shape = uv.shape[0] * uv.shape[1], len(wave)
    values = np.zeros(shape), np.ones(shape), np.ones(shape, bool)
    rows = np.concatenate(list(uv)), np.repeat(mjd, uv.shape[1])
    block = Block(
        kind, "SIMULATED", *values, wave, channel_widths(wave), *rows, file=0, hdu=0, rows=np.arange(shape[0])
    )
    return replace(block, stations=np.concatenate(list(stations)))
