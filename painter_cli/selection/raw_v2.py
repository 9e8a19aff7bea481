"""V2 that a flux calibration may have left raw, beside the VISAMP that it did calibrate."""

from collections.abc import Iterator, Sequence

import numpy as np

from painter_cli.oifits.contents import Contents, Table
from painter_cli.selection.error_bars import v2_beside
from painter_cli.selection.spectra import mean_spectrum

RAW_V2 = "not shown to be calibrated; VISAMP is used"
_AGREEMENT = 0.15  # Two calibrations of one V2 differ by less than this share; a transfer function takes far more.


def is_superseded(v2: Sequence[Table], amplitudes: Sequence[Table], contents: Contents) -> bool:
    """Whether the VISAMP of one star and instrument should stand in for its V2.

    It should if it is in janskys, unless V2 is the square of its ratio to the total flux, and so is calibrated too.
    """
    calibrated = [table for table in amplitudes if _is_calibrated(table)]
    if not calibrated or not any(table.v2_may_be_raw for table in v2):
        return False
    ratios = [ratio for table in calibrated for ratio in _ratios(table, v2, contents)]
    return not ratios or bool(np.median(np.abs(np.subtract(ratios, 1))) > _AGREEMENT)


def raw_v2_warnings(files: Sequence[Contents], tables: Sequence[Table]) -> Iterator[str]:
    for index, contents in enumerate(files):
        own = [table for table in tables if table.block.file == index and table.block.kind == "v2"]
        used = [table for table in own if table.block.usable.any()]
        subject = f"{contents.file.path}: its flux calibration may have left V2 and the phases uncalibrated"
        if used and any(RAW_V2 in table.dropped() for table in own):
            yield f"{subject}. V2 is not confirmed by VISAMP over OI_FLUX, so VISAMP is used in its place"
        elif any(table.v2_may_be_raw for table in used) and not any(map(_is_calibrated, contents.amplitudes)):
            yield f"{subject}, and it has no VISAMP in janskys to check V2 against"


def _is_calibrated(amplitude: Table) -> bool:
    return amplitude.unit.lower().endswith("jy") and bool(amplitude.block.usable.any())


def _ratios(amplitude: Table, v2: Sequence[Table], contents: Contents) -> Iterator[float]:
    """For each row, V2 over the square of VISAMP divided by the total flux."""
    block, beside = amplitude.block, v2_beside(amplitude.block, v2)
    for given in contents.fluxes:
        spectrum = mean_spectrum(given, np.isin(given.target_id, amplitude.target_id[block.usable.any(axis=1)]))
        if beside and spectrum and given.calibrated and given.unit == amplitude.unit:
            expected = beside[0] * np.interp(block.wave, spectrum.wave, spectrum.flux, np.nan, np.nan) ** 2
            both = block.usable & np.isfinite(expected) & (block.value > 0)
            for one, other, own in zip(expected, block.value, both, strict=True):
                if own.any():
                    yield float(np.median(one[own] / other[own]))
