"""The columns of numbers in a text table, whatever its delimiter, decimal mark and headings."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from painter_cli.arrays import Floats
from painter_cli.units import is_spectral

_DELIMITERS = ("\t", ";", "|", " ", ",")  # the comma last, as it may be a decimal mark
_HASH = r"#(?!N/A|[A-Z/0]+[!?])"  # not that of a spreadsheet's #N/A or #DIV/0!
_COMMENT = re.compile(rf"""\s*["']?({_HASH}|%|!|//)+""")
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(?<!,)(e[+-]?\d+)?")
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+"
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # as East Asian keyboards type ASCII
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}


@dataclass(frozen=True)
class Column:
    heading: str  # name and unit as written; empty if there is none
    values: Floats  # NaN where missing or unreadable
    fault: str = ""  # about the first cell that is unreadable


def parse_columns(text: str) -> list[Column]:
    """The columns that hold numbers. Raises ValueError, with the line, where they could be read in two ways."""
    lines = text.translate(_FULL_WIDTH).splitlines()
    live = {number: line for number, line in enumerate(lines, 1) if line.strip() and not _COMMENT.match(line)}
    delimiter = max(_DELIMITERS, key=lambda mark: sum(len(_numeric(_split(line, mark))) > 1 for line in live.values()))
    rows = {number: _split(line, delimiter) for number, line in live.items()}
    counts = Counter(index for cells in rows.values() if len(found := _numeric(cells)) > 1 for index in found)
    indices = sorted(index for index, count in counts.items() if 4 * count >= max(counts.values()))
    if len(indices) < 2:
        raise ValueError("has no two columns of numbers; it should hold a wavelength and a flux on each line")
    first, last = _extent(rows, indices)
    above = [_split(line, delimiter) for line in lines[: first - 1]]
    body = {n: cells for n, cells in rows.items() if first <= n <= last and any(cells) and cells not in above}
    width = Counter(map(len, body.values())).most_common(1)[0][0]
    _check_widths(body, width, delimiter)
    headings = _headings(lines[: first - 1], delimiter, width, indices)
    cells = [{number: row[index] if index < len(row) else "" for number, row in body.items()} for index in indices]
    decimal = _decimal_mark(cells)
    return [_column(heading, column, decimal) for heading, column in zip(headings, cells, strict=True)]


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(rf"\s{_HASH}.*", "", line)
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _plain(cell: str) -> str:
    """Without a spreadsheet's guards, a typeset minus, spaces between thousands, or Fortran's exponent."""
    cell = cell.lower().replace("\N{MINUS SIGN}", "-").lstrip("=").strip("\"'")
    return re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}\b)", "", re.sub(r"(?<=[\d.])d(?=[+-]?\d)", "e", cell))


def _numeric(cells: list[str]) -> list[int]:
    return [index for index, cell in enumerate(cells) if _NUMBER.fullmatch(_plain(cell)) and _marks(_plain(cell))]


def _marks(number: str) -> str:
    """Those of point and comma that can be the decimal mark of this number."""
    pattern = r"([+-]?\d*|{0})(\{1}\d*)?(e[+-]?\d+)?"
    pairs = ((".", ","), (",", "."))
    return "".join(mark for mark, other in pairs if re.fullmatch(pattern.format(_GROUPED.format(other), mark), number))


def _extent(rows: dict[int, list[str]], indices: list[int]) -> tuple[int, int]:
    """The first and last line of data, between titles and headings above and totals or notes below."""
    sure = [number for number, cells in rows.items() if indices[0] in _numeric(cells)]
    first = sure[0]
    while set(_numeric(before := rows.get(first - 1, []))) & set(indices) and len(before) == len(rows[first]):
        first -= 1
    return first, sure[-1]


def _check_widths(body: dict[int, list[str]], width: int, delimiter: str) -> None:
    for number, cells in body.items():
        if any(cells[width:]) or (delimiter == " " and 1 < len(cells) < width):
            raise ValueError(f"line {number} has {len(cells)} cells, but most lines have {width}")


def _headings(lines: list[str], delimiter: str, width: int, indices: list[int]) -> list[str]:
    """From the lines just above the numbers, commented or not, that have words over each: names, and perhaps units."""
    found: list[list[str]] = []
    for line in reversed(lines):
        if not any(character.isalpha() for character in line):
            continue
        line = line[comment.end() :] if (comment := _COMMENT.match(line)) else line
        splits = [_split(line, delimiter), *_loose_splits(line.strip())]
        cells = next((cells for cells in splits if indices[-1] < len(cells) <= width + cells.count("")), None)
        if cells is not None and not (delimiter == " " and len(cells) != width):
            found.insert(0, [cells[index] for index in indices])
            if not _only_units(found[0]):
                break
        elif not comment and delimiter == "," and len(splits[0]) > 1 and not found:
            raise ValueError(
                f"has {len(splits[0])} headings over {width} columns; if its commas are also decimal marks, "
                "save it with semicolons between the columns"
            )
    return [" ".join(words).strip() for words in zip(*found, strict=True)] if found else [""] * len(indices)


def _loose_splits(line: str) -> list[list[str]]:
    """Headings typed by hand: apart by wide gaps, ended by their units, or single words."""
    patterns = (r"\s{2,}|\t", r"(?<=[)\]])[\s,;]+", r"[\s,;]+(?![\s(\[])(?![^(\[]*[)\]])")
    return [cells for pattern in patterns if len(cells := re.split(pattern, line)) > 1]


def _only_units(cells: list[str]) -> bool:
    return any(is_spectral(cell.strip("()[]")) for cell in cells)


def _decimal_mark(columns: list[dict[int, str]]) -> str:
    numbers = [(line, _plain(cell)) for column in columns for line, cell in column.items() if _numeric([cell])]
    proofs = {marks: (line, cell) for line, cell in reversed(numbers) if len(marks := _marks(cell)) == 1}
    if len(proofs) == 2:
        (line, cell), (other_line, other) = proofs.values()
        raise ValueError(f"mixes decimal points and commas: {cell} on line {line}, {other} on line {other_line}")
    if not proofs and (doubt := next(((line, cell) for line, cell in numbers if "," in cell), None)):
        raise ValueError(
            f"line {doubt[0]}: the comma in {doubt[1]} may mark decimals or thousands; "
            "save it with decimal points and no thousands separator"
        )
    return next(iter(proofs), ".")


def _column(heading: str, cells: dict[int, str], decimal: str) -> Column:
    plain = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".")}[decimal]
    values = [float(_plain(cell).translate(plain)) if _numeric([cell]) else math.nan for cell in cells.values()]
    faults = (
        f"line {line}: {cell!r} is not a number"
        for (line, cell), value in zip(cells.items(), values, strict=True)
        if math.isnan(value) and _plain(cell) not in _MISSING
    )
    return Column(heading, np.array(values), next(faults, ""))
