"""What the log says about the chosen data."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import KINDS, OBSERVABLES, Kind
from painter_cli.selection.error_bars import BLIND
from painter_cli.selection.stars import Star

_HANDFUL = 30  # Fewer data than this cannot constrain an image.
_LONG_SPAN_DAYS = 180  # Over longer than this, most binaries and stellar surfaces change.
_FAR_ARCSEC = 60  # No pointing error or proper motion explains a larger difference of position.
_TINY_ERROR = 1e-6
_OPTICAL_UM = (0.3, 25.0)  # The atmosphere's windows for optical and infrared interferometers lie within these.
_LEAST_PHASE_INFORMATION = 9.0  # With less than this, all the phases together miss a signal of a radian at 3 sigma.


def counted(counts: dict[Kind, int]) -> str:
    return ", ".join(f"{counts[kind]} {OBSERVABLES[kind].label}" for kind in KINDS if counts.get(kind)) or "nothing"


def drop_summary(tables: Sequence[Table], kind: Kind) -> str:
    """Counts with their reasons, as in "12 flagged; 3 no baseline"."""
    total: Counter[str] = Counter()
    for table in tables:
        if table.block.kind == kind:
            total.update(table.dropped())
    return "; ".join(f"{count} {reason}" for reason, count in total.most_common())


def used_waves(blocks: Sequence[Block]) -> Floats:
    return np.concatenate([block.wave[block.usable.any(0)] for block in blocks])


def notes(star: Star, tables: Sequence[Table], blocks: Sequence[Block]) -> Iterator[str]:
    target = star.target
    also = f" (also {', '.join(star.names[1:])})" if star.names[1:] else ""
    yield f"target {target.name}{also}, RA {target.ra_deg:.5f}, Dec {target.dec_deg:+.5f} deg"
    if blocks:
        wave = used_waves(blocks) * 1e6
        instruments = ", ".join(dict.fromkeys(block.instrument for block in blocks))
        yield f"used {counted(star.counts(tables))} from {instruments}, at {wave.min():.5g} to {wave.max():.5g} um"
        dates = _dates(blocks)
        span = f"MJD {dates.min():.3f} to {dates.max():.3f} ({np.ptp(dates):.2f} days)" if len(dates) else "unknown"
        yield f"time span: {span}"
    if count := sum(int(block.usable.sum()) for block in blocks if block.amplitude == "visamp"):
        yield f"{count} of the V2 are the squares of VISAMP"
    if correlated := dict.fromkeys(block.observable.label for block in blocks if block.loadings is not None):
        yield f"used OI_CORR within the rows of {' and '.join(correlated)}, but not between rows"
    if linked := dict.fromkeys(t.block.observable.label for t in tables if t.correlated_rows and t.block.usable.any()):
        yield f"OI_CORR has terms between the rows of {' and '.join(linked)}, which are not used"
    for name, widening in dict.fromkeys((block.instrument, block.widening) for block in blocks if block.widening != 1):
        yield f"the channels of {name} are {widening:g} times as wide as EFF_BAND, as its pipeline bins them"
    if any(block.kind == "t3phi" and block.sign < 0 for block in blocks):
        yield "T3PHI is negated, as data.t3phi_sign asks"
    for kind in KINDS:
        if summary := drop_summary(tables, kind):
            yield f"dropped {OBSERVABLES[kind].label}: {summary}"
    for kind in KINDS:
        own = [block for block in blocks if block.kind == kind]
        if raised := sum(int((block.error > block.file_error)[block.usable].sum()) for block in own):
            yield f"{raised} {OBSERVABLES[kind].label} errors were raised to the floor"
        if tiny := sum(int((block.error < _TINY_ERROR)[block.usable].sum()) for block in own):
            key = "v2_error_floor" if kind == "v2" else f"{kind}_error_floor_deg"
            yield f"{tiny} {OBSERVABLES[kind].label} errors are below {_TINY_ERROR:g}; data.{key} can raise them"
    if models := dict.fromkeys(block.phase_model for block in blocks if block.kind == "visphi"):
        yield f"VISPHI model: {', '.join(models)}"


def warnings(star: Star, files: Sequence[Contents], blocks: Sequence[Block]) -> Iterator[str]:
    if star.spread_arcsec > _FAR_ARCSEC:
        yield f"{', '.join(star.names)}: taken as one star, but the positions differ by {star.spread_arcsec:.0f} arcsec"
    elif star.names[1:] and star.spread_arcsec > 1:
        yield f"{', '.join(star.names)}: taken as one star, being within {star.spread_arcsec:.1f} arcsec"
    if not any(block.kind == "v2" for block in blocks):
        return
    for index in sorted(set(range(len(files))) - {block.file for block in blocks}):
        yield f"{files[index].file.path}: none of its data are used"
    yield from _strange_wavelengths(files, blocks)
    if (used := frames(files, blocks))[1:]:
        yield (
            f"the files' wavelengths are in different frames (SPECSYS = {' and '.join(used)}), so a line may lie tens "
            f"of km/s apart in them; none is converted, and the cube says {used[0]}"
        )
    if all(block.kind == "v2" for block in blocks):
        yield "no phases are used, so the image is ambiguous by a half turn"
    if (count := sum(int(block.usable.sum()) for block in blocks)) < _HANDFUL:
        yield f"only {count} data are used, which is too few to constrain an image"
    if len(dates := _dates(blocks)) and np.ptp(dates) > _LONG_SPAN_DAYS:
        yield f"the data span {np.ptp(dates):.0f} days; if the source moves or changes, choose an epoch with data.mjd"


def frames(files: Sequence[Contents], blocks: Sequence[Block]) -> list[str]:
    """The SPECSYS of the data in use, that of most of them first."""
    counts: Counter[str] = Counter()
    for block in blocks:
        counts[files[block.file].frame] += int(block.usable.sum())
    return [frame for frame, _ in counts.most_common()]


def faults(files: Sequence[Contents], tables: Sequence[Table], blocks: Sequence[Block]) -> Iterator[str]:
    """Why no cube of these data can be trusted, however well it fits them."""
    if raw := [str(files[index].file.path) for index in sorted({b.file for b in blocks}) if files[index].raw]:
        more = f" and {len(raw) - 1} more" if raw[1:] else ""
        yield f"the data are uncalibrated ({raw[0]}{more}); use the pipeline's calibrated product"
    errors = np.concatenate([[], *(block.error[block.usable] for block in blocks if block.observable.is_phase)])
    # A phase's information is 1 / error^2 while its error is small, and vanishes quickly once that nears a turn.
    information = (1 / np.expm1(np.minimum(errors, 2 * np.pi) ** 2)).sum()
    if information < _LEAST_PHASE_INFORMATION and (len(errors) or any(BLIND in table.dropped() for table in tables)):
        yield "there are no usable phases: their errors are too large to tell the image from its half turn"


def _strange_wavelengths(files: Sequence[Contents], blocks: Sequence[Block]) -> Iterator[str]:
    for block in {(block.file, block.instrument): block for block in blocks}.values():
        wave = used_waves([block]) * 1e6
        if wave.min() < _OPTICAL_UM[0] or wave.max() > _OPTICAL_UM[1]:
            span = " to ".join(dict.fromkeys(f"{value:.5g}" for value in (wave.min(), wave.max())))
            yield (
                f"{files[block.file].file.path}: the wavelength of {block.instrument}, {span} um, is not optical or "
                "infrared; if EFF_WAVE is not in metres, the image's angular scale is wrong by the same factor"
            )


def _dates(blocks: Sequence[Block]) -> Floats:
    mjd = np.concatenate([block.mjd for block in blocks])
    return mjd[~np.isnan(mjd)]


def coverage(blocks: Sequence[Block]) -> str:
    """What a user needs in order to mend a selection that left nothing."""
    wave, dates = np.concatenate([block.wave for block in blocks]) * 1e6, _dates(blocks)
    instruments = ", ".join(dict.fromkeys(block.instrument for block in blocks))
    when = f"MJD {dates.min():.3f} to {dates.max():.3f}" if len(dates) else "with no dates"
    return f"from {instruments}, at {wave.min():.5g} to {wave.max():.5g} um, {when}"
