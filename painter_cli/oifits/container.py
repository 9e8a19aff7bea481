"""Opening a FITS file, plain or gzipped, and making sure that it is whole."""

import io
import stat
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from astropy.io import fits

from painter_cli.errors import InputError

_GZIP = b"\x1f\x8b"
_DAMAGE = (OSError, ValueError, TypeError, LookupError, AttributeError, AssertionError, fits.VerifyError)
"""What astropy raises on headers that make no sense."""


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open any FITS file that painter reads. Whatever its damage causes in the body becomes one InputError."""
    with open_fits_and_bytes(path) as (hdus, _):
        yield hdus


@contextmanager
def open_fits_and_bytes(path: Path) -> Iterator[tuple[fits.HDUList, BinaryIO]]:
    """Yield the HDUs, whose data are read on demand, and the uncompressed bytes behind them.

    Astropy's warnings are silenced meanwhile, and its failures become an InputError that names the file.
    """
    with _open_bytes(path) as stream, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        size = _check_start(path, stream)
        try:
            with fits.open(stream, memmap=False, lazy_load_hdus=False) as hdus:
                _check_end(path, hdus, stream, size)
                yield hdus, stream
        except _DAMAGE as error:
            raise InputError(f"{path}: truncated or damaged FITS file ({' '.join(str(error).split())})") from error


def _open_bytes(path: Path) -> BinaryIO:
    try:
        mode = path.stat().st_mode
        if not stat.S_ISREG(mode):
            raise InputError(f"{path}: is {'a folder' if stat.S_ISDIR(mode) else 'not a regular file'}; name a file")
        with path.open("rb") as stream:
            zipped = stream.read(2) == _GZIP
        return io.BytesIO(_gunzip(path, path.read_bytes())) if zipped else path.open("rb")
    except FileNotFoundError as error:
        raise InputError(f"{path}: no such file") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from error


def _gunzip(path: Path, packed: bytes) -> bytes:
    """Unlike the gzip module, this lets stray bytes follow the last member."""
    members = []
    while packed.startswith(_GZIP):
        inflater = zlib.decompressobj(wbits=31)
        try:
            members.append(inflater.decompress(packed))
        except zlib.error as error:
            raise InputError(f"{path}: damaged gzip file ({error})") from error
        if not inflater.eof:
            raise InputError(f"{path}: truncated gzip file")
        packed = inflater.unused_data
    return b"".join(members)


def _check_start(path: Path, stream: BinaryIO) -> int:
    """Returns the size in bytes."""
    start = stream.read(6)
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if not size:
        raise InputError(f"{path}: the file is empty")
    if start.startswith(b"\x1f\x9d"):
        raise InputError(f"{path}: is packed with Unix compress (.Z); unpack it with gunzip first")
    if not b"SIMPLE".startswith(start):
        raise InputError(f"{path}: not a FITS file")
    return size


def _check_end(path: Path, hdus: fits.HDUList, stream: BinaryIO, size: int) -> None:
    """Astropy only warns of a cut, and drops the HDU whose header it falls in.

    Some writers leave out the last padding. A file that ends within it was cut, and may have lost whole tables.
    """
    place = hdus[-1].fileinfo()
    needed = place["datLoc"] + hdus[-1].size
    if needed > size:
        raise InputError(f"{path}: truncated FITS file: it has {size} bytes, and its headers call for {needed}")
    if needed < size < (padded := place["datLoc"] + place["datSpan"]):
        raise InputError(f"{path}: truncated FITS file: it has {size} bytes, and its headers call for {padded}")
    stream.seek(place["datLoc"] + place["datSpan"])
    rest = stream.read(8)
    if rest and b"XTENSION".startswith(rest):
        raise InputError(f"{path}: truncated or damaged FITS file: the header of HDU {len(hdus)} cannot be read")
