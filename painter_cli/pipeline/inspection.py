"""What the files hold and what a reconstruction would make of them, as plain data and as text."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from painter_cli.config.schema import Config
from painter_cli.dates import calendar_date, iso_time, spans
from painter_cli.errors import PainterError
from painter_cli.model.field import default_grid, resolution_of
from painter_cli.model.spectral_plan import plan_planes
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Observation
from painter_cli.oifits.observables import KINDS, OBSERVABLES
from painter_cli.selection.observation import Selection, select
from painter_cli.selection.remarks import counted

FORMAT = 1
_NIGHT_GAP_DAYS = 0.4  # Even in winter, daylight interrupts the observations for longer than this.
Record = dict[str, Any]


def inspect_files(paths: Sequence[Path], config: Config) -> Record:
    """The record that `painter inspect --json` prints. Only an unreadable file raises."""
    selection = select(paths, config.data)
    observation, refusal, grid = selection.observation, selection.refusal or None, None
    if observation:
        try:
            grid = _grid(observation, config)
        except PainterError as error:
            refusal = str(error)
    return {
        "format": FORMAT,
        "files": [
            _file(contents, [table for table in selection.tables if table.block.file == index])
            for index, contents in enumerate(selection.files)
        ],
        "targets": [
            {
                "name": star.target.name,
                "names": list(star.names),
                "ra_deg": star.target.ra_deg,
                "dec_deg": star.target.dec_deg,
                "usable": counts,
            }
            for star, counts in selection.stars
        ],
        "nights": _nights(selection),
        "target": observation.target.name if observation else None,
        "used": {kind: observation.count(kind) for kind in KINDS} if observation else None,
        "grid": grid,
        "notes": list(selection.notes),
        "warnings": list(selection.warnings),
        "refusal": refusal,
    }


def as_text(record: Record) -> str:
    sections = [(_file_title(file), list(_file_lines(file))) for file in record["files"]]
    targets = [
        [" = ".join(star["names"]), f"{star['ra_deg']:9.5f} {star['dec_deg']:+9.5f}", counted(star["usable"])]
        for star in record["targets"]
    ]
    sections += [
        ("Targets", _aligned([["name", "RA, Dec (deg)", "usable"], *targets]) if targets else []),
        ("Nights", _night_lines(record["nights"])),
        ("Selection", record["notes"]),
        ("Grid", list(_grid_lines(record["grid"])) if record["grid"] else []),
        ("Warnings", record["warnings"]),
        ("`painter reconstruct` would refuse", _refusal_lines(record)),
    ]
    return "\n\n".join("\n  ".join([title, *lines]) for title, lines in sections if lines)


def _file(contents: Contents, tables: Sequence[Table]) -> Record:
    return {
        "path": str(contents.file.path),
        "sha256": contents.file.sha256,
        "oifits_version": contents.version,
        "tables": [_table(table, contents) for table in tables],
        "flux_tables": [
            {"instrument": flux.instrument, "rows": len(flux.flux), "calibrated": flux.calibrated, "unit": flux.unit}
            for flux in contents.fluxes
        ],
    }


def _table(table: Table, contents: Contents) -> Record:
    block = table.block
    dates = block.mjd[~np.isnan(block.mjd)]
    return {
        "hdu": block.hdu,
        "kind": block.kind,
        "instrument": block.instrument,
        "targets": list(dict.fromkeys(contents.targets[number].name for number in table.target_id.tolist())),
        "rows": len(block.rows),
        "channels": len(block.wave),
        "wavelength_um": _range(block.wave * 1e6),
        "baseline_m": _range(np.linalg.norm(block.uv, axis=-1)),
        "mjd": _range(dates) if len(dates) else None,
        "usable": int(block.usable.sum()),
        "dropped": table.dropped(),
        **({"visphi_model": block.phase_model, "visphi_sign": block.sign} if block.kind == "visphi" else {}),
    }


def _nights(selection: Selection) -> list[Record]:
    """Every night in the files, so that one whose data the config leaves out is listed with none usable."""
    tables = selection.tables
    dates = {mjd for table in tables for mjd in table.block.mjd[~np.isnan(table.block.mjd)].tolist()}
    nights = []
    for first, last in spans(dates, _NIGHT_GAP_DAYS):
        targets, instruments, usable = set(), set(), dict.fromkeys(KINDS, 0)
        for table in tables:
            block = table.block
            if (rows := (block.mjd >= first) & (block.mjd <= last)).any():
                targets |= {selection.files[block.file].targets[own].name for own in table.target_id[rows].tolist()}
                instruments.add(block.instrument)
                usable[block.kind] += int(block.usable[rows].sum())
        when = {"date": calendar_date(first), "mjd": [first, last]}
        nights.append(when | {"targets": sorted(targets), "instruments": sorted(instruments), "usable": usable})
    return nights


def _night_lines(nights: Sequence[Record]) -> list[str]:
    rows = [
        [
            *(iso_time(mjd, "minutes") for mjd in night["mjd"]),
            "{:.3f}-{:.3f}".format(*night["mjd"]),
            counted(night["usable"]),
            ", ".join(night["instruments"]),
            ", ".join(night["targets"]),
        ]
        for night in nights
    ]
    return _aligned([["from (UTC)", "to", "MJD", "usable", "instruments", "targets"], *rows]) if rows else []


def _grid(observation: Observation, config: Config) -> Record:
    grid, planes = (
        default_grid(observation.blocks, config.image),
        plan_planes(observation.blocks, config.data.planes, False).written,
    )
    return {
        "size": grid.size,
        "pixel_mas": grid.pixel_mas,
        "field_mas": grid.field_mas,
        "resolution_mas": resolution_of(observation.blocks),
        "planes": len(planes),
        "wavelength_um": _range(planes.wave * 1e6),
        "provisional": "auto" in (config.image.size, config.image.pixel_mas),
    }


def _range(values: np.ndarray) -> list[float]:
    return [float(values.min()), float(values.max())]


def _file_title(file: Record) -> str:
    return f"{file['path']} (OIFITS {file['oifits_version']})"


def _file_lines(file: Record) -> Iterator[str]:
    rows = [
        [
            str(table["hdu"]),
            OBSERVABLES[table["kind"]].label,
            table["instrument"],
            f"{table['rows']} x {table['channels']}",
            "{:.4f}-{:.4f}".format(*table["wavelength_um"]),
            "{:.1f}-{:.1f}".format(*table["baseline_m"]),
            str(table["usable"]),
            "; ".join(f"{count} {reason}" for reason, count in table["dropped"].items()),
        ]
        for table in file["tables"]
    ]
    titles = ["HDU", "data", "instrument", "rows x channels", "um", "baseline (m)", "usable", "dropped"]
    yield from _aligned([titles, *rows]) if rows else ["no readable OI_VIS2, OI_T3 or OI_VIS table"]
    for flux in file["flux_tables"]:
        yield f"OI_FLUX of {flux['instrument']}: {'calibrated' if flux['calibrated'] else 'uncalibrated'}"


def _grid_lines(grid: Record) -> Iterator[str]:
    yield "{size} x {size} pixels of {pixel_mas:.4g} mas, a field of {field_mas:.4g} mas".format(**grid)
    if grid["provisional"]:
        yield "that is from the baselines alone; the search for a start then adapts the grid to the source"
    yield f"resolution, lambda / (2 Bmax): {grid['resolution_mas']:.4g} mas"
    low, high = grid["wavelength_um"]
    yield f"{grid['planes']} planes, {low:.5g} to {high:.5g} um" if grid["planes"] > 1 else f"1 plane, at {low:.5g} um"


def _refusal_lines(record: Record) -> list[str]:
    """A list of targets that closes the message stands above already."""
    lines = [line.strip() for line in (record["refusal"] or "").splitlines()]
    return [f"{lines[0]} see Targets above"] if lines and lines[0].endswith(":") else lines


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
