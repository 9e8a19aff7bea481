"""The output folder: where a job's files lie, the record of its last attempt, and its lock."""

import json
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from filelock import BaseFileLock, FileLock

from painter_cli.atomic import atomic_write, check_writable
from painter_cli.batch.jobs import has_digest
from painter_cli.errors import ConfigError, InputError

FORMAT = 1
CUBE, LOG, REPORT, MODEL = ".cube.fits", ".cube.log", ".cube.html", ".cube.model.oifits"
CHECKPOINT, FAILED_LOG = ".cube.checkpoint.npz", ".failed.log"


@dataclass(frozen=True)
class Product:
    """The outputs of a job's last success."""

    key: str
    outputs: dict[str, str]  # suffix -> SHA-256
    quality: str
    faults: list[str]
    chi2: dict[str, float]  # reduced, by observable
    thumbnail: str  # PNG in base64
    # Records of release 0.1 lack the rest.
    thumbnail_mas: float | None = None  # the side of the thumbnail on the sky
    inputs: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    sources: list[dict[str, Any]] = field(default_factory=list)  # the rows of the table SOURCES
    sources_quality: str | None = None
    source_faults: list[str] = field(default_factory=list)
    contrast_limit: float | None = None
    position: list[float] | None = None  # RA and Dec, deg
    mjd: list[float] | None = None  # the first, the mean and the last of the data
    instrument: str = ""
    # Records of release 0.2 lack the rest, until a batch takes it from their cubes.
    version: str = ""  # of the program that solved the cube
    solution_key: str = ""  # as in Job
    calibrated_chi2: dict[str, float] = field(default_factory=dict)
    image_error: float | None = None


@dataclass(frozen=True)
class Record:
    """A job's last attempt. After a failure, `product` is still that of the success before it."""

    name: str
    inputs: dict[str, str]
    target: str
    band: str
    key: str
    run: str  # the batch that made the attempt
    state: Literal["running", "done", "failed"]  # "running" also if it was cut short
    product: Product | None = None
    error: str = ""
    exit_code: int | None = None
    seconds: float | None = None
    finished: str | None = None
    star: str = ""
    known: bool = False  # this failure repeats the one before it

    @property
    def cube_inputs(self) -> dict[str, str]:
        """The inputs of the last success; none if there was none."""
        return (self.product.inputs or self.inputs) if self.product else {}

    def repeats(self, last: "Record | None") -> bool:
        """Whether the same readable inputs, with the same settings, were found unusable for the same reason."""
        if not last or self.exit_code != InputError.exit_code or not all(self.inputs.values()):
            return False
        return all(getattr(self, name) == getattr(last, name) for name in ("inputs", "key", "error", "exit_code"))


@dataclass(frozen=True)
class Store:
    root: Path  # absolute

    @property
    def state(self) -> Path:
        return self.root / ".painter-batch"

    def create(self) -> None:
        try:
            for part in ("records", "locks", "scans", "work"):
                (self.state / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ConfigError(f"{self.root}: cannot make the output folder: {error.strerror}") from error
        check_writable(self.root / "summary.json", overwrite=True)

    def output(self, name: str, suffix: str) -> Path:
        return self.root / f"{name}{suffix}"

    def work(self, name: str) -> Path:
        """Where a job writes until it has succeeded."""
        return self.state / "work" / name

    def lock(self, name: str) -> BaseFileLock:
        """A lock of the operating system, which frees it when its holder dies."""
        return FileLock(self.state / "locks" / f"{name}.lock")

    def load(self, name: str) -> Record | None:
        """None if the record is missing, damaged or of another format, so that the job runs again."""
        with suppress(TypeError, KeyError):
            fields = read_json(self._record(name))
            product = fields.pop("product")
            record = Record(**fields, product=Product(**product) if product else None)
            return record if record.name == name else None
        return None

    def load_all(self) -> dict[str, Record]:
        records = (self.load(path.stem) for path in sorted((self.state / "records").glob("*.json")))
        return {record.name: record for record in records if record}

    def save(self, record: Record) -> None:
        write_json(self._record(record.name), asdict(record))

    def forget(self, name: str) -> None:
        self._record(name).unlink(missing_ok=True)
        self.output(name, FAILED_LOG).unlink(missing_ok=True)
        shutil.rmtree(self.work(name), ignore_errors=True)

    def is_current(self, record: Record | None, key: str, suffixes: tuple[str, ...]) -> bool:
        """Whether the job's outputs were made for `key`, include `suffixes`, and are all as they were written."""
        if not record or not (product := record.product) or product.key != key or set(suffixes) - set(product.outputs):
            return False
        return all(has_digest(self.output(record.name, suffix), sha) for suffix, sha in product.outputs.items())

    def _record(self, name: str) -> Path:
        return self.state / "records" / f"{name}.json"


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` wrote; empty if the file is missing, damaged or of another format."""
    try:
        fields = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return fields if isinstance(fields, dict) and fields.pop("format", None) == FORMAT else {}


def write_json(path: Path, fields: dict[str, Any]) -> None:
    with atomic_write(path) as stream:
        stream.write(json.dumps({"format": FORMAT, **fields}, indent=1).encode() + b"\n")


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
