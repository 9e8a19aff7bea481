"""What a user may ask of a figure. The command imports this for its help, so it must not import the numerics."""

import math
from dataclasses import dataclass
from numbers import Real

from painter_cli.errors import ConfigError

FIGURES = ("image", "channels", "line", "fit", "draws", "track")
STRETCHES = ("auto", "linear", "sqrt", "square", "log")
LIGHTS = ("auto", "all", "surroundings")
COLORMAP = "inferno"


@dataclass(frozen=True)
class FigureOptions:
    """The options of `painter plot`, which docs/python.md describes."""

    kind: str = "image"
    light: str = "auto"
    stretch: str = "auto"
    colormap: str = COLORMAP
    field_mas: float | None = None
    wavelength_um: tuple[float, float] | None = None
    title: str | None = None
    marks: bool = True
    contour: bool = True

    def __post_init__(self) -> None:
        for name, choices in (("kind", FIGURES), ("light", LIGHTS), ("stretch", STRETCHES)):
            if (value := getattr(self, name)) not in choices:
                raise ConfigError(f"{name}: {value!r} is not one of {', '.join(choices)}")
        if self.field_mas is not None and not _is_positive(self.field_mas):
            raise ConfigError(f"field_mas: must be a number above 0, not {self.field_mas!r}")
        check_band(self.wavelength_um)


def check_band(band: tuple[float, float] | None) -> None:
    if band is not None and not (hasattr(band, "__len__") and len(band) == 2 and all(map(_is_positive, band))):
        raise ConfigError(f"wavelength_um: must be two numbers above 0, not {band!r}")


def _is_positive(value: object) -> bool:
    return isinstance(value, Real) and 0 < float(value) < math.inf
