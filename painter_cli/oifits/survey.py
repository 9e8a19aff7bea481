"""A first look at a file found in an archive: what it holds, or why it is no observation."""

from contextlib import suppress
from typing import Any

from painter_cli.errors import InputError
from painter_cli.oifits.columns import extname, keyword
from painter_cli.oifits.container import NotFitsError, open_fits
from painter_cli.oifits.contents import Contents
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.names import claims_fits, has_packed_name
from painter_cli.oifits.packing import TooLargeError
from painter_cli.oifits.quick_hdus import quick_hdus
from painter_cli.oifits.read import looks_like_oifits, read_contents
from painter_cli.oifits.stored import open_expanded

_NOT_NEEDED = ("OI_ARRAY", "OI_CORR")


def survey(file: InputFile) -> Contents | str:
    """The contents without stations' names and correlations, or a note on a sound file of another kind.

    Raises InputError if the file is broken.
    """
    path = file.path
    try:
        # Astropy alone judges a file that is in any way unusual, so that its error is that of a reconstruction.
        with open_expanded(path) as stream, suppress(Exception):
            return _look(quick_hdus(stream), file)
        with open_fits(path) as hdus:
            return _look(hdus, file)
    except TooLargeError as error:
        return str(error).removeprefix(f"{path}: ")
    except NotFitsError:
        if has_packed_name(path.name) and not claims_fits(path.name):  # Such as notes.txt.gz.
            return "not a FITS file"
        raise


def _look(hdus: Any, file: InputFile) -> Contents | str:
    if "PNTRVER" in hdus[0].header:
        return "an output of painter"
    if looks_like_oifits(hdus):
        return read_contents([hdu for hdu in hdus if extname(hdu) not in _NOT_NEEDED], file)
    if keyword(hdus[0], "CONTENT") == "OIFITS2":
        raise InputError(f"{file.path}: truncated OIFITS file: it has a header but no tables")
    return "a FITS file, but not OIFITS"
