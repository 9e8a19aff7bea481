"""Blocks as the OIFITS 2 tables that hold measurements. Columns that no block supplies are null."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.errors import ConfigError
from painter_cli.oifits.measurements import FREE_TERMS, Block
from painter_cli.oifits.squares import rooted

ARRAY_NAME = "SIMULATED"
MOST_MAP_BYTES = 2**26  # VISREFMAP grows as the square of the channels, and a larger one is left out.
_MOST_CORRELATIONS = 2**24  # OI_CORR grows likewise, by 16 bytes an entry.
_CORRELATION_NAME = "ROWS"

Column = tuple[str, str, str, Any]
"""Name, format, unit and values."""


def binary_table(name: str, cards: Mapping[str, Any], columns: Sequence[Column]) -> fits.BinTableHDU:
    hdu = fits.BinTableHDU(name=name)
    made = []
    for key, form, unit, values in columns:
        array = np.asarray(values)
        dimensions = f"({array.shape[2]},{array.shape[1]})" if array.ndim == 3 else None
        made.append(fits.Column(key, form, unit or None, dim=dimensions, array=array))
    hdu.data = fits.FITS_rec.from_columns(made)
    hdu.header.update({"OI_REVN": 2, **cards})
    return hdu


def first_date(mjd: Floats) -> str:
    known = mjd[(mjd > 0) & (mjd < 1e6)]
    return (date(1858, 11, 17) + timedelta(int(known.min()) if known.size else 0)).isoformat()


def map_fits(rows: int, channels: int) -> bool:
    return rows * channels**2 <= MOST_MAP_BYTES


def full_map(rows: int, channels: int) -> np.ndarray:
    """The VISREFMAP by which every channel is measured against all of them."""
    return np.ones((rows, channels, channels), bool)


class Correlations:
    """The OI_CORR table of a file, gathered block by block."""

    def __init__(self) -> None:
        self._data = 0
        self._entries: list[tuple[np.ndarray, ...]] = []

    def index(self, block: Block, name: str) -> list[Column]:
        """Enter the block's loadings, and give the CORRINDX column of its values, which are in the column `name`."""
        rows, channels = block.value.shape
        if block.loadings is None or channels == 1:
            return []
        if rows * channels * (channels - 1) // 2 + sum(len(part[0]) for part in self._entries) > _MOST_CORRELATIONS:
            raise ConfigError("OI_CORR would pass 256 MiB; use fewer channels, or leave the correlations out")
        starts = self._data + 1 + channels * np.arange(rows)
        self._data += rows * channels
        first, second = np.triu_indices(channels, 1)
        values = (block.loadings @ block.loadings.swapaxes(1, 2))[:, first, second]
        self._entries.append(
            (np.add.outer(starts, first).ravel(), np.add.outer(starts, second).ravel(), values.ravel())
        )
        return [(f"CORRINDX_{name}", "J", "", starts)]

    def tables(self) -> list[fits.BinTableHDU]:
        if not self._entries:
            return []
        first, second, values = map(np.concatenate, zip(*self._entries, strict=True))
        columns = [("IINDX", "J", "", first), ("JINDX", "J", "", second), ("CORR", "D", "", values)]
        return [binary_table("OI_CORR", {"OI_REVN": 1, "CORRNAME": _CORRELATION_NAME, "NDATA": self._data}, columns)]


def measurement_table(
    blocks: Sequence[Block], instrument: str, stations: Sequence[str], correlations: Correlations
) -> fits.BinTableHDU:
    """The table of one block, or of an amplitude and a phase that share the rows of an OI_VIS."""
    first = blocks[0]
    assert first.stations is not None
    rows, channels = first.value.shape
    name = first.extname
    data: dict[str, Column] = {}
    if name != "OI_VIS2":
        for suffix, unit in (("AMP", ""), ("AMPERR", ""), ("PHI", "deg"), ("PHIERR", "deg")):
            key = name.removeprefix("OI_") + suffix
            data[key] = key, f"{channels}D", unit, np.full((rows, channels), np.nan)
    cards = {"DATE-OBS": first_date(first.mjd), "ARRNAME": ARRAY_NAME, "INSNAME": instrument}
    extra: list[Column] = []
    for block in blocks:
        unit, *arrays = _in_file_units(block)
        data |= {key: (key, f"{channels}D", unit, array) for key, array in zip(block.columns, arrays, strict=True)}
        cards |= _meaning(block)
        if index := correlations.index(block, block.columns[0]):
            cards["CORRNAME"] = _CORRELATION_NAME
            extra += index
    if cards.get("PHITYP") == "differential" and map_fits(rows, channels):
        extra.append(("VISREFMAP", f"{channels**2}L", "", full_map(rows, channels)))
    legs = ("1", "2") if name == "OI_T3" else ("",)
    numbers = {station: number for number, station in enumerate(stations, 1)}
    columns = [
        ("TARGET_ID", "I", "", np.ones(rows, int)),
        ("TIME", "D", "s", np.zeros(rows)),
        ("MJD", "D", "day", np.nan_to_num(first.mjd)),
        ("INT_TIME", "D", "s", np.ones(rows)),
        *data.values(),
        *(
            (f"{axis}{leg}COORD", "D", "m", first.uv[:, number, column])
            for number, leg in enumerate(legs)
            for column, axis in enumerate("UV")
        ),
        ("STA_INDEX", f"{first.stations.shape[1]}I", "", np.vectorize(numbers.get)(first.stations)),
        ("FLAG", f"{channels}L", "", ~first.usable),
        *extra,
    ]
    return binary_table(name, cards, columns)


def flux_table(block: Block, instrument: str) -> fits.BinTableHDU:
    """A calibrated OI_FLUX of one exact row: the total flux that the block's correlated flux is a part of."""
    assert block.total_flux is not None
    flux, channels = block.total_flux[:1], len(block.wave)
    columns = [
        ("TARGET_ID", "I", "", [1]),
        ("MJD", "D", "day", np.nan_to_num(block.mjd[:1])),
        ("INT_TIME", "D", "s", [1.0]),
        ("FLUXDATA", f"{channels}D", "Jy", flux),
        ("FLUXERR", f"{channels}D", "Jy", np.zeros_like(flux)),
        ("FLAG", f"{channels}L", "", np.zeros(flux.shape, bool)),
    ]
    cards = {"OI_REVN": 1, "DATE-OBS": first_date(block.mjd), "INSNAME": instrument, "CALSTAT": "C"}
    return binary_table("OI_FLUX", cards, columns)


def _in_file_units(block: Block) -> tuple[str, Floats, Floats]:
    """The unit, values and errors."""
    if block.observable.is_phase:
        return "deg", np.degrees(block.value), np.degrees(block.error)
    scale = 1.0 if block.total_flux is None else block.total_flux**2
    value, error = block.value * scale, block.error * scale
    if block.amplitude == "v2":
        return "", value, error
    return "" if block.total_flux is None else "Jy", *rooted(value, error)


def _meaning(block: Block) -> dict[str, Any]:
    """The keywords that say what a block in an OI_VIS table is."""
    if block.amplitude == "visamp":
        return {"AMPTYP": "absolute" if block.total_flux is None else "correlated flux"}
    if block.kind != "visphi":
        return {}
    terms = FREE_TERMS[block.phase_model]
    return {"PHITYP": "differential", "PHIORDER": terms - 1} if terms else {"PHITYP": "absolute"}
