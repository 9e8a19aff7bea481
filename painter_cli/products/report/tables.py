"""The cube's tables SOURCES, EPOCHS, CALIBRATION and MISFITS, as text for the page."""

import math
from typing import Any

import numpy as np

from painter_cli.arrays import Columns

# A heading, and the factor by which the column is shown. A column that is not listed is shown under its own name.
_COLUMNS = {
    "EAST": ("East (mas)", 1),
    "NORTH": ("North (mas)", 1),
    "DIAMETER": ("Diameter (mas)", 1),
    "FRACTION": ("Flux (%)", 100),
    "RADIUS": ("Radius (mas)", 1),
    "SEPARATION": ("Separation (mas)", 1),
    "ANGLE": ("Position angle (deg)", 1),
    "RATIO": ("Flux ratio", 1),
    "EAST_NORTH_CORR": ("Correlation of East and North", 1),
    "LIMB_DIAMETER": ("Diameter at the limb (mas)", 1),
    "DARKENING": ("Limb darkening", 1),
    "ORIENTATION": ("Orientation (deg)", 1),
    "ASPECT": ("Axis ratio", 1),
    "INCLINATION": ("Inclination (deg)", 1),
    "WIDTH": ("Width (% of the diameter)", 100),
    "SKEW": ("Lopsidedness (%)", 100),
    "SKEW_ANGLE": ("Brightest side (deg)", 1),
    "MJD": ("MJD", 1),
    "ASSUMED": ("Only the prior", 1),
    "GAIN": ("Gain (%)", 100),
    "TILT": ("Tilt (%)", 100),
    "OFFSET": ("Offset (deg)", 1),
    "CORRELATED": ("Common error (error bars)", 1),
    "COUNT": ("Data", 1),
    "CHI2": ("χ² as given", 1),
    "CHI2_CALIBRATED": ("χ² after calibration", 1),
}
_FORMATS = {"MJD": ".4f", "EAST_NORTH_CORR": "z.2f"}
_HIDDEN = ("X", "Y")  # the viewer marks these places


def text_columns(columns: Columns) -> dict[str, list[str]]:
    """The cells under each heading, a value with its error beside it. Columns that apply to no row are left out."""
    shown = {}
    for name, values in columns.items():
        if name not in _HIDDEN and not name.endswith("_ERR"):
            heading, factor = _COLUMNS.get(name, (name.replace("_", " ").capitalize(), 1))
            errors = columns.get(f"{name}_ERR", np.full(len(values), np.nan))
            pairs = zip(values.tolist(), errors.tolist(), strict=True)
            cells = [_cell(value, error, factor, _FORMATS.get(name)) for value, error in pairs]
            if any(cells):
                shown[heading] = cells
    return shown


def _cell(value: Any, error: float, factor: float, form: str | None) -> str:
    """A number with no format of its own is rounded at the second digit of its error."""
    if isinstance(value, str):
        return value
    value, error = value * factor, error * factor
    if not math.isfinite(value):
        return ""
    if form:
        return format(value, form)
    if not 0 < error < math.inf:
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value + 0:.3g}"
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:z.{places}f} ± {error:.{places}f}"
