"""The sign of the closure phases. The wrong one fits just as well, with the image rotated by 180 degrees."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Contents, Table


def with_t3phi_sign(contents: Contents, config: DataConfig) -> Contents:
    """The file with the sign that the config asks for. VISPHI is later tested against these closure phases."""
    if config.t3phi_sign > 0:
        return contents
    tables = (t.changed(value=-t.block.value, sign=-1) if t.block.kind == "t3phi" else t for t in contents.tables)
    return replace(contents, tables=tuple(tables))


def sign_warnings(files: Sequence[Contents], tables: Sequence[Table], config: DataConfig) -> Iterator[str]:
    """The closure phases in use whose pipeline leaves their sign in doubt. A user may have mended it with no mark."""
    doubts: dict[str, set[int]] = defaultdict(set)
    for table in tables:
        if table.block.kind == "t3phi" and table.block.usable.any():
            doubts[table.doubtful_sign].add(table.block.file)
    sound = doubts.pop("", set())
    for doubt, indices in doubts.items():
        if config.t3phi_sign > 0:
            yield (
                f"{_named(files, indices)}: the closure phases may have the wrong sign, which would rotate the image "
                f"by 180 degrees: {doubt}. data.t3phi_sign = -1 turns it"
            )
    if config.t3phi_sign < 0 and doubts and sound:
        yield f"{_named(files, sound)}: data.t3phi_sign = -1 also turns these closure phases, which are not in doubt"


def _named(files: Sequence[Contents], indices: set[int]) -> str:
    return f"{files[min(indices)].file.path}{f' and {len(indices) - 1} more' if len(indices) > 1 else ''}"
