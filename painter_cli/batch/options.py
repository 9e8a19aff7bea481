"""The flags of `painter batch`."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class BatchOptions:
    output_dir: Path
    group: bool = False
    science_only: bool = False
    epoch_days: float | None = None
    include: tuple[str, ...] = ()
    exclude: tuple[str, ...] = ()
    star_settings: Path | None = None
    jobs: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    time_limit: float | None = None  # s
    report: bool = False
    write_model: bool = False
    keep_older: bool = False
