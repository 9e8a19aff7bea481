"""Blocks of measurements to an OIFITS 2 file (Duvert et al. 2017)."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.atomic import atomic_write
from painter_cli.oifits.measurements import Block, Target
from painter_cli.oifits.write_tables import (
    ARRAY_NAME,
    Correlations,
    binary_table,
    first_date,
    flux_table,
    measurement_table,
)
from painter_cli.version import __version__

Stations = Mapping[str, Floats]
"""For each name in the blocks' `stations`: East, North and up from the array's centre, in m."""


def write_oifits(
    path: Path, target: Target, blocks: Sequence[Block], stations: Stations, history: Sequence[str] = ()
) -> None:
    """Write a table for each block, and a wavelength table for each instrument and grid."""
    grids: dict[tuple[str, bytes], str] = {}
    tables, correlations = [_target(target), array_table(stations, ARRAY_NAME)], Correlations()
    for group in _by_table(blocks):
        block = group[0]
        key = block.instrument, block.wave.tobytes()
        if key not in grids:
            name = _plain(block.instrument)
            grids[key] = f"{name}_{len(grids) + 1}" if name in grids.values() else name
            columns = [("EFF_WAVE", "E", "m", block.wave), ("EFF_BAND", "E", "m", block.band)]
            tables.append(binary_table("OI_WAVELENGTH", {"INSNAME": grids[key]}, columns))
        tables.append(measurement_table(group, grids[key], list(stations), correlations))
        if block.total_flux is not None and not block.free_flux:
            tables.append(flux_table(block, grids[key]))
    tables += correlations.tables()
    for index, table in enumerate(tables):
        table.ver = sum(other.name == table.name for other in tables[: index + 1])
    primary = _primary(target, blocks, list(grids.values()), history)
    with atomic_write(path) as stream:
        fits.HDUList([primary, *tables]).writeto(stream, checksum=True)


def _by_table(blocks: Sequence[Block]) -> list[list[Block]]:
    """Each block alone, except that VISAMP is followed by the VISPHI of the same rows."""
    groups: list[list[Block]] = []
    for block in blocks:
        for group in groups:
            last = group[-1]
            same_rows = np.array_equal(last.uv, block.uv) and np.array_equal(last.wave, block.wave)
            if (last.amplitude, block.kind) == ("visamp", "visphi") and same_rows:
                group.append(block)
                break
        else:
            groups.append([block])
    return groups


def _plain(text: str) -> str:
    """A name that every reader takes as one short string."""
    return re.sub(r"[^\w .+*()-]", "_", text, flags=re.ASCII).strip()[:60] or "UNKNOWN"


def _primary(
    target: Target, blocks: Sequence[Block], instruments: list[str], history: Sequence[str]
) -> fits.PrimaryHDU:
    cards = {
        "CONTENT": "OIFITS2",
        "ORIGIN": f"painter {__version__}",
        "DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
        "DATE-OBS": first_date(np.concatenate([block.mjd for block in blocks])),
        "TELESCOP": ARRAY_NAME,
        "INSTRUME": instruments[0] if len(instruments) == 1 else "MULTI",
        "OBSERVER": "painter simulate",
        "OBJECT": _plain(target.name),
        "INSMODE": "SIMULATION",
    }
    hdu = fits.PrimaryHDU()
    hdu.header.update(cards)
    for line in history:
        hdu.header.add_history(line)
    return hdu


def _target(target: Target) -> fits.BinTableHDU:
    name = _plain(target.name)
    row = [
        ("TARGET_ID", "I", "", 1),
        ("TARGET", f"{max(len(name), 16)}A", "", name),
        ("RAEP0", "D", "deg", np.nan_to_num(target.ra_deg)),
        ("DECEP0", "D", "deg", np.nan_to_num(target.dec_deg)),
        ("EQUINOX", "E", "yr", 2000.0),
        *((key, "D", "deg", 0.0) for key in ("RA_ERR", "DEC_ERR")),
        ("SYSVEL", "D", "m/s", 0.0),
        ("VELTYP", "8A", "", "BARYCENT"),
        ("VELDEF", "8A", "", "OPTICAL"),
        *((key, "D", "deg/yr", 0.0) for key in ("PMRA", "PMDEC", "PMRA_ERR", "PMDEC_ERR")),
        *((key, "E", "deg", 0.0) for key in ("PARALLAX", "PARA_ERR")),
        ("SPECTYP", "16A", "", "UNKNOWN"),
    ]
    return binary_table("OI_TARGET", {}, [(key, form, unit, [value]) for key, form, unit, value in row])


def array_table(stations: Stations, name: str) -> fits.BinTableHDU:
    """A geocentric frame at latitude and longitude 0, whose axes are up, East and North."""
    numbers = np.arange(1, len(stations) + 1)
    cards = {"ARRNAME": name, "FRAME": "GEOCENTRIC", "ARRAYX": 6378137.0, "ARRAYY": 0.0, "ARRAYZ": 0.0}
    columns = [
        ("TEL_NAME", "16A", "", [f"T{number}" for number in numbers]),
        ("STA_NAME", "16A", "", [_plain(station) for station in stations]),
        ("STA_INDEX", "I", "", numbers),
        ("DIAMETER", "E", "m", np.ones(len(numbers))),
        ("STAXYZ", "3D", "m", np.roll(list(stations.values()), 1, axis=1)),
        ("FOV", "D", "arcsec", np.full(len(numbers), 60.0)),
        ("FOVTYPE", "6A", "", ["FWHM"] * len(numbers)),
    ]
    return binary_table("OI_ARRAY", cards, columns)
