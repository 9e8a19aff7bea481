"""Opening a FITS file, however it is stored, and making sure that it is whole."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from astropy.io import fits

from painter_cli.errors import InputError
from painter_cli.oifits.stored import open_expanded

_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, AssertionError, fits.VerifyError)
"""What astropy raises on headers that make no sense."""


class NotFitsError(InputError):
    """The file does not even begin as FITS."""


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open any FITS file that painter reads. Whatever its damage causes in the body becomes one InputError."""
    with open_fits_and_bytes(path) as (hdus, _):
        yield hdus


@contextmanager
def open_fits_and_bytes(path: Path) -> Iterator[tuple[fits.HDUList, IO[bytes]]]:
    """Yield the HDUs, whose data are read on demand, and the uncompressed bytes behind them.

    Astropy's warnings are silenced meanwhile, and its failures become an InputError that names the file.
    """
    with open_expanded(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        size = _check_start(path, stream)
        try:
            with fits.open(stream, memmap=False, lazy_load_hdus=False) as hdus:
                _check_end(path, hdus, stream, size)
                yield hdus, stream
        except _DAMAGE as error:
            raise InputError(f"{path}: truncated or damaged FITS file ({' '.join(str(error).split())})") from error


def _check_start(path: Path, stream: IO[bytes]) -> int:
    """Returns the size in bytes."""
    start = stream.read(6)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if not size:
        raise InputError(f"{path}: the file is empty")
    if not b"SIMPLE".startswith(start):
        raise NotFitsError(f"{path}: not a FITS file")
    return size


def _check_end(path: Path, hdus: fits.HDUList, stream: IO[bytes], size: int) -> None:
    """Astropy only warns of a cut, and drops the HDU whose header it falls in.

    Some writers leave out the last padding. A file that ends within it was cut, and may have lost whole tables.
    """
    place = hdus[-1].fileinfo()
    # The size of a compressed image is that of its pixels, not that of what the file holds.
    needed = place["datLoc"] + (place["datSpan"] if isinstance(hdus[-1], fits.CompImageHDU) else hdus[-1].size)
    if needed > size:
        raise InputError(f"{path}: truncated FITS file: it has {size} bytes, and its headers call for {needed}")
    if needed < size < (padded := place["datLoc"] + place["datSpan"]):
        raise InputError(f"{path}: truncated FITS file: it has {size} bytes, and its headers call for {padded}")
    stream.seek(place["datLoc"] + place["datSpan"])
    rest = stream.read(8)
    if rest and b"XTENSION".startswith(rest):
        raise InputError(f"{path}: truncated or damaged FITS file: the header of HDU {len(hdus)} cannot be read")
