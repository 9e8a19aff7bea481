"""What the log says about the chosen data."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block
from painter_cli.oifits.observables import KINDS, OBSERVABLES, Kind
from painter_cli.selection.stars import Star

_HANDFUL = 30
_LONG_SPAN_DAYS = 180
_FAR_ARCSEC = 60
_TINY_ERROR = 1e-6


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
    if all(block.kind == "v2" for block in blocks):
        yield "no phases are used, so the image is ambiguous by a half turn"
    if (count := sum(int(block.usable.sum()) for block in blocks)) < _HANDFUL:
        yield f"only {count} data are used, which is too few to constrain an image"
    if len(dates := _dates(blocks)) and np.ptp(dates) > _LONG_SPAN_DAYS:
        yield f"the data span {np.ptp(dates):.0f} days; if the source moves or changes, choose an epoch with data.mjd"


def _dates(blocks: Sequence[Block]) -> Floats:
    mjd = np.concatenate([block.mjd for block in blocks])
    return mjd[~np.isnan(mjd)]


def coverage(blocks: Sequence[Block]) -> str:
    """What a user needs in order to mend a selection that left nothing."""
    wave, dates = np.concatenate([block.wave for block in blocks]) * 1e6, _dates(blocks)
    instruments = ", ".join(dict.fromkeys(block.instrument for block in blocks))
    when = f"MJD {dates.min():.3f} to {dates.max():.3f}" if len(dates) else "with no dates"
    return f"from {instruments}, at {wave.min():.5g} to {wave.max():.5g} um, {when}"
