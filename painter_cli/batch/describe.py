"""What the summaries say of a finished cube."""

import base64
import math
from pathlib import Path
from typing import Any

import numpy as np

from painter_cli.arrays import Columns
from painter_cli.batch.store import Product
from painter_cli.batch.summary import TRACK, VARIES
from painter_cli.products.cube import read_cube
from painter_cli.products.report import thumbnail_png
from painter_cli.products.result import Solution
from painter_cli.products.view import choose_view
from painter_cli.selection.identity import is_placed


def describe_cube(cube: Path, key: str, outputs: dict[str, str]) -> Product:
    solution = read_cube(cube)
    target = solution.target
    return Product(
        key=key,
        outputs=outputs,
        quality=solution.quality,
        faults=list(solution.faults),
        thumbnail=base64.b64encode(thumbnail_png(cube)).decode(),
        thumbnail_mas=float(choose_view(solution, solution.cube.mean(axis=0)).frame.side),
        warnings=[*solution.warnings, *[VARIES] * bool(solution.variable)],
        sources=_sources(solution),
        sources_quality=solution.sources_quality,
        source_faults=list(solution.source_faults),
        contrast_limit=_plain(solution.contrast_limit),
        position=[target.ra_deg, target.dec_deg] if is_placed(target) else None,
        mjd=_dates(solution),
        instrument=solution.observed.instrument,
        **describe_fit(solution),
    )


def describe_fit(solution: Solution) -> dict[str, Any]:
    """The fields of a Product that say how well the cube fits, and how far it can be trusted."""
    return {
        "chi2": {str(kind): value for kind, value in solution.chi2.items()},
        "calibrated_chi2": {str(kind): value for kind, value in solution.calibrated_chi2.items()},
        "image_error": solution.image_error,
    }


def _sources(solution: Solution) -> list[dict[str, Any]]:
    """The rows of SOURCES. That of a source that moves also holds its rows of EPOCHS."""
    sources = _rows(solution.sources)
    for row in _rows(solution.epochs) if sources else []:
        sources[int(row.pop("SOURCE")) - 1].setdefault(TRACK, []).append(row)
    return sources


def _rows(columns: Columns) -> list[dict[str, Any]]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, map(_plain, row), strict=True)) for row in rows]


def _dates(solution: Solution) -> list[float] | None:
    """The first, the mean and the last MJD of the data."""
    if not solution.observed.mjd:
        return None
    first, last = solution.observed.mjd
    fitted = [points.rows.mjd[points.rows.index] for points in solution.fit.values() if points.rows]
    dates = np.concatenate([[], *fitted])
    dates = dates[np.isfinite(dates)]
    return [first, float(np.clip(dates.mean(), first, last)) if len(dates) else (first + last) / 2, last]


def _plain(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
