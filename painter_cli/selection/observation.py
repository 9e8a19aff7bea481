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
from painter_cli.selection.folders import gather_inputs
from painter_cli.selection.raw_v2 import raw_v2_warnings
from painter_cli.selection.refusals import no_single_star, no_v2
from painter_cli.selection.repeats import without_raw_twins, without_repeats
from painter_cli.selection.spectra import mean_spectrum
from painter_cli.selection.stars import Star, choose_stars, find_stars
from painter_cli.selection.t3phi_sign import sign_warnings, with_t3phi_sign
from painter_cli.selection.total_flux import normalise
from painter_cli.selection.visphi_check import check_visphi
from painter_cli.selection.visphi_models import resolve_model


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


def load_observation(paths: Sequence[Path], config: DataConfig) -> Observation:
    """Read the files as one observation. Raises InputError if they are unusable or ambiguous."""
    selection = select(paths, config)
    if selection.observation is None:
        raise InputError(selection.refusal)
    return selection.observation


def select(paths: Sequence[Path], config: DataConfig) -> Selection:
    """As `load_observation`, but only an unreadable file raises."""
    paths, passed_over = gather_inputs(paths)
    files, warnings = _read_files(paths, config)
    tables = apply_cuts(files, config)
    stars = find_stars(files, tables)
    chosen = choose_stars(stars, config)
    listed = tuple((star, star.counts(tables)) for star in stars)
    if len(chosen) != 1:
        tables = [cuts.apply_use(table, config) for table in tables]
        refusal = no_single_star(files, tables, listed, config)
        return Selection(files, tuple(tables), listed, passed_over, tuple(warnings), refusal=refusal)
    (star,) = chosen
    tables, findings, doubts = _narrow(tables, star, files, config)
    blocks = _blocks(tables)
    notes = (*passed_over, *remarks.notes(star, tables, blocks), *findings)
    warnings += [*_unmatched(star, files, config), *doubts, *remarks.warnings(star, files, blocks)]
    warnings += [*sign_warnings(files, tables, config), *raw_v2_warnings(files, tables)]
    selection = Selection(files, tuple(tables), listed, notes, tuple(warnings))
    if not any(block.kind == "v2" for block in blocks):
        return replace(selection, refusal=no_v2(files, tables))
    inputs = tuple(contents.file for contents in files)
    spectra = tuple(_spectra(files, star, remarks.used_waves(blocks), config))
    faults = tuple(remarks.faults(files, tables, blocks))
    frame = remarks.frames(files, blocks)[0]
    observation = Observation(star.target, inputs, blocks, spectra, notes, selection.warnings, faults, frame)
    return replace(selection, observation=observation)


def _read_files(paths: Sequence[Path], config: DataConfig) -> tuple[tuple[Contents, ...], list[str]]:
    if not paths:
        raise InputError("no input file was given")
    files: dict[Hashable, Contents] = {}
    warnings: list[str] = []
    for path in paths:
        contents = read_oifits(Path(path), len(files))
        described_as = contents.raw, frozenset(contents.targets.values()), tuple(_instruments([contents]))
        first = files.setdefault((contents.digest, described_as), contents)
        warnings += contents.warnings if first is contents else [f"{path}: same data as {first.file.path}; used once"]
    return tuple(with_t3phi_sign(contents, config) for contents in files.values()), warnings


def _instruments(files: Sequence[Contents]) -> list[str]:
    return sorted({table.block.instrument for contents in files for table in contents.tables})


def apply_cuts(files: Sequence[Contents], config: DataConfig) -> list[Table]:
    """The files' tables, less the instruments, wavelengths and dates that the config leaves out."""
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
    own, twins = without_raw_twins(own, files)
    own, repeats = without_repeats(own, files)
    own, flux_notes, flux_warnings = normalise(own, star, files)
    own = [resolve_model(cuts.apply_use(t, config), config) if t.block.kind == "visphi" else t for t in own]
    own, backward = mend_backward_errors(own, files)
    own, notes, warnings = check_visphi([cuts.apply_floors(table, config) for table in own], files, config)
    own = [cuts.apply_use(table, config) for table in own]
    return own, [*flux_notes, *notes], [*twins, *repeats, *flux_warnings, *backward, *warnings]


def _blocks(tables: Sequence[Table]) -> tuple[Block, ...]:
    """Only the rows that hold a usable datum. Each block's band is named anew, from the channels that are left."""
    blocks = (replace(table.block, waveband="") for table in tables if table.block.usable.any())
    return tuple(block.take_rows(np.flatnonzero(block.usable.any(1))) for block in blocks)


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


def _unmatched(star: Star, files: Sequence[Contents], config: DataConfig) -> Iterator[str]:
    for name in config.target:
        if not star.is_called(name):
            yield f"no usable data are of a target called {name!r}"
    for pattern in config.instruments:
        if not any(cuts.matches(instrument, pattern) for instrument in _instruments(files)):
            yield f"no INSNAME matches {pattern!r} of data.instruments"
