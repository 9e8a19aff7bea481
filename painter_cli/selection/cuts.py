"""Selection by instrument, wavelength and date, and error floors."""

import math
import re
from collections.abc import Collection

import numpy as np

from painter_cli.arrays import Booleans, Floats
from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Table
from painter_cli.oifits.measurements import Block

_SLACK = 1e-7  # EFF_WAVE is single precision, so a limit typed as a channel's wavelength may just miss it


def is_fringe_tracker(instrument: str) -> bool:
    return "FT" in re.split(r"[\W_]", instrument.upper())


def family(instrument: str) -> str:
    """The leading letters of an INSNAME, which name the instrument; the rest names a mode or a night."""
    return re.split(r"[^A-Z]", instrument.upper())[0]


def same_band(one: Block, other: Block) -> bool:
    """Whether their ranges of wavelength overlap."""
    return bool(one.wave.min() <= other.wave.max() and other.wave.min() <= one.wave.max())


def matches(instrument: str, pattern: str) -> bool:
    """Without regard to case. Only * is special, for real names hold brackets and dots."""
    return re.fullmatch(".*".join(map(re.escape, pattern.strip().split("*"))), instrument, re.IGNORECASE) is not None


def instrument_refusal(
    instrument: str, beside: Collection[str], everywhere: Collection[str], config: DataConfig
) -> str:
    """Why this INSNAME is not used, given those of its own file and of all files; empty if it is used."""
    if config.instruments:
        return "" if any(matches(instrument, pattern) for pattern in config.instruments) else "not in data.instruments"
    if is_fringe_tracker(instrument) and not all(map(is_fringe_tracker, everywhere)):
        return "fringe-tracker table (name it in data.instruments to use it)"
    if instrument.endswith(("_P1", "_P2")) and instrument[:-3] in beside:
        return "one polarisation of a combined table"
    return ""


def within(values: Floats, limits: tuple[float, float] | None, slack: float = 0.0) -> Booleans:
    """NaN is outside any limits."""
    if limits is None:
        return np.ones(values.shape, bool)
    return (values >= limits[0] * (1 - slack)) & (values <= limits[1] * (1 + slack))


def channels_in_range(wave: Floats, config: DataConfig) -> Booleans:
    return within(wave * 1e6, config.wavelength_um, _SLACK)


def apply_ranges(table: Table, config: DataConfig) -> Table:
    block = table.block
    table = table.without(~channels_in_range(block.wave, config), "outside data.wavelength_um")
    if config.mjd is not None:
        table = table.without(np.isnan(block.mjd)[:, np.newaxis], "no date to hold against data.mjd")
    return table.without(~within(block.mjd, config.mjd)[:, np.newaxis], "outside data.mjd")


def apply_use(table: Table, config: DataConfig) -> Table:
    return table.without(table.block.kind not in config.use, "not in data.use")


def apply_floors(table: Table, config: DataConfig) -> Table:
    block = table.block
    floor: Floats | float
    if block.kind == "v2":
        floor = np.maximum(config.v2_error_floor, config.v2_relative_error_floor * np.abs(block.value))
    else:
        floor = math.radians(config.t3phi_error_floor_deg if block.kind == "t3phi" else config.visphi_error_floor_deg)
    return table.with_errors(np.maximum(block.error, floor))
