"""Correlated fluxes to squared visibilities: divided by the total flux of OI_FLUX, or else by a guess at it."""

from collections.abc import Iterator, Sequence
from warnings import catch_warnings

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.oifits.contents import Contents, FluxTable, Table
from painter_cli.oifits.measurements import Block
from painter_cli.selection.amplitudes import far_above_one
from painter_cli.selection.cuts import same_band
from painter_cli.selection.spectra import mean_spectrum
from painter_cli.selection.stars import Star

_ENVELOPE_SHARE = 0.2  # A running median over this share of the channels keeps noise and spikes out of the envelope.
_LEAST_TOP_V2 = 1e-4  # If no V2 reaches this after the division, the total flux must be in some other unit.


def normalise(
    tables: Sequence[Table], star: Star, files: Sequence[Contents]
) -> tuple[list[Table], list[str], list[str]]:
    """The tables with every correlated flux made a V2, then notes and warnings."""
    result = list(tables)
    notes: list[str] = []
    warnings: list[str] = []
    for members in _groups(tables):
        group = [tables[index] for index in members]
        first = group[0].block
        subject = _subject(group, files)
        measured = [_by_measured_flux(table, star, files) for table in group]
        divided = [table for table in measured if table is not None]
        if len(divided) == len(group) and _are_visibilities([table.block for table in divided]):
            said = notes if first.amplitude == "visamp" else warnings
            said.append(f"{subject}, and is divided by the total flux of OI_FLUX")
        else:
            wave, flux = _guess_flux([table.block for table in group])
            divided = [_divided(t, np.interp(t.block.wave, wave, flux)).changed(free_flux=True) for t in group]
            warnings.append(
                f"{subject}. No calibrated OI_FLUX matches it, so the total flux is fitted in each channel: flux that "
                "the shortest baseline resolves out is unknown, and each plane's fractions are of the rest"
            )
        for index, table in zip(members, divided, strict=True):
            result[index] = table
        normal = (t.block for t in tables if t.block.kind == "v2" and t.block.usable.any() and not t.correlated_flux)
        if not group[0].described and any(b.instrument == first.instrument and same_band(b, first) for b in normal):
            warnings.append(
                f"other amplitudes of {first.instrument} are taken as visibilities; if they are correlated fluxes too, "
                'set data.amplitudes = "correlated flux"'
            )
    return result, notes, warnings


def _groups(tables: Sequence[Table]) -> list[list[int]]:
    """Indices of the correlated fluxes that share a total flux: those of one instrument, band and column."""
    groups: list[list[int]] = []
    for index, block in enumerate(table.block for table in tables):
        if tables[index].correlated_flux:
            for group in groups:
                first = tables[group[0]].block
                if (first.instrument, first.amplitude) == (block.instrument, block.amplitude) and same_band(
                    first, block
                ):
                    group.append(index)
                    break
            else:
                groups.append([index])
    return groups


def _subject(group: Sequence[Table], files: Sequence[Contents]) -> str:
    first, others = group[0].block, len({table.block.file for table in group}) - 1
    where = f"{files[first.file].file.path}{f' and {others} more' if others else ''}"
    top = max(table.block.value[table.block.usable].max() for table in group)
    if first.amplitude == "v2":
        finding = f"V2 of {first.instrument} is not normalised (it reaches {top:.3g})"
        return f"{where}: {finding}. It is taken as a squared correlated flux"
    return f"{where}: VISAMP of {first.instrument} is {'' if group[0].described else 'taken as '}a correlated flux"


def _by_measured_flux(table: Table, star: Star, files: Sequence[Contents]) -> Table | None:
    """Divided by an OI_FLUX that is the star's own flux and spans the channels, from the same file if possible."""
    block = table.block
    used = block.wave[block.usable.any(axis=0)]
    for file, given in _flux_tables(block, files):
        rows = star.rows(file, given.target_id)
        spectrum, factor = mean_spectrum(given, rows), _conversion(given, table.unit)
        if spectrum is None or factor is None:
            continue
        margin = np.maximum(block.band.max() / 2, 1e-6 * used.max())
        if spectrum.wave[0] - margin <= used.min() and used.max() <= spectrum.wave[-1] + margin:
            flux = factor * np.interp(block.wave, spectrum.wave, spectrum.flux)
            table = table.without(flux <= 0, "no total flux in OI_FLUX")
            order = np.argsort(given.wave)
            variance = (given.error[rows] ** 2).mean(axis=0) / rows.sum()
            error = factor * np.sqrt(np.interp(block.wave, given.wave[order], variance[order]))
            return _divided(table, np.where(flux > 0, flux, 1.0), error)
    return None


def _flux_tables(block: Block, files: Sequence[Contents]) -> Iterator[tuple[int, FluxTable]]:
    found = [(file, given) for file, contents in enumerate(files) for given in contents.fluxes]
    yield from sorted(found, key=lambda pair: (pair[0] != block.file, pair[1].instrument != block.instrument))


def _conversion(given: FluxTable, unit: str) -> float | None:
    """The factor from the total flux's unit to the correlated flux's; None if it cannot serve.

    Janskys on both sides count as calibrated, whatever CALSTAT says.
    """
    from astropy import units

    if not (unit and given.unit) or (given.calibrated and unit == given.unit):
        return 1.0 if given.calibrated else None
    try:
        with catch_warnings(action="ignore"):
            total, correlated = units.Unit(given.unit), units.Unit(unit)
        return float(total.to(correlated)) if given.calibrated or total.is_equivalent("Jy") else None
    except ValueError:
        return None


def _are_visibilities(blocks: Sequence[Block]) -> bool:
    return not far_above_one(blocks) and any((block.value[block.usable] > _LEAST_TOP_V2).any() for block in blocks)


def _guess_flux(blocks: Sequence[Block]) -> tuple[Floats, Floats]:
    """Wavelengths, and a flux at each that puts the largest V2 near 1.

    Its lines and noise are those that the rows have in common, and its broad shape is that of their upper envelope.
    """
    from scipy.ndimage import median_filter

    wave = np.unique(np.concatenate([block.wave[block.usable.any(axis=0)] for block in blocks]))
    rows = []
    for block in blocks:
        order = np.argsort(block.wave)
        power = np.maximum(block.value, block.error)[:, order]  # A row of pure noise must not give a flux of zero.
        for own, usable in zip(power, block.usable[:, order], strict=True):
            if usable.any():
                rows.append(np.interp(wave, block.wave[order][usable], np.log(own[usable]), np.nan, np.nan))
    log_power = np.ma.masked_invalid(rows)
    level = np.ma.median(log_power - np.ma.median(log_power, axis=0), axis=1)
    common = np.ma.median(log_power - level[:, np.newaxis], axis=0).filled()
    relative = np.ma.where(np.ma.getmaskarray(log_power), level[:, np.newaxis], log_power - common).filled()
    window = 2 * max(int(_ENVELOPE_SHARE * len(wave) / 2), 1) + 1
    return wave, np.exp((common + median_filter(relative, (1, window), mode="nearest").max(axis=0)) / 2)


def _divided(table: Table, flux: Floats, flux_error: Floats | float = 0.0) -> Table:
    """`flux` and its error are (channel,)."""
    block = table.block
    value, error = block.value / flux**2, block.error / flux**2
    table = table.changed(value=value, error=error, total_flux=np.broadcast_to(flux, value.shape))
    table = table.with_errors(np.hypot(error, 2 * value * flux_error / flux))
    return table.changed(given_error=table.block.error)
