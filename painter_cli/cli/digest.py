"""A finished run on one screen: what was found, how far to trust it, the files, and the next command."""

import math
import shlex
import textwrap
from collections.abc import Sequence
from typing import Any

from painter_cli.cli.messages import WIDTH, printable
from painter_cli.dates import calendar_date
from painter_cli.pipeline.narrate import rows_of, with_error
from painter_cli.pipeline.outputs import Outputs
from painter_cli.products.result import Solution

_MOST_LINES, _MOST_SOURCES = 20, 3
_MARGIN = 9  # columns, for the label of each entry
_ROOM = WIDTH - _MARGIN
_KINDS = {"star": "a star", "gaussian": "a Gaussian patch", "ring": "a ring", "background": "over-resolved light"}
_RESOLVED = 2  # A size or an offset is given if it is over this many times its error.
_SOURCE_VERDICTS = {
    "good": "good: the shapes under Found describe the data, and can be quoted",
    "poor": "poor: do not quote the numbers under Found; the image is judged apart",
}


def digest(solution: Solution, outputs: Outputs, logged_warnings: Sequence[str]) -> str:
    """At most 20 lines of 80 columns. The faults and warnings get the lines that the rest leaves over."""
    head = [_title(solution), *_found(solution), *_entry("Motion", _motion(solution), 2)]
    tail = [*_files(outputs), *_entry("Next", _next_command(solution, outputs))]
    error = "" if solution.image_error is None else f": estimated error {_percent(solution.image_error)}"
    verdict = solution.sources_quality
    # The log repeats each fault as a warning.
    warnings = [text for text in (*logged_warnings, *solution.warnings) if not text.endswith(solution.faults)]
    sections = [
        (_entry("Image", solution.quality + error), "", [f"- {fault}" for fault in solution.faults]),
        (
            _entry("Sources", _SOURCE_VERDICTS[verdict]) if verdict else [],
            "",
            [f"- {fault}" for fault in solution.source_faults if fault not in solution.faults],
        ),
        ([], "Warning", list(dict.fromkeys(warnings))),
    ]
    spare = _MOST_LINES - 1 - len(head) - len(tail) - sum(len(heading) for heading, _, _ in sections)
    trust, left_out = [], 0
    for heading, label, notes in sections:
        trust += heading
        for note in notes:
            lines = _entry(label, note, 3)
            if left_out or len(lines) > spare:
                left_out += 1
            else:
                trust, spare = trust + lines, spare - len(lines)
    more = _entry("", f"The log has {left_out} more of these faults and warnings.") if left_out else []
    return "\n".join([*head, *trust, *more, *tail])


def _entry(label: str, text: str, most_lines: int = 1) -> list[str]:
    # A value stays on one line with its error and its unit, since textwrap does not break at a no-break space.
    for joint in (" +- ", " %", " mas", " deg"):
        text = text.replace(joint, joint.replace(" ", "\N{NO-BREAK SPACE}"))
    hanging = " " * (text.index(" ") + 1) if text.startswith("- ") or text[1:3] == ". " else ""
    lines = textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=label.ljust(_MARGIN),
        subsequent_indent=" " * _MARGIN + hanging,
        max_lines=most_lines,
        placeholder=" ...",
        break_on_hyphens=False,
    )
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]


def _title(solution: Solution) -> str:
    planes = solution.planes
    band = f"{planes.wave_min[0] * 1e6:.4g} to {planes.wave_max[-1] * 1e6:.4g} um"
    facts = f": {len(planes)} plane{'s' * (len(planes) > 1)} from {band}, {solution.grid.field_mas:.3g} mas wide"
    return printable(solution.target.name or "No name")[: WIDTH - len(facts)] + facts


def _found(solution: Solution) -> list[str]:
    rows, lines = rows_of(solution.sources), []
    for number, row in enumerate(rows[:_MOST_SOURCES], 1):
        lines += _entry("Found" * (number == 1), f"{number}. {_source(row)}", 2)
    if len(rows) > _MOST_SOURCES:
        lines += _entry("", f"and {len(rows) - _MOST_SOURCES} more, in the cube's table SOURCES")
    return lines


def _source(row: dict[str, Any]) -> str:
    def clear(name: str) -> bool:
        return bool(row.get(name, math.nan) > _RESOLVED * row.get(f"{name}_ERR", math.nan))

    def measured(name: str) -> str:
        return with_error(row[name], row[f"{name}_ERR"])

    words = [f"{_KINDS[row['KIND']]} with {_percent(row['FRACTION'])} of the light"]
    if clear("DIAMETER"):
        words.append(f"{measured('DIAMETER')} mas across")
    elif row["KIND"] == "star":
        words.append("unresolved")
    if clear("SEPARATION"):
        words.append(f"{measured('SEPARATION')} mas from the first at PA {row['ANGLE']:.1f} deg")
    if clear("INCLINATION"):
        words.append(f"inclined by {row['INCLINATION']:.0f} deg")
    return ", ".join(words)


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share >= 0.095 else f"{100 * share:.2g} %"


def _motion(solution: Solution) -> str:
    if not solution.epochs:
        return {
            True: "the source changes between the dates, and this one image mixes them",
            False: "none: the dates agree on one sky",
            None: "not tested",
        }[solution.variable]
    moving = sorted(set(solution.epochs["SOURCE"].tolist()))
    who = f"source {moving[0]} moves" if len(moving) == 1 else f"sources {', '.join(map(str, moving))} move"
    shown = f"; the image and Found show {calendar_date(solution.shown_mjd)}" if solution.shown_mjd else ""
    return f"{who}, and the table EPOCHS has {len(set(solution.epochs['MJD']))} dates{shown}"


def _files(outputs: Outputs) -> list[str]:
    """A path that is too long loses its beginning."""
    cube = printable(str(outputs.cube))
    others = [".log", *[".html"] * outputs.with_report, *[".model.oifits"] * outputs.with_model]
    return [
        "Files".ljust(_MARGIN) + (cube if len(cube) <= _ROOM else f"...{cube[3 - _ROOM :]}"),
        *_entry("", f"and beside it the {', '.join(others)}"),
    ]


def _next_command(solution: Solution, outputs: Outputs) -> str:
    """The word CUBE stands for a path that cannot be shown as it is, so that no command is cut short."""
    if solution.epochs:
        command = "painter plot {} --kind track -o track.png"
    elif outputs.with_report:
        command = "painter plot {} -o image.png"
    else:
        command = "painter report {}" + " --overwrite" * outputs.report.exists()
    whole = command.format(shlex.quote("./" * str(outputs.cube).startswith("-") + str(outputs.cube)))
    return whole if len(whole) <= _ROOM and whole == printable(whole) else command.format("CUBE")
