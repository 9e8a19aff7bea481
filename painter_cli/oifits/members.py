"""What tar and zip files have in common."""

from dataclasses import dataclass
from pathlib import PurePosixPath


@dataclass(frozen=True)
class Member:
    name: str
    size: int
    regular: bool  # False for a symbolic link or a device


def member_name(stored: str) -> str:
    """The name as a path within the bundle. Each `..` becomes `__`, so that it neither leaves it nor hides another."""
    return "/".join("__" if part == ".." else part for part in PurePosixPath(stored.lstrip("/")).parts)
