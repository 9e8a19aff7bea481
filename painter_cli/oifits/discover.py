"""Find the files that may hold OIFITS, by their names, in folders and in tar and zip files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import combinations
from pathlib import Path

from painter_cli.errors import InputError
from painter_cli.oifits.bundles import list_members
from painter_cli.oifits.names import has_bundle_name, has_fits_name
from painter_cli.oifits.tar_bundle import NotABundleError


@dataclass(frozen=True)
class Patterns:
    """Shell patterns, each held against a file's name, its folders below the path that was given, and runs of those."""

    include: Sequence[str] = ()
    exclude: Sequence[str] = ()

    def excluding(self, path: Path, parts: tuple[str, ...]) -> str:
        """Why a file or a whole folder is left out; empty if it is not."""
        return next((f"matches --exclude {text}" for text in self.exclude if _matches(text, path, parts)), "")

    def not_including(self, path: Path, parts: tuple[str, ...]) -> str:
        wanted = not self.include or any(_matches(text, path, parts) for text in self.include)
        return "" if wanted else "matches no --include"


@dataclass(frozen=True)
class Found:
    files: list[Path] = field(default_factory=list)  # absolute, and each file once however many links lead to it
    unreadable: dict[Path, str] = field(default_factory=dict)  # folders and bundles, each with its error
    left_out: dict[Path, str] = field(default_factory=dict)  # everything else, each with the reason


def find_files(paths: Iterable[Path], patterns: Patterns | None = None) -> Found:
    """Search at any depth, leaving out hidden names. A file that is given by itself may have any name."""
    search = _Search(patterns or Patterns())
    for path in paths:
        search.waiting.append((path, () if _is_folder(path) else (path.name,), True))
    while search.waiting:
        search.visit(*search.waiting.pop())
    return search.finish()


class _Search:
    def __init__(self, patterns: Patterns) -> None:
        self._patterns, self._found = patterns, Found()
        self.waiting: list[tuple[Path, tuple[str, ...], bool]] = []
        self._visited: set[Path] = set()
        self._candidates: dict[Path, tuple[str, ...]] = {}

    def visit(self, path: Path, parts: tuple[str, ...], given: bool) -> None:
        """`parts` is the path below the one that the user gave, and `given` is true of that one itself."""
        folder = _is_folder(path)
        if given:
            path = _real(path) if folder else _real(path.parent) / path.name
        if reason := self._refusal(path, parts, given, folder or has_bundle_name(path.name)):
            self._found.left_out[path] = reason
        elif not folder:
            self._candidates[path] = parts
        elif (real := _real(path)) not in self._visited:
            self._visited.add(real)
            try:
                self.waiting += [(entry, (*parts, entry.name), False) for entry in real.iterdir()]
            except OSError as error:
                self._found.unreadable[real] = f"{real}: cannot list the folder: {error.strerror}"

    def finish(self) -> Found:
        # A file goes by its own name rather than by a link's, so that adding a link renames no job.
        unique: dict[Path, Path] = {}
        for path in sorted(self._candidates):
            real = _real(path)
            if real == path or real not in unique:
                unique[real] = path
        for path in unique.values():
            if has_bundle_name(path.name) and os.path.isfile(path):  # noqa: PTH113 (never raises)
                self._open_bundle(path, self._candidates[path])
            else:
                self._found.files.append(path)
        files = set(self._found.files)
        left_out = {path: reason for path, reason in sorted(self._found.left_out.items()) if path not in files}
        return Found(sorted(files), self._found.unreadable, left_out)

    def _open_bundle(self, bundle: Path, parts: tuple[str, ...]) -> None:
        try:
            members = list_members(bundle)
        except InputError as error:
            if reason := self._patterns.not_including(bundle, parts):
                self._found.left_out[bundle] = reason
            elif isinstance(error, NotABundleError):  # It is then judged by its content, like any other file.
                self._found.files.append(bundle)
            else:
                self._found.unreadable[bundle] = str(error)
            return
        if not members:
            self._found.left_out[bundle] = "holds no files"
        for member in members:
            path, inner = bundle / member.name, tuple(member.name.split("/"))
            if any(part.startswith(".") for part in inner):
                reason = "a hidden name"
            elif has_bundle_name(member.name):
                reason = "a tar or zip file within another; unpack the outer one"
            else:
                reason = self._refusal(path, (*parts, *inner)) or ("" if member.regular else "not a regular file")
            if reason:
                self._found.left_out[path] = reason
            else:
                self._found.files.append(path)

    def _refusal(self, path: Path, parts: tuple[str, ...], given: bool = False, holds_files: bool = False) -> str:
        if path.name.startswith(".") and not given:
            return "a hidden name"
        if (reason := self._patterns.excluding(path, parts)) or holds_files:
            return reason
        if not given and not has_fits_name(path.name):
            return "not named as a FITS file"
        return self._patterns.not_including(path, parts)


def _matches(pattern: str, path: Path, parts: tuple[str, ...]) -> bool:
    """A pattern that begins with a slash is held against the whole path, and against those of its folders."""
    pattern = pattern.removeprefix("./").rstrip("/")
    if pattern.startswith("/"):
        return any(fnmatchcase(str(whole), pattern) for whole in (path, *path.parents))
    runs = ("/".join(parts[start:stop]) for start, stop in combinations(range(len(parts) + 1), 2))
    return any(fnmatchcase(run, pattern) for run in runs)


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises if it may not look)


def _real(path: Path) -> Path:
    """As Path.resolve, but a loop of links is no error."""
    return Path(os.path.realpath(path))
