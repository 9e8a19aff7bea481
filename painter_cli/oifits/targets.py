"""The stars of a file, from its OI_TARGET tables."""

from dataclasses import replace

import numpy as np
from astropy.io import fits

from painter_cli.arrays import Floats
from painter_cli.oifits import columns, pipelines
from painter_cli.oifits.columns import TableError
from painter_cli.oifits.measurements import Category, Target

_CATEGORIES: dict[str, Category] = {"SCI": "SCI", "CAL": "CAL"}
_EQUINOXES = (1800, 2200)  # Outside these years, EQUINOX is filler: MATISSE writes 0 for J2000.
_FIRST_FK5_EQUINOX = 1984  # By the FITS standard, an earlier equinox is Besselian and in the FK4 frame.


def read_targets(hdus: fits.HDUList, used: set[int]) -> dict[int, Target]:
    """The listed targets by TARGET_ID, and a stand-in for each id that is used but not listed."""
    listed: dict[int, Target] = {}
    for hdu in hdus:
        if columns.extname(hdu) == "OI_TARGET" and columns.has(hdu, "TARGET_ID"):
            listed = _rows(hdu) | listed
    if len(listed) == len(used) == 1:  # The ids may start at 0 in one table and at 1 in another.
        listed = dict.fromkeys(used | set(listed), *listed.values())
    targets = {number: Target(f"TARGET_ID {number}", 0.0, 0.0) for number in used} | listed
    if len(used) == 1:  # The primary header can speak for one star only.
        (number,) = used
        category = targets[number].category or pipelines.facts_of(hdus[0]).category
        targets[number] = replace(targets[number], category=category)
    return targets


def _rows(hdu: fits.BinTableHDU) -> dict[int, Target]:
    rows = zip(columns.target_ids(hdu).tolist(), _texts(hdu, "TARGET"), _texts(hdu, "CATEGORY"), strict=True)
    return {
        number: Target(name or f"TARGET_ID {number}", ra % 360, dec, _CATEGORIES.get(category.upper()[:3], ""))
        for (number, name, category), (ra, dec) in zip(rows, _positions(hdu).tolist(), strict=True)
    }


def _texts(hdu: fits.BinTableHDU, name: str) -> list[str]:
    if not columns.has(hdu, name):
        return [""] * len(hdu.data)
    return [columns.text(cell) for cell in columns.cells(hdu, name).tolist()]


def _positions(hdu: fits.BinTableHDU) -> Floats:
    """(row, 2): right ascension and declination in the ICRS, in degrees; zeros where they are unknown."""
    try:
        positions = np.hstack([columns.numbers(hdu, name, 1) for name in ("RAEP0", "DECEP0")])
    except TableError:
        return np.zeros((len(hdu.data), 2))
    positions[~(np.isfinite(positions[:, 0]) & (np.abs(positions[:, 1]) <= 90))] = 0
    try:
        equinox = columns.numbers(hdu, "EQUINOX", 1)[:, 0]
    except TableError:
        return positions
    precessed = (equinox > _EQUINOXES[0]) & (equinox < _EQUINOXES[1]) & (equinox != 2000) & (positions[:, 0] != 0)
    for year in np.unique(equinox[precessed]).tolist():
        rows = precessed & (equinox == year)
        positions[rows] = _to_icrs(positions[rows], year)
    return positions


def _to_icrs(positions: Floats, equinox: float) -> Floats:
    from astropy.coordinates import SkyCoord  # This is slow to import, and nearly all files are in J2000.

    frame, epoch = ("fk4", f"B{equinox}") if equinox < _FIRST_FK5_EQUINOX else ("fk5", f"J{equinox}")
    icrs = SkyCoord(*positions.T, unit="deg", frame=frame, equinox=epoch).icrs
    return np.column_stack([icrs.ra.deg, icrs.dec.deg])
