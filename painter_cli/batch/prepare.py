"""All that a batch does before its first job: find the files, read them, plan, and see what is current."""

import logging
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from os.path import realpath
from pathlib import Path

from painter_cli.batch.choose import Rules, choose_data
from painter_cli.batch.execute import Run
from painter_cli.batch.jobs import Job, Outcome, named_files
from painter_cli.batch.ledger import Ledger
from painter_cli.batch.moved import find_moved, take_over
from painter_cli.batch.options import BatchOptions
from painter_cli.batch.plan import plan_jobs
from painter_cli.batch.replaced import QUALITIES, REPLACED, replaced_name
from painter_cli.batch.sandbox import Sandbox
from painter_cli.batch.scan import Scanner, hash_files, in_threads
from painter_cli.batch.sightings import Scanned
from painter_cli.batch.star_settings import read_star_settings
from painter_cli.batch.store import CUBE, MODEL, Record, Store
from painter_cli.batch.succession import with_losses
from painter_cli.batch.summary import SUMMARY_FILES
from painter_cli.batch.upgrade import announce_upgrade, bring_up_to_date, solving_versions
from painter_cli.config.schema import Config
from painter_cli.errors import InputError
from painter_cli.oifits.discover import Patterns, find_files
from painter_cli.oifits.stored import is_there

log = logging.getLogger(__name__)


def prepare(paths: Sequence[Path], config: Config, options: BatchOptions, sandbox: Sandbox, read_only: bool) -> Ledger:
    """The jobs, with an outcome for those that are current."""
    if not any(map(is_there, paths)):
        raise InputError(f"{', '.join(map(str, paths))}: no such file or folder")
    rules = Rules(options.group, options.science_only, options.epoch_days, read_star_settings(options.star_settings))
    for settings in (config, *(table.applied_to(config) for table in rules.stars)):
        named_files(settings)  # This refuses a file that cannot be read, before anything is written.
    store = Store(Path(realpath(options.output_dir)))
    if not read_only:
        store.create()
    records = {name: bring_up_to_date(record, store, read_only) for name, record in store.load_all().items()}
    files, notes = _find(paths, Patterns(options.include, options.exclude), store, records)
    scanner = Scanner(options.group, sandbox, store.state / "scans", read_only)
    in_use = {path for record in records.values() for path in record.inputs}
    choice = choose_data(files, config, rules, scanner.scan, in_use)
    notes = dict(sorted((notes | choice.notes).items()))
    for path, note in notes.items():
        log.info("passed over %s: %s", path, note)
    jobs = with_losses(plan_jobs(choice, rules), records, notes | {file.path: "broken" for file in choice.broken})
    if not jobs:
        log.warning("found no OIFITS data to work on")
    versions = solving_versions(jobs, records)
    if options.keep_older:
        jobs = [replace(job, version=versions.get(job.name, job.version)) for job in jobs]
    else:
        announce_upgrade(versions, store)
    run = Run(secrets.token_hex(8), store, 1, options.time_limit, options.report, options.write_model)
    skipped = {job.name: Outcome("skipped") for job in _current(jobs, records, run, read_only)}
    return Ledger(run, jobs, notes, records, skipped)


def _find(
    paths: Sequence[Path], patterns: Patterns, store: Store, records: Mapping[str, Record]
) -> tuple[list[Scanned], dict[Path, str]]:
    """The files to read, hashed, and notes on the others. The output folder may lie within the archive."""
    found = find_files(paths, patterns)
    ours = {store.output(name, suffix) for name in records for suffix in (CUBE, MODEL)}
    ours |= {store.root / replaced_name(name, quality) for name in records for quality in QUALITIES}
    files = hash_files([path for path in found.files if path not in ours])
    files += [Scanned(path, _digest_if_readable(path), error=error) for path, error in found.unreadable.items()]
    notes = {path: reason for path, reason in found.left_out.items() if not _is_ours(path, store, records)}
    if outputs := ours.intersection(found.files):
        notes[store.root] = f"{len(outputs)} outputs of painter in this folder"
    return files, notes


def _digest_if_readable(path: Path) -> str:
    """By this a damaged tar or zip file is known again."""
    return hash_files([path])[0].sha256


def _is_ours(path: Path, store: Store, records: Mapping[str, Record]) -> bool:
    own_name = path == store.state or path.name in SUMMARY_FILES or path.name.partition(".")[0] in records
    return own_name and path.parent in (store.root, store.root / REPLACED)


def _current(jobs: list[Job], records: dict[str, Record], run: Run, read_only: bool) -> list[Job]:
    recorded = [job for job in jobs if job.name in records]
    sound = in_threads(lambda job: run.store.is_current(records[job.name], job.key, run.suffixes(job)), recorded)
    moved = [job for job, old in find_moved(jobs, records, run) if read_only or take_over(job, old, run.store)]
    return [*compress(recorded, sound), *moved]
