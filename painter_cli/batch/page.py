"""The index of an output folder: one page that needs no other file and no network."""

import base64
import hashlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment

from painter_cli.dates import calendar_date

_VERDICTS = ("failed", "poor", "good", "unfinished", "earlier", "superseded")  # What needs attention comes first.
_STATUSES = ("failed", "done", "busy", "pending", "skipped", "earlier")
_PAGE = 100  # Jobs shown at a time. Thousands at once would take a phone seconds to lay out.
_LONGEST_BAR = 0.5  # Share of a thumbnail's width.


def render_page(summary: Mapping[str, Any], rows: Sequence[Mapping[str, Any]]) -> str:
    jobs = [{**row, "verdict": _verdict(row)} for row in rows]
    jobs.sort(key=lambda job: (_VERDICTS.index(job["verdict"]), _rank(job)))
    verdicts = Counter(job["verdict"] for job in jobs)
    environment = Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(dates=_dates, scale_bar=_scale_bar, measured=_measured)
    script = _text("index.js")
    return environment.from_string(_text("index.html.jinja")).render(
        summary,
        rows=jobs,
        verdicts={verdict: verdicts[verdict] for verdict in ("good", "poor", *_VERDICTS)},
        bands=sorted({job["band"] for job in jobs if job["band"]}),
        page=_PAGE,
        style=_text("index.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )


def _text(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _verdict(row: Mapping[str, Any]) -> str:
    """A result that is no part of this batch is counted apart, whatever its quality."""
    if row["status"] == "earlier":
        return "superseded" if row["superseded_by"] else "earlier"
    return row["quality"] or ("failed" if row["error"] or row["status"] == "failed" else "unfinished")


def _rank(job: Mapping[str, Any]) -> tuple[bool, int]:
    return job["known_failure"], _STATUSES.index(job["status"])


def _dates(row: Mapping[str, Any]) -> str:
    return " to ".join(dict.fromkeys(calendar_date(row[end]) for end in ("mjd_first", "mjd_last")))


def _scale_bar(side_mas: float) -> tuple[str, float]:
    """A round length in words, and its width in percent of a thumbnail of that side."""
    longest = _LONGEST_BAR * side_mas
    decade = 10 ** math.floor(math.log10(longest))
    length = max(step * decade for step in (1, 2, 5) if step == 1 or step * decade <= longest)
    return f"{length:g} mas", round(100 * length / side_mas, 1)


def _measured(source: Mapping[str, Any], name: str) -> str:
    """The value with its error, to that error's second digit; empty if the source has no such value."""
    value, error = source.get(name), source.get(f"{name}_ERR")
    if value is None:
        return ""
    if not error:
        return f"{value:.4g}"
    digits = max(0, 1 - math.floor(math.log10(abs(error))))
    return f"{value:.{digits}f} ± {error:.{digits}f}"
