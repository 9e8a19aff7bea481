"""What the batch needs to know of an input file. These functions run in the sandbox, and import there."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from painter_cli.batch.jobs import has_digest
from painter_cli.batch.sightings import BANDS_UM, Scanned, Sighting, within_band
from painter_cli.config.schema import Config, DataConfig
from painter_cli.errors import InputError
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.measurements import InputFile
from painter_cli.selection import cuts
from painter_cli.selection.stars import choose_stars, find_stars


def scan_file(file: Scanned, data: DataConfig, by_band: bool) -> Scanned:
    """The file with its stars, or with a note on why there are none. Raises if it is broken."""
    from painter_cli.oifits.survey import survey

    contents = survey(InputFile(file.path, file.sha256))
    if not has_digest(file.path, file.sha256):
        raise InputError("changed while it was being read")
    if isinstance(contents, str):
        return replace(file, note=contents)
    if stars := _sightings(contents, data, by_band):
        return replace(file, stars=stars, raw=contents.raw, measurements=contents.digest)
    if not _sightings(contents, DataConfig(), by_band=False):
        from painter_cli.selection.observation import load_observation

        load_observation([file.path], data)  # This raises, with the cause.
    return replace(file, note="the config selects none of its data")


def job_bytes(paths: list[Path], config: Config) -> int:
    """The peak memory expected of a job."""
    from painter_cli.pipeline.memory import estimate_job_bytes
    from painter_cli.selection.observation import load_observation

    return estimate_job_bytes(load_observation(paths, config.data), config)


def _sightings(contents: Contents, data: DataConfig, by_band: bool) -> list[Sighting]:
    from painter_cli.selection.observation import apply_cuts

    tables = [table for table in apply_cuts([contents], data) if table.block.usable.any()]
    if not tables or not by_band:
        return list(_of_band(contents, tables, data, ""))
    wave = np.concatenate([table.block.wave for table in tables]) * 1e6
    sightings: list[Sighting] = []
    for band, (low, high) in BANDS_UM.items():
        if low <= wave.max() and wave.min() <= high:
            narrowed = within_band(data, band)
            sightings += _of_band(contents, [cuts.apply_ranges(table, narrowed) for table in tables], data, band)
    return sightings


def _of_band(contents: Contents, tables: Sequence[Table], data: DataConfig, band: str) -> Iterator[Sighting]:
    for star in choose_stars(find_stars([contents], tables), data):
        instruments, dates = set(), set()
        for table in (table for table in tables if table.block.kind in data.use):
            block = table.block
            if (rows := star.rows(0, table.target_id) & block.usable.any(axis=1)).any():
                instruments.add(cuts.family(block.instrument))
                dates.update(block.mjd[rows & ~np.isnan(block.mjd)].tolist())
        if instruments:
            yield Sighting(star.entries, band, sorted(instruments), sorted(dates))
