"""The state of the output folder, as JSON, CSV and a page."""

import csv
import io
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

from jinja2 import Environment

from painter_cli.atomic import atomic_write
from painter_cli.batch.jobs import Outcome, Status
from painter_cli.batch.store import CUBE, FAILED_LOG, LOG, MODEL, REPORT, Record, Store, timestamp, write_json
from painter_cli.version import __version__

Row = dict[str, Any]
_KINDS = ("v2", "t3phi", "visphi")
_FILES = {"cube": CUBE, "log": LOG, "report": REPORT, "model": MODEL}
_COLUMNS = (
    *("name", "status", "target", "band", "quality", *(f"chi2_{kind}" for kind in _KINDS), "faults", "error"),
    *("exit_code", "seconds", "finished", *_FILES, "outdated_cube", "inputs"),
)


def summary_row(store: Store, record: Record, outcome: Outcome) -> Row:
    """Results are given only for a job that has succeeded as it now stands. Any other cube is `outdated_cube`."""
    row: Row = dict.fromkeys(_COLUMNS) | {"name": record.name, "status": outcome.status, "faults": []}
    row |= {"target": record.target or None, "band": record.band or None, "error": outcome.error or None}
    row |= {"inputs": list(record.inputs), "exit_code": record.exit_code, "seconds": record.seconds}
    row |= {"finished": record.finished, "thumbnail": None}
    present = {suffix for suffix in (CUBE, FAILED_LOG) if store.output(record.name, suffix).exists()}
    if record.state == "done" and outcome.status in ("done", "skipped", "earlier") and (product := record.product):
        row |= {"quality": product.quality, "faults": product.faults, "thumbnail": product.thumbnail}
        row |= {f"chi2_{kind}": product.chi2.get(kind) for kind in _KINDS}
        return row | {column: record.name + suffix for column, suffix in _FILES.items() if suffix in product.outputs}
    row["outdated_cube"] = record.name + CUBE if CUBE in present else None
    row["log"] = record.name + FAILED_LOG if FAILED_LOG in present and record.state == "failed" else None
    return row


def count(rows: Sequence[Row]) -> dict[Status, int]:
    counts = Counter(row["status"] for row in rows)
    return {status: counts[status] for status in get_args(Status)}


def write_summary(store: Store, rows: Sequence[Row], notes: Mapping[Path, str]) -> None:
    summary = {
        "version": __version__,
        "written": timestamp(),
        "counts": count(rows),
        "jobs": [{column: row[column] for column in _COLUMNS} for row in rows],
        "notes": [{"path": str(path), "note": note} for path, note in notes.items()],
    }
    write_json(store.root / "summary.json", summary)
    _write_text(store.root / "summary.csv", _csv(rows))
    _write_text(store.root / "index.html", _page(summary, rows))


def _write_text(path: Path, text: str) -> None:
    with atomic_write(path) as stream:
        stream.write(text.encode(errors="backslashreplace"))  # a file's name may not be valid UTF-8


def _csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_COLUMNS, *([_cell(row[column]) for column in _COLUMNS] for row in rows)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    """One line. A quote goes before text that a spreadsheet would run as a formula."""
    if isinstance(value, list):
        value = " | ".join(value)
    if not isinstance(value, str):
        return value
    value = " ".join(value.splitlines())
    return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value


def _page(summary: dict[str, Any], rows: Sequence[Row]) -> str:
    """What needs attention comes first."""
    order = ("failed", "done", "busy", "pending", "skipped", "earlier")
    ranked = sorted(rows, key=lambda row: (order.index(row["status"]), row["quality"] != "poor"))
    source = files(__package__).joinpath("index.html.jinja").read_text(encoding="utf-8")
    template = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    return template.render(summary, rows=ranked, kinds=_KINDS, links=list(_FILES))
