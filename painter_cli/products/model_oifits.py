"""The input tables with the cube's prediction beside the data, in the NS_MODEL_ columns that JMMC's tools read."""

import warnings
from pathlib import Path

from astropy.io import fits

from painter_cli.atomic import atomic_write
from painter_cli.model.prediction import Prediction, Visibility, predict
from painter_cli.oifits import columns
from painter_cli.oifits.measurements import Block, Observation
from painter_cli.oifits.merge import merge
from painter_cli.oifits.observables import KIND_OF_TABLE
from painter_cli.products.model_columns import with_model
from painter_cli.version import __version__

FORMAT = 1


def write_model(path: Path, observation: Observation, sky: Visibility) -> None:
    """Write atomically. The data stay as they were given; the model is NaN wherever a datum was not used."""
    predictions = predict(observation.blocks, sky)
    fitted: dict[tuple[int, int], list[tuple[Block, Prediction]]] = {}
    for block, prediction in zip(observation.blocks, predictions, strict=True):
        fitted.setdefault((block.file, block.hdu), []).append((block, prediction))
    with warnings.catch_warnings(action="ignore"):  # astropy's remarks on the input's own headers
        merged = merge(observation.files)
        hdus = fits.HDUList([fits.PrimaryHDU(header=merged.header)])
        hdus[0].header["EXTEND"] = True
        hdus[0].header["PNTRMODL"] = (FORMAT, "format version of painter's model data")
        hdus[0].header["PNTRVER"] = (__version__, "version of the program")
        for place, hdu in merged.tables.items():
            kind = KIND_OF_TABLE.get(columns.extname(hdu))
            hdus.append(with_model(hdu, kind, fitted.get(place, [])) if kind else hdu)
        with atomic_write(path) as stream:
            hdus.writeto(stream, output_verify="silentfix+ignore", checksum=True)
