"""What one cell of a text table holds, and the numbers in a column of them.

A column is one string with a line for each cell. That is compact, and lets a replacement or a
search run over all cells at once.
"""

import re
from collections.abc import Sequence
from enum import Enum

import numpy as np

from abcframe.protocols import Array

_SPREADSHEET_ERROR = r"\#(?:N/A|NV|DIV/0!|VALUE!|WERT!|REF!|NUM!|NAME\?|NULL!)"
SPREADSHEET_ERROR = re.compile(_SPREADSHEET_ERROR)
_MISSING = re.compile(
    rf"|n/?a|nat|<na>|n\.a\.|null|none|missing|indef|[-–—.?*…]+|\#{{3,}}|{_SPREADSHEET_ERROR}", re.I
)
_GROUP_SPACE = "[ '’\u00a0\u2009\u202f]"
_NUMBER = re.compile(
    r"""[-+−–]?(?:
        (?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][-+−]?\d+)?
      | \d*\.\d+[-+]\d{3}
      | [1-9]\d{0,2}(?:(?:,\d{3})+(?:\.\d+)?|(?:\.\d{3})+(?:,\d+)?)
      | [1-9]\d{0,2}(?:[ '’\u00a0\u2009\u202f]\d{3})+(?:[.,]\d+)?
      | inf(?:inity)?|nan
    )""",
    re.I | re.X | re.A,
)
# What begins like a number but is not a date: 1.5x, <5, (0.3), full-width digits.
_DAMAGED = re.compile(r"(?!\d+\.\d+\.\d{2})[-+−($€£]?\d*[.,]\d|[<>~≈≤≥]\s*[-+]?\d|[０-９]+(?:．|$)")
# Fortran drops the letter from an exponent of three digits: 1.0-100.
_BARE_EXPONENT = re.compile(r"(\.\d+)([-+]\d{3})$", re.M)
_SPELLINGS = str.maketrans("dD−–", "ee--")


class Kind(Enum):
    """What a cell holds. A damaged number, such as 1.5x, is neither a value nor a name."""

    NUMBER = 1
    MISSING = 2
    DAMAGED = 3
    WORD = 4


def kind_of(cell: str) -> Kind:
    """What the stripped `cell` holds, whichever the decimal mark is."""
    if _NUMBER.fullmatch(cell):
        return Kind.NUMBER
    if _MISSING.fullmatch(cell):
        return Kind.MISSING
    return Kind.DAMAGED if _DAMAGED.match(cell) else Kind.WORD


def has_numbers(column: str) -> bool:
    """Whether any cell of `column` is a number, sound or damaged."""
    cells = re.finditer(r"(?m)^(?:[^\w\n]{0,2}\d.*|[-+]?(?i:inf|infinity|nan)$)", column)
    return any(kind_of(cell[0]) in (Kind.NUMBER, Kind.DAMAGED) for cell in cells)


def _grouped(separator: str, mark: str) -> re.Pattern[str]:
    """Matches a number with `separator` between its thousands and the decimal `mark`."""
    return re.compile(rf"(?m)^[-+−–]?[1-9]\d{{0,2}}(?:{separator}\d{{3}})+(?:[{mark}]\d+)?$")


_SPACED = _grouped(_GROUP_SPACE, ".,")
_GROUPED = {".": _grouped(",", "."), ",": _grouped(r"\.", ",")}
_BOTH_MARKS = {
    ".": re.compile(r"(?m)^[-+−–]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+|,\d{3})$"),
    ",": re.compile(r"(?m)^[-+−–]?[1-9]\d{0,2}(?:\.\d{3})+,\d+$"),
}
_WITH_COMMA = re.compile(r"(?m)^[-+−–]?[\d '’\u00a0\u2009\u202f]*,\d+(?:[eEdD][-+−]?\d+)?$")
_WITH_POINT = re.compile(r"(?m)^[-+−–]?\d*\.\d+(?:[eEdD][-+−]?\d+)?$")


class DecimalDoubt(Exception):
    """The cell in `row` of the `column`-th column leaves the decimal mark open, for `reason`."""

    def __init__(self, column: int, row: int, reason: str) -> None:
        super().__init__(reason)
        self.column, self.row, self.reason = column, row, reason


def decimal_mark(columns: Sequence[str]) -> str:
    """The decimal mark that `columns` share. Raises `DecimalDoubt` rather than guess."""
    if not any("," in column for column in columns):
        return "."
    for mark, pattern in _BOTH_MARKS.items():
        if any(pattern.search(column) for column in columns):
            return mark

    def doubt(index: int, found: re.Match[str], reason: str) -> DecimalDoubt:
        row = columns[index].count("\n", 0, found.start())
        return DecimalDoubt(index, row, f"{found[0]!r} {reason}")

    commas = [(i, found) for i, c in enumerate(columns) if (found := _WITH_COMMA.search(c))]
    if not commas:
        return "."
    if point := next(filter(None, map(_WITH_POINT.search, columns)), None):
        raise doubt(*commas[0], f"has a comma, while {point[0]!r} has a decimal point")
    cells = (found[0] for column in columns for found in _WITH_COMMA.finditer(column))
    if all(map(_GROUPED["."].match, cells)):
        raise doubt(*commas[0], "may have a decimal comma or a thousands separator")
    return ","


def to_floats(column: str, mark: str) -> tuple[Array, list[int]]:
    """The numbers in `column` under the decimal `mark`, and the rows that hold none (as NaN)."""
    other = "," if mark == "." else "."
    if other in column:
        column = _GROUPED[mark].sub(lambda found: found[0].replace(other, ""), column)
    # float() would accept 1_0, and a point where the mark is a comma.
    column = column.replace("_", "?").replace(other, "?").replace(mark, ".")
    try:
        return np.fromiter(map(float, column.split("\n")), np.float64), []
    except ValueError:
        column = _SPACED.sub(lambda found: re.sub(_GROUP_SPACE, "", found[0]), column)
        cells = _BARE_EXPONENT.sub(r"\1e\2", column.translate(_SPELLINGS)).split("\n")
    values, unread = np.full(len(cells), np.nan), []
    for row, cell in enumerate(cells):
        try:
            values[row] = float(cell)
        except ValueError:
            unread.append(row)
    return values, unread
