"""Learn which stars each file holds. The answer is kept by content, so that an archive is parsed only once."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TypeVar

from painter_cli.batch.jobs import digest, file_digest, has_digest
from painter_cli.batch.reading import scan_file
from painter_cli.batch.sandbox import Sandbox
from painter_cli.batch.store import read_json, write_json
from painter_cli.config.schema import DataConfig
from painter_cli.errors import InputError, PainterError
from painter_cli.runtime.machine import available_cpus
from painter_cli.version import __version__

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Scanned:
    """A file with either its stars, a note on why it is passed over, or an error."""

    path: Path
    sha256: str = ""
    stars: Sequence[tuple[Sequence[str], str]] = ()  # the names of each, and its band if they were asked for by band
    note: str = ""
    error: str = ""


@dataclass(frozen=True)
class Scanner:
    data: DataConfig
    by_band: bool
    sandbox: Sandbox
    cache: Path
    read_only: bool = False

    def scan(self, paths: Sequence[Path]) -> list[Scanned]:
        question = digest(__version__, asdict(self.data), self.by_band)
        return [file if file.error else self._look(file, question) for file in in_threads(_hashed, paths)]

    def _look(self, file: Scanned, question: str) -> Scanned:
        kept = self.cache / f"{digest(file.sha256, question)}.json"
        answer = read_json(kept)
        if set(answer) not in ({"stars"}, {"note"}):
            try:
                answer = self.sandbox.call(reading_seconds([file.path]), scan_file, file.path, self.data, self.by_band)
                if not has_digest(file.path, file.sha256):
                    raise InputError("changed while it was being read")
            except PainterError as error:  # never kept: the cause may pass
                return Scanned(
                    file.path, file.sha256, error=f"{file.path}: {str(error).removeprefix(f'{file.path}: ')}"
                )
            if not self.read_only:
                write_json(kept, answer)
        return Scanned(file.path, file.sha256, **answer)


def reading_seconds(paths: Sequence[Path]) -> float:
    """The time after which the reader is taken to hang: a minute, and a second for each megabyte."""
    try:
        return 60 + sum(path.stat().st_size for path in paths) / 1e6
    except OSError:
        return 60


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """For hashing, which releases the GIL."""
    with ThreadPoolExecutor(min(available_cpus(), 8)) as pool:
        return list(pool.map(function, items))


def _hashed(path: Path) -> Scanned:
    try:
        if path.stat() and not path.is_file():  # reading a pipe or a device might never end
            return Scanned(path, error=f"{path}: not a regular file")
        return Scanned(path, file_digest(path))
    except OSError as error:
        return Scanned(path, error=f"{path}: cannot read: {error.strerror}")
