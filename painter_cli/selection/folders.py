"""Folders, and tar and zip files, among the inputs of one run."""

import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from painter_cli.errors import InputError
from painter_cli.oifits.contents import RAW_NOTE
from painter_cli.oifits.discover import find_files
from painter_cli.oifits.measurements import InputFile
from painter_cli.oifits.names import has_bundle_name
from painter_cli.oifits.survey import survey


def gather_inputs(paths: Sequence[Path]) -> tuple[list[Path], tuple[str, ...]]:
    """The paths with each folder or bundle replaced by the calibrated observations in it, and notes on the rest."""
    files: list[Path] = []
    notes: list[str] = []
    for path in map(Path, paths):
        if not (os.path.isdir(path) or has_bundle_name(path.name)):  # noqa: PTH112 (never raises)
            files.append(path)
            continue
        observations, passed_over = _within(path)
        if not observations:
            raise InputError("\n  ".join([f"{path}: holds no calibrated OIFITS file", *passed_over]))
        files += observations
        notes += passed_over
    return files, tuple(notes)


def _within(path: Path) -> tuple[list[Path], list[str]]:
    found = find_files([path])
    for error in found.unreadable.values():
        raise InputError(error)
    observations, reasons = [], dict(found.left_out)
    for file in found.files:
        contents = survey(InputFile(file, ""))
        if isinstance(contents, str) or contents.raw:
            reasons[file] = contents if isinstance(contents, str) else RAW_NOTE
        else:
            observations.append(file)
    by_reason, root = defaultdict(list), os.path.realpath(path) + os.sep
    for file, reason in sorted(reasons.items()):
        by_reason[reason].append(str(file).removeprefix(root))
    return observations, [f"{path}: passed over {', '.join(names)} ({reason})" for reason, names in by_reason.items()]
