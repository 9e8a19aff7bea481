"""Blocks of measurements to an OIFITS 2 file (Duvert et al. 2017). Amplitudes other than V2 are written as null."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats, Integers
from painter_cli.atomic import atomic_write
from painter_cli.oifits.measurements import Block, Target
from painter_cli.version import __version__

ARRAY_NAME = "SIMULATED"
_PHASE_KEYWORDS: dict[str, dict[str, Any]] = {
    "absolute": {"PHITYP": "absolute"},
    "offset": {"PHITYP": "differential", "PHIORDER": 0},
    "offset+delay": {"PHITYP": "differential", "PHIORDER": 1},
}


@dataclass(frozen=True)
class Stations:
    positions: Floats  # (station, 3): East, North and up from the array's centre, m
    rows: tuple[Integers, ...]  # for each block, (row, 2 or 3): indices into `positions`


def write_oifits(
    path: Path, target: Target, blocks: Sequence[Block], stations: Stations, history: Sequence[str] = ()
) -> None:
    """Write a table for each block, and a wavelength table for each instrument and grid."""
    grids: dict[tuple[str, bytes], str] = {}
    tables = [_target(target), _array(stations.positions)]
    for block, rows in zip(blocks, stations.rows, strict=True):
        key = block.instrument, block.wave.tobytes()
        if key not in grids:
            name = _plain(block.instrument)
            grids[key] = f"{name}_{len(grids) + 1}" if name in grids.values() else name
            columns = [("EFF_WAVE", "E", "m", block.wave), ("EFF_BAND", "E", "m", block.band)]
            tables.append(_table("OI_WAVELENGTH", {"INSNAME": grids[key]}, columns))
        tables.append(_measurements(block, rows, grids[key]))
    for index, table in enumerate(tables):
        table.ver = sum(other.name == table.name for other in tables[: index + 1])
    primary = _primary(target, blocks, list(grids.values()), history)
    with atomic_write(path) as stream:
        fits.HDUList([primary, *tables]).writeto(stream, checksum=True)


def _plain(text: str) -> str:
    """A name that every reader takes as one short string."""
    return re.sub(r"[^\w .+*()-]", "_", text, flags=re.ASCII).strip()[:60] or "UNKNOWN"


def _first_date(mjd: Floats) -> str:
    known = mjd[(mjd > 0) & (mjd < 1e6)]
    return (date(1858, 11, 17) + timedelta(int(known.min()) if known.size else 0)).isoformat()


def _primary(
    target: Target, blocks: Sequence[Block], instruments: list[str], history: Sequence[str]
) -> fits.PrimaryHDU:
    cards = {
        "CONTENT": "OIFITS2",
        "ORIGIN": f"painter {__version__}",
        "DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
        "DATE-OBS": _first_date(np.concatenate([block.mjd for block in blocks])),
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


def _table(name: str, cards: Mapping[str, Any], columns: Sequence[tuple[str, str, str, Any]]) -> fits.BinTableHDU:
    """`columns` holds the name, format, unit and values of each."""
    hdu = fits.BinTableHDU(name=name)
    hdu.data = fits.FITS_rec.from_columns(
        [fits.Column(key, form, unit or None, array=np.asarray(values)) for key, form, unit, values in columns]
    )
    hdu.header.update({"OI_REVN": 2, **cards})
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
    return _table("OI_TARGET", {}, [(key, form, unit, [value]) for key, form, unit, value in row])


def _array(positions: Floats) -> fits.BinTableHDU:
    """A geocentric frame at latitude and longitude 0, whose axes are up, East and North."""
    numbers = np.arange(1, len(positions) + 1)
    cards = {"ARRNAME": ARRAY_NAME, "FRAME": "GEOCENTRIC", "ARRAYX": 6378137.0, "ARRAYY": 0.0, "ARRAYZ": 0.0}
    columns = [
        ("TEL_NAME", "16A", "", [f"T{number}" for number in numbers]),
        ("STA_NAME", "16A", "", [f"S{number}" for number in numbers]),
        ("STA_INDEX", "I", "", numbers),
        ("DIAMETER", "E", "m", np.ones(len(numbers))),
        ("STAXYZ", "3D", "m", np.roll(positions, 1, axis=1)),
        ("FOV", "D", "arcsec", np.full(len(numbers), 60.0)),
        ("FOVTYPE", "6A", "", ["FWHM"] * len(numbers)),
    ]
    return _table("OI_ARRAY", cards, columns)


def _measurements(block: Block, stations: Integers, instrument: str) -> fits.BinTableHDU:
    rows, channels = block.value.shape
    form, null = f"{channels}D", np.full((rows, channels), np.nan)
    cards = {"DATE-OBS": _first_date(block.mjd), "ARRNAME": ARRAY_NAME, "INSNAME": instrument}
    if block.kind == "v2":
        name, data = "OI_VIS2", [("VIS2DATA", form, "", block.value), ("VIS2ERR", form, "", block.error)]
    else:
        prefix = "T3" if block.kind == "t3phi" else "VIS"
        name, data = f"OI_{prefix}", [(f"{prefix}AMP", form, "", null), (f"{prefix}AMPERR", form, "", null)]
        data += [(f"{prefix}PHI", form, "deg", np.degrees(block.value))]
        data += [(f"{prefix}PHIERR", form, "deg", np.degrees(block.error))]
    if block.kind == "visphi":
        cards |= _PHASE_KEYWORDS[block.phase_model]
    legs = ("1", "2") if block.kind == "t3phi" else ("",)
    columns = [
        ("TARGET_ID", "I", "", np.ones(rows, int)),
        ("TIME", "D", "s", np.zeros(rows)),
        ("MJD", "D", "day", np.nan_to_num(block.mjd)),
        ("INT_TIME", "D", "s", np.ones(rows)),
        *data,
        *(
            (f"{axis}{leg}COORD", "D", "m", block.uv[:, index, column])
            for index, leg in enumerate(legs)
            for column, axis in enumerate("UV")
        ),
        ("STA_INDEX", f"{stations.shape[1]}I", "", stations + 1),
        ("FLAG", f"{channels}L", "", ~block.usable),
    ]
    return _table(name, cards, columns)
