"""Find the files that may hold OIFITS, by their names."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

SUFFIXES = (".fits", ".oifits", ".gz")


@dataclass(frozen=True)
class Found:
    files: list[Path] = field(default_factory=list)  # absolute, and each file once however many links lead to it
    unreadable: dict[Path, str] = field(default_factory=dict)  # folders, each with the cause


def find_files(paths: Iterable[Path]) -> Found:
    """Search folders at any depth, leaving out hidden names. A path that is no folder is taken whatever its name."""
    found = Found()
    visited: set[Path] = set()
    candidates: list[Path] = []
    waiting = list(paths)
    while waiting:
        path = waiting.pop()
        if not os.path.isdir(path):  # noqa: PTH112 - Path.is_dir raises if it may not look
            candidates.append(_real(path.parent) / path.name)
        elif (folder := _real(path)) not in visited:
            visited.add(folder)
            try:
                waiting += _entries(folder)
            except OSError as error:
                found.unreadable[folder] = f"{folder}: cannot list the folder: {error.strerror}"
    # A file goes by its own name rather than by a link's, so that adding a link renames no job.
    unique: dict[Path, Path] = {}
    for path in sorted(candidates):
        real = _real(path)
        if real == path or real not in unique:
            unique[real] = path
    found.files.extend(sorted(unique.values()))
    return found


def _entries(folder: Path) -> list[Path]:
    visible = (path for path in folder.iterdir() if not path.name.startswith("."))
    return [path for path in visible if path.name.lower().endswith(SUFFIXES) or os.path.isdir(path)]  # noqa: PTH112


def _real(path: Path) -> Path:
    """As Path.resolve, but a loop of links is no error."""
    return Path(os.path.realpath(path))
