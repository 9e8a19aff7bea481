"""Learn which stars each file holds. The answers are kept by content, so that an archive is parsed only once."""

import math
import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from painter_cli.batch.jobs import digest
from painter_cli.batch.reading import scan_file
from painter_cli.batch.sandbox import Sandbox
from painter_cli.batch.sightings import Scanned
from painter_cli.batch.store import read_json, write_json
from painter_cli.config.schema import DataConfig
from painter_cli.errors import InputError, PainterError
from painter_cli.oifits.bundles import bundle_of
from painter_cli.oifits.packing import TooLargeError
from painter_cli.oifits.stored import stored_digest
from painter_cli.runtime.machine import available_cpus
from painter_cli.version import __version__

T = TypeVar("T")
R = TypeVar("R")

_MOST_AT_ONCE = 8  # More readers than this only wait for the disk.
_FILES_A_READER = 50  # A reader takes as long to start as to read about this many small files.
_SAVE_SECONDS = 30.0  # A batch that is killed loses at most this much of its reading.


def hash_files(paths: Sequence[Path]) -> list[Scanned]:
    """Each file with its digest, or else with a note or an error."""
    return in_threads(_hashed, paths)


@dataclass(frozen=True)
class Scanner:
    by_band: bool
    sandbox: Sandbox  # the first reader; more are started if there is much to read
    cache: Path
    read_only: bool = False

    def scan(self, files: Sequence[Scanned], data: DataConfig) -> list[Scanned]:
        """Hashed files with what this selection finds in them. An error is never kept, since its cause may pass."""
        kept = self.cache / f"{digest(__version__, asdict(data), self.by_band)}.json"
        known = read_json(kept)
        scanned = {file.path: file if file.error or file.note else _recalled(file, known) for file in files}
        new: dict[str, Any] = {}
        saved = time.monotonic()
        try:
            with closing(self._read([file for file in files if scanned[file.path] is None], data)) as results:
                for file in results:
                    scanned[file.path] = file
                    if not file.error:
                        new[file.sha256] = file.findings()
                    if time.monotonic() - saved > _SAVE_SECONDS:
                        self._save(kept, new)
                        saved = time.monotonic()
        finally:
            self._save(kept, new)
        return [file for file in scanned.values() if file]

    def _read(self, files: list[Scanned], data: DataConfig) -> Generator[Scanned, None, None]:
        """Each reader is given its next file as soon as its answer has been taken."""
        count = min(available_cpus(), _MOST_AT_ONCE, math.ceil(len(files) / _FILES_A_READER))
        waiting = deque(files)
        with ExitStack() as stack:
            idle = [self.sandbox, *(stack.enter_context(closing(Sandbox())) for _ in range(count - 1))]
            asked: deque[tuple[Sandbox, Scanned]] = deque()
            while waiting or asked:
                while idle and waiting:
                    asked.append((reader := idle.pop(), file := waiting.popleft()))
                    reader.ask(scan_file, file, data, self.by_band)
                reader, file = asked.popleft()
                try:
                    file = reader.answer(reading_seconds([file.path]))
                except PainterError as error:
                    file = replace(file, error=f"{file.path}: {str(error).removeprefix(f'{file.path}: ')}")
                idle.append(reader)
                yield file

    def _save(self, kept: Path, new: dict[str, Any]) -> None:
        """The file is read again first, since another batch may have added to it."""
        if new and not self.read_only:
            write_json(kept, read_json(kept) | new)


def reading_seconds(paths: Sequence[Path]) -> float:
    """The time after which the reader is taken to hang: a minute, and a second for each megabyte."""
    try:
        return 60 + sum(path.stat().st_size for path in {bundle_of(path) or path for path in paths}) / 1e6
    except OSError:
        return 60


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """For hashing, which releases the GIL."""
    with ThreadPoolExecutor(min(available_cpus(), _MOST_AT_ONCE)) as pool:
        return list(pool.map(function, items))


def _recalled(file: Scanned, known: dict[str, Any]) -> Scanned | None:
    with suppress(TypeError, KeyError):
        return file.with_findings(known[file.sha256])
    return None


def _hashed(path: Path) -> Scanned:
    try:
        return Scanned(path, stored_digest(path))
    except TooLargeError as error:
        return Scanned(path, note=str(error).removeprefix(f"{path}: "))
    except InputError as error:
        return Scanned(path, error=str(error))
