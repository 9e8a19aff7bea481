"""The state of the output folder, as JSON, CSV, a table of sources and a page."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

from painter_cli.atomic import atomic_write
from painter_cli.batch.jobs import Outcome, Status
from painter_cli.batch.page import render_page
from painter_cli.batch.replaced import replaced_files
from painter_cli.batch.store import CUBE, FAILED_LOG, LOG, MODEL, REPORT, Product, Record, Store, timestamp, write_json
from painter_cli.dates import iso_time
from painter_cli.version import __version__

Row = dict[str, Any]
SUMMARY_FILES = JSON, CSV, SOURCES, INDEX = "summary.json", "summary.csv", "sources.ecsv", "index.html"
TRACK = "EPOCHS"
"""The key under which a source that moves has its position on each date."""
VARIES = "the source changes between the dates"
"""The warning by which a job's record remembers that its cube is VARIABLE."""
_KINDS = ("v2", "t3phi", "visphi")
_FILES = {"cube": CUBE, "log": LOG, "report": REPORT, "model": MODEL}
_COLUMNS = (  # Scripts read the CSV by position, so a new column goes last.
    *("name", "status", "target", "band", "quality", *(f"chi2_{kind}" for kind in _KINDS), "faults", "error"),
    *("exit_code", "seconds", "finished", *_FILES, "outdated_cube", "inputs"),
    *("warnings", "sources", "sources_quality", "source_faults", "contrast_limit", "star", "ra_deg", "dec_deg"),
    *("instrument", "date_obs", "mjd", "mjd_first", "mjd_last", "known_failure", "superseded_by"),
    *(*(f"calibrated_chi2_{kind}" for kind in _KINDS), "image_error", "solved_by", "replaced", "variable"),
)
_LISTS = ("faults", "warnings", "sources", "source_faults", "superseded_by", "replaced")


def summary_row(store: Store, record: Record, outcome: Outcome) -> Row:
    """Results are given only for a job that has succeeded as it now stands. Any other cube is `outdated_cube`."""
    row: Row = dict.fromkeys(_COLUMNS) | {name: [] for name in _LISTS} | {"name": record.name, "status": outcome.status}
    row |= {"target": record.target or None, "star": record.star or record.target or None, "band": record.band or None}
    row |= {"error": outcome.error or None, "known_failure": outcome.known, "inputs": list(record.inputs)}
    row |= {"exit_code": record.exit_code, "seconds": record.seconds, "finished": record.finished}
    row |= {"warnings": list(outcome.warnings), "superseded_by": list(outcome.superseded_by), "thumbnail": None}
    row["replaced"] = replaced_files(store, record.name)
    if record.state == "done" and outcome.status in ("done", "skipped", "earlier") and (product := record.product):
        row |= _results(product) | {"warnings": list(dict.fromkeys([*outcome.warnings, *product.warnings]))}
        return row | {column: record.name + suffix for column, suffix in _FILES.items() if suffix in product.outputs}
    present = {suffix for suffix in (CUBE, FAILED_LOG) if store.output(record.name, suffix).exists()}
    row["outdated_cube"] = record.name + CUBE if CUBE in present else None
    row["log"] = record.name + FAILED_LOG if FAILED_LOG in present and record.state == "failed" else None
    return row


def _results(product: Product) -> Row:
    same = ("quality", "faults", "sources", "sources_quality", "source_faults", "contrast_limit", "image_error")
    row = {name: getattr(product, name) for name in (*same, "thumbnail", "thumbnail_mas")}
    row |= {f"chi2_{kind}": product.chi2.get(kind) for kind in _KINDS} | {"instrument": product.instrument or None}
    row |= {f"calibrated_chi2_{kind}": product.calibrated_chi2.get(kind) for kind in _KINDS}
    row |= {"solved_by": product.version or None, "variable": VARIES in product.warnings}
    if product.position:
        row["ra_deg"], row["dec_deg"] = product.position
    if product.mjd:
        row["mjd_first"], row["mjd"], row["mjd_last"] = product.mjd
        row["date_obs"] = iso_time(row["mjd_first"], "seconds")
    return row


def count(rows: Sequence[Row]) -> dict[Status, int]:
    counts = Counter(row["status"] for row in rows)
    return {status: counts[status] for status in get_args(Status)}


def write_summary(store: Store, rows: Sequence[Row], notes: Mapping[Path, str]) -> None:
    from painter_cli.batch.sources_table import sources_ecsv  # Astropy is slow to import, and a dry run does without.

    summary = {
        "version": __version__,
        "written": timestamp(),
        "counts": count(rows),
        "jobs": [{column: row[column] for column in _COLUMNS} for row in rows],
        "notes": [{"path": str(path), "note": note} for path, note in notes.items()],
    }
    write_json(store.root / JSON, summary)
    _write_text(store.root / CSV, _csv(rows))
    _write_text(store.root / SOURCES, sources_ecsv(rows))
    _write_text(store.root / INDEX, render_page(summary, rows))


def _write_text(path: Path, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))  # A file's name may not be valid UTF-8.


def _csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_COLUMNS, *([_cell(row[column]) for column in _COLUMNS] for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    """One line. A quote goes before text that a spreadsheet would run as a formula."""
    if isinstance(value, list):
        value = " | ".join(item if isinstance(item, str) else _source_text(item) for item in value)
    if not isinstance(value, str):
        return value
    value = " ".join(value.splitlines())
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _source_text(source: Mapping[str, Any]) -> str:
    given = ((name, value) for name, value in source.items() if value is not None and name != TRACK)
    return " ".join(f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}" for name, value in given)
