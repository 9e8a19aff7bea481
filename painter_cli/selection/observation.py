"""From files and a config to the data of one star."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.config.schema import DataConfig
from painter_cli.errors import InputError
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import Block, Observation, Spectrum
from painter_cli.oifits.observables import Kind
from painter_cli.oifits.read import read_oifits
from painter_cli.selection import cuts, remarks
from painter_cli.selection.amplitudes import choose_amplitudes
from painter_cli.selection.error_bars import mend_backward_errors, without_senseless_errors
from painter_cli.selection.refusals import no_single_star, no_v2
from painter_cli.selection.repeats import without_repeats
from painter_cli.selection.spectra import mean_spectrum
from painter_cli.selection.stars import Star, find_stars, merge_stars, named_stars
from painter_cli.selection.total_flux import normalise
from painter_cli.selection.visphi_check import check_visphi
from painter_cli.selection.visphi_models import resolve_model

_BAND_GAP = 1.05  # Tables further apart than this ratio of wavelengths are in different bands.


@dataclass(frozen=True)
class Selection:
    """What became of every datum. There is either an observation or a refusal, which says why there is none."""

    files: tuple[Contents, ...]
    tables: tuple[Table, ...]
    stars: tuple[tuple[Star, dict[Kind, int]], ...]  # each with its usable data, before one star is chosen
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    observation: Observation | None = None
    refusal: str = ""


@dataclass(frozen=True)
class Band:
    """Tables that overlap or adjoin in wavelength."""

    wave_min: float  # m
    wave_max: float
    instruments: tuple[str, ...]


@dataclass(frozen=True)
class TargetSummary:
    """The data that would be used for one star."""

    name: str
    names: tuple[str, ...]  # all of them, `name` first
    ra_deg: float  # exactly 0 if unknown
    dec_deg: float
    counts: dict[Kind, int]
    wave_min: float  # m
    wave_max: float
    bands: tuple[Band, ...]  # by increasing wavelength


def load_observation(paths: Sequence[Path], config: DataConfig) -> Observation:
    """Read the files as one observation. Raises InputError if they are unusable or ambiguous."""
    selection = select(paths, config)
    if selection.observation is None:
        raise InputError(selection.refusal)
    return selection.observation


def select(paths: Sequence[Path], config: DataConfig) -> Selection:
    """As `load_observation`, but only an unreadable file raises."""
    files, warnings = _read_files(paths)
    tables = _apply_cuts(files, config)
    stars = find_stars(files, tables)
    chosen = named_stars(stars, config.target)
    listed = tuple((star, star.counts(tables)) for star in stars)
    if not chosen or (len(chosen) > 1 and not config.target):
        tables = [cuts.apply_use(table, config) for table in tables]
        refusal = no_single_star(files, tables, listed, config)
        return Selection(files, tuple(tables), listed, (), tuple(warnings), refusal=refusal)
    star = merge_stars(chosen)
    tables, findings, doubts = _narrow(tables, star, files, config)
    blocks = _blocks(tables)
    notes = (*remarks.notes(star, tables, blocks), *findings)
    warnings += [*_unmatched(star, files, config), *doubts, *remarks.warnings(star, files, blocks)]
    selection = Selection(files, tuple(tables), listed, notes, tuple(warnings))
    if not any(block.kind == "v2" for block in blocks):
        return replace(selection, refusal=no_v2(files, tables))
    inputs = tuple(contents.file for contents in files)
    spectra = tuple(_spectra(files, star, remarks.used_waves(blocks), config))
    faults = tuple(remarks.faults(files, tables, blocks))
    observation = Observation(star.target, inputs, blocks, spectra, notes, selection.warnings, faults)
    return replace(selection, observation=observation)


def list_targets(path: Path, config: DataConfig) -> list[TargetSummary]:
    """Each star that has usable data under this config, with or without V2. `config.target` names one star."""
    files, _ = _read_files([path])
    tables = _apply_cuts(files, config)
    stars = named_stars(find_stars(files, tables), config.target)
    summaries = []
    for star in [merge_stars(stars)] if stars and config.target else stars:
        own, _, _ = _narrow(tables, star, files, config)
        if bands := _bands(_blocks(own)):
            place, limits = (star.target.ra_deg, star.target.dec_deg), (bands[0].wave_min, bands[-1].wave_max)
            summaries.append(TargetSummary(star.names[0], star.names, *place, star.counts(own), *limits, bands))
    return summaries


def _read_files(paths: Sequence[Path]) -> tuple[tuple[Contents, ...], list[str]]:
    if not paths:
        raise InputError("no input file was given")
    files: dict[Hashable, Contents] = {}
    warnings: list[str] = []
    for path in paths:
        contents = read_oifits(Path(path), len(files))
        described_as = contents.raw, frozenset(contents.targets.values()), tuple(_instruments([contents]))
        first = files.setdefault((contents.digest, described_as), contents)
        warnings += contents.warnings if first is contents else [f"{path}: same data as {first.file.path}; used once"]
    return tuple(files.values()), warnings


def _instruments(files: Sequence[Contents]) -> list[str]:
    return sorted({table.block.instrument for contents in files for table in contents.tables})


def _apply_cuts(files: Sequence[Contents], config: DataConfig) -> list[Table]:
    everywhere = _instruments(files)
    beside = [_instruments([contents]) for contents in files]
    tables = []
    for table in choose_amplitudes(files, config):
        reason = cuts.instrument_refusal(table.block.instrument, beside[table.block.file], everywhere, config)
        tables.append(cuts.apply_ranges(table.without(bool(reason), reason, foremost=True), config))
    return tables


def _narrow(
    tables: Sequence[Table], star: Star, files: Sequence[Contents], config: DataConfig
) -> tuple[list[Table], list[str], list[str]]:
    """The tables with only this star's meaningful data left usable, and the notes and warnings on what was done."""
    own = []
    for table in tables:
        if table.block.usable.any():
            table = table.without(~star.rows(table.block.file, table.target_id)[:, None], "other target", foremost=True)
        own.append(without_senseless_errors(table))
    own, repeats = without_repeats(own, files)
    own, flux_notes, flux_warnings = normalise(own, star, files)
    own = [resolve_model(cuts.apply_use(t, config), config) if t.block.kind == "visphi" else t for t in own]
    own, backward = mend_backward_errors(own, files)
    own, notes, warnings = check_visphi([cuts.apply_floors(table, config) for table in own], files, config)
    own = [cuts.apply_use(table, config) for table in own]
    return own, [*flux_notes, *notes], [*repeats, *flux_warnings, *backward, *warnings]


def _blocks(tables: Sequence[Table]) -> tuple[Block, ...]:
    """Only the rows that hold a usable datum."""
    return tuple(
        table.block.take_rows(np.flatnonzero(table.block.usable.any(1))) for table in tables if table.block.usable.any()
    )


def _spectra(files: Sequence[Contents], star: Star, wave: Floats, config: DataConfig) -> Iterator[Spectrum]:
    """The star's OI_FLUX tables. A calibrated one is the star's spectrum whichever instrument took it, and when.

    So calibrated tables that the config leaves out still serve, unless a chosen one spans the data's `wave`.
    """
    everywhere = _instruments(files)
    chosen, spare = [], []
    for file, contents in enumerate(files):
        for table in contents.fluxes:
            rows = star.rows(file, table.target_id)
            refused = cuts.instrument_refusal(table.instrument, _instruments([contents]), everywhere, config)
            if not refused and (spectrum := mean_spectrum(table, rows & cuts.within(table.mjd, config.mjd))):
                chosen.append(spectrum)
            elif table.calibrated and (spectrum := mean_spectrum(table, rows)):
                spare.append(spectrum)
    yield from chosen
    spans = [(spectrum.wave[0], spectrum.wave[-1]) for spectrum in chosen if spectrum.calibrated]
    yield from (spectrum for spectrum in spare if not any(cuts.within(wave, span).all() for span in spans))


def _bands(blocks: Sequence[Block]) -> tuple[Band, ...]:
    waves = [(remarks.used_waves([block]), block.instrument) for block in blocks]
    bands: list[Band] = []
    for low, high, instrument in sorted((float(wave.min()), float(wave.max()), name) for wave, name in waves):
        if bands and low <= bands[-1].wave_max * _BAND_GAP:
            last = bands.pop()
            bands.append(Band(last.wave_min, max(high, last.wave_max), tuple(sorted({*last.instruments, instrument}))))
        else:
            bands.append(Band(low, high, (instrument,)))
    return tuple(bands)


def _unmatched(star: Star, files: Sequence[Contents], config: DataConfig) -> Iterator[str]:
    for name in config.target:
        if not star.is_called(name):
            yield f"no usable data are of a target called {name!r}"
    for pattern in config.instruments:
        if not any(cuts.matches(instrument, pattern) for instrument in _instruments(files)):
            yield f"no INSNAME matches {pattern!r} of data.instruments"
