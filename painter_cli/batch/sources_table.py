"""One ECSV table of every star and epoch, with a row for each measured source, and for each date if it moves."""

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from painter_cli.batch.summary import TRACK
from painter_cli.products.cube import COLUMN_UNITS
from painter_cli.version import __version__

_OF_THE_JOB = {  # The field of the summary, its type, its unit and its meaning.
    "STAR": ("star", str, None, "one name for all of a star's jobs"),
    "BAND": ("band", str, None, "with --group"),
    "DATE_OBS": ("date_obs", str, None, "UTC of the first datum"),
    "MJD": ("mjd", float, "d", "mean date of the data that give this row"),
    "MJD_FIRST": ("mjd_first", float, "d", "date of the first datum"),
    "MJD_LAST": ("mjd_last", float, "d", "date of the last datum"),
    "RA": ("ra_deg", float, "deg", "ICRS"),
    "DEC": ("dec_deg", float, "deg", "ICRS"),
    "JOB": ("name", str, None, "the cube is JOB.cube.fits"),
    "QUALITY": ("quality", str, None, "of the cube"),
    "SRCQUAL": ("sources_quality", str, None, "of the sources"),
    "CONTRAST_LIMIT": (
        "contrast_limit",
        float,
        None,
        "flux ratio of the faintest further companion that would be seen",
    ),
    "STATUS": ("status", str, None, "'earlier' if the job is no part of the latest batch"),
    "VARIABLE": ("variable", bool, None, "whether the cube's source changes between the dates"),
}


def sources_ecsv(rows: Sequence[dict[str, Any]]) -> str:
    """From the summary's rows, by star and date. A cube without sources has one row, with those columns empty."""
    cubes = [row for row in rows if row["cube"] and not row["superseded_by"]]
    cubes.sort(key=lambda row: (row["star"] or "", row["mjd"] or 0.0, row["name"]))
    lines = [line for row in cubes for line in _lines(row)]
    table = Table(meta={"program": f"painter {__version__}"})
    for name, (field, kind, unit, meaning) in _OF_THE_JOB.items():
        table[name] = _column([row[field] for row, _, _ in lines], kind, unit, meaning)
    numbers = [number if source else None for _, number, source in lines]
    table["SOURCE"] = _column(numbers, int, None, "row of the cube's table SOURCES; 1 is the main object")
    for name in dict.fromkeys(name for _, _, source in lines for name in source):
        values = [source.get(name) for _, _, source in lines]
        kind = next((type(value) for value in values if value is not None), float)
        table[name] = _column(values, kind, COLUMN_UNITS.get(name), None)
    table.write(text := io.StringIO(), format="ascii.ecsv")
    header, names, body = text.getvalue().partition("\nSTAR ")
    # Astropy leaves a name such as #12 bare, and then reads its line as a comment.
    return header + names + re.sub(r"(?m)^#\S*", r'"\g<0>"', body)


def _lines(job: dict[str, Any]) -> Iterator[tuple[dict[str, Any], int, dict[str, Any]]]:
    """The job's fields, the source's number and its columns, for each line. A date brings its own MJD and position."""
    for number, source in enumerate(job["sources"] or [{}], 1):
        # A cube of an older release has no correlation, and scripts should find the column all the same.
        shown = source and source | {"EAST_NORTH_CORR": source.get("EAST_NORTH_CORR")}
        for date in sorted(source.get(TRACK, []), key=lambda date: date["MJD"]) or [{"MJD": job["mjd"]}]:
            columns = {name: value for name, value in (shown | date).items() if name not in (TRACK, "MJD")}
            yield job | {"mjd": date["MJD"]}, number, columns


def _column(values: Sequence[Any], kind: type, unit: str | None, meaning: str | None) -> MaskedColumn:
    filled: np.ndarray = np.array([kind() if value is None else value for value in values], kind)
    return MaskedColumn(filled, mask=[value is None for value in values], unit=unit, description=meaning)
