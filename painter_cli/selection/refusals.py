"""Why the data give no observation, with what the user needs in order to mend that."""

from collections.abc import Sequence

from painter_cli.config.schema import DataConfig
from painter_cli.oifits.contents import Contents, Table
from painter_cli.oifits.observables import Kind
from painter_cli.selection import remarks
from painter_cli.selection.identity import plain_name
from painter_cli.selection.stars import Star, find_stars, named_stars

_BY_PLACE = "data.position_deg, or use `painter batch`"


def _subject(files: Sequence[Contents]) -> str:
    paths = [str(contents.file.path) for contents in files]
    return ", ".join(paths) if len(paths) <= 3 else f"{paths[0]} and {len(paths) - 1} more files"


def no_single_star(
    files: Sequence[Contents],
    tables: Sequence[Table],
    stars: Sequence[tuple[Star, dict[Kind, int]]],
    config: DataConfig,
) -> str:
    if not stars:
        return no_v2(files, tables)
    listing = "".join(f"\n  {' = '.join(star.names)}: {remarks.counted(counts)}" for star, counts in stars)
    if config.position_deg and named_stars([star for star, _ in stars], config.target):
        return f"{_subject(files)}: no single star lies at data.position_deg. There are:{_places(stars)}"
    if not config.target and len({plain_name(star.target.name) for star, _ in stars}) < len(stars):
        return f"{_subject(files)}: several targets, some of one name; choose one with {_BY_PLACE}:{_places(stars)}"
    if named := [(star, counts) for star, counts in stars if any(map(star.is_called, config.target))]:
        cause = "data.target names stars that lie apart, and one cube cannot hold them"
        return f"{_subject(files)}: {cause}; name one, or choose one with {_BY_PLACE}:{_places(named)}"
    if not config.target:
        return f"{_subject(files)}: several targets; choose one with --target NAME, or use `painter batch`:{listing}"
    wanted = " or ".join(map(repr, config.target))
    for star in named_stars(
        find_stars(files, [table for contents in files for table in (*contents.tables, *contents.amplitudes)]),
        config.target,
    ):
        theirs = [table for table in tables if star.rows(table.block.file, table.target_id).any()]
        reasons = "; ".join(dict.fromkeys(reason for table in theirs for reason in table.dropped()))
        return f"{_subject(files)}: all the data of {wanted} are dropped: {reasons}. There are usable data of:{listing}"
    return f"{_subject(files)}: no target called {wanted} has usable data. These have:{listing}"


def _places(stars: Sequence[tuple[Star, dict[Kind, int]]]) -> str:
    lines = (
        f"{' = '.join(star.names)} at [{star.target.ra_deg:.5f}, {star.target.dec_deg:.5f}]: {remarks.counted(counts)}"
        for star, counts in stars
    )
    return "".join(f"\n  {line}" for line in lines)


def no_v2(files: Sequence[Contents], tables: Sequence[Table]) -> str:
    blocks = [table.block for table in tables if table.block.kind == "v2"]
    lines = [f"{_subject(files)}: no usable V2, without which no image can be made"]
    if not blocks:
        cause = "there is no readable OI_VIS2 table, nor a VISAMP that is a visibility or a correlated flux"
        return "\n  ".join([f"{lines[0]}: {cause}", *sum((c.warnings for c in files), ())])
    summary = remarks.drop_summary(tables, "v2")
    lines.append(f"dropped: {summary}" if summary else "the OI_VIS2 tables are of other targets")
    if "data." in summary:
        lines.append(f"the V2 tables are {remarks.coverage(blocks)}")
    return "\n  ".join(lines)
