"""When and with what the data were taken, to and from a FITS header."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from painter_cli.dates import iso_time
from painter_cli.oifits.measurements import AS_OBSERVED, Observation
from painter_cli.products.fits_io import set_text, unescape

_CARD_WIDTH = 68  # the characters of text that one header card holds


@dataclass(frozen=True)
class Observed:
    """What is unknown is None or empty."""

    mjd: tuple[float, float] | None = None  # of the first and the last datum
    instrument: str = ""  # the INSNAMEs, with commas between them
    array: str = ""  # the ARRNAMEs, likewise
    frame: str = AS_OBSERVED  # the SPECSYS of the wavelengths

    @property
    def dates(self) -> tuple[str, ...]:
        """The first and the last datum's times in ISO 8601, to the millisecond."""
        return tuple(iso_time(mjd, "milliseconds") for mjd in self.mjd or ())


def observed(observation: Observation) -> Observed:
    blocks = observation.blocks
    mjd = np.concatenate([block.mjd[block.usable.any(axis=1)] for block in blocks])
    mjd = mjd[np.isfinite(mjd)]
    span = (float(mjd.min()), float(mjd.max())) if len(mjd) else None
    instrument, array = _listed(block.instrument for block in blocks), _listed(block.array for block in blocks)
    return Observed(span, instrument, array, observation.frame)


def _listed(names: Iterable[str]) -> str:
    """PIONIER and AMBER put each night's band in brackets after their name, which is left out of a long list."""
    distinct = sorted(set(names) - {""})
    if len(", ".join(distinct)) > _CARD_WIDTH:
        distinct = sorted({name.partition("(")[0].strip() or name for name in distinct})
    return ", ".join(distinct)


def observed_header(when: Observed) -> fits.Header:
    header = fits.Header()
    for key, text in (("TELESCOP", when.array), ("INSTRUME", when.instrument)):
        if text:
            set_text(header, key, text)
    if when.mjd:
        header["TIMESYS"] = "UTC"
        for key, which, date, mjd in zip(("OBS", "END"), ("first", "last"), when.dates, when.mjd, strict=True):
            header[f"DATE-{key}"] = (date, f"time of the {which} datum")
            header[f"MJD-{key}"] = (mjd, f"[d] time of the {which} datum")
    return header


def read_observed(header: fits.Header) -> Observed:
    span = (header["MJD-OBS"], header["MJD-END"]) if "MJD-OBS" in header and "MJD-END" in header else None
    instrument, array = (unescape(header.get(key, "")) for key in ("INSTRUME", "TELESCOP"))
    return Observed(span, instrument, array, header.get("SPECSYS", AS_OBSERVED))
