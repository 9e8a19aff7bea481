"""What a batch knows of each file before any job is made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from painter_cli.config.schema import DataConfig
from painter_cli.oifits.measurements import Target

BANDS_UM = {
    "visible": (0.01, 1.0),
    "J": (1.0, 1.4),
    "H": (1.4, 1.87),
    "K": (1.87, 2.6),
    "LM": (2.6, 6.0),
    "N": (6.0, 1e4),
}
"""The edges lie where the atmosphere is opaque."""


def within_band(data: DataConfig, band: str) -> DataConfig:
    """The selection narrowed to a band; "" is all of them."""
    if not band:
        return data
    limits = [BANDS_UM[band], *filter(None, [data.wavelength_um])]
    return replace(data, wavelength_um=(max(low for low, _ in limits), min(high for _, high in limits)))


@dataclass(frozen=True)
class Sighting:
    """One star's usable data in one file, and in one band if they were asked for by band."""

    entries: Sequence[Target]  # of OI_TARGET, the one with the most data first
    band: str = ""
    instruments: Sequence[str] = ()  # their families, such as PIONIER
    dates: Sequence[float] = ()  # every distinct MJD

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(entry.name for entry in self.entries))


@dataclass(frozen=True)
class Scanned:
    """A file with either its stars, a note on why it is passed over, or an error."""

    path: Path
    sha256: str = ""
    stars: Sequence[Sighting] = ()
    raw: bool = False
    measurements: str = ""  # a digest that is the same for each delivery of one exposure
    note: str = ""
    error: str = ""

    def findings(self) -> dict[str, Any]:
        """What follows from the content alone, as plain data."""
        stars = [vars(star) | {"entries": [vars(entry) for entry in star.entries]} for star in self.stars]
        return {"stars": stars, "raw": self.raw, "measurements": self.measurements, "note": self.note}

    def with_findings(self, findings: dict[str, Any]) -> "Scanned":
        """The reverse. Raises TypeError or KeyError if they are damaged."""
        stars = [
            Sighting(**star | {"entries": [Target(**own) for own in star["entries"]]}) for star in findings["stars"]
        ]
        return Scanned(self.path, self.sha256, stars, findings["raw"], findings["measurements"], findings["note"])
