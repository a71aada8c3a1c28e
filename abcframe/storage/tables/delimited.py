"""Reads a text table: every line is a row, a noted title, a comment, blank, or an error."""

import re
from array import array
from itertools import islice

from abcframe.errors import InputError
from abcframe.storage.tables.cells import Kind, kind_of
from abcframe.storage.tables.heading import read_heading
from abcframe.storage.tables.layout import Hints, Layout, find_layout
from abcframe.storage.tables.limits import check_size
from abcframe.storage.tables.lines import COMMENT_MARKS, WHITESPACE, Lines, is_rule, scan, split
from abcframe.storage.tables.table import Table, counted, excerpt

_BLOCK_CELLS = 100_000
_TOTAL = re.compile(r"(?:grand )?totals?:?|sum:?", re.I)


def parse_text(text: str, source: str, hints: Hints, delimiter: str | None = None) -> Table:
    """The table in `text`. It has no rows if `text` is blank or only a header."""
    lines = scan(text, source)
    lines.delimiter = delimiter or lines.delimiter
    layout = find_layout(lines, source, hints) if lines.texts else None
    if layout is None:
        return _without_numbers(lines, source)
    heading = read_heading(lines, layout, source, hints)
    check_size(source, len(lines.texts) * layout.width, "values")
    columns, numbers, blank = _read_rows(lines, heading.start, layout, source)
    names = heading.names
    # Leading, trailing and doubled delimiters leave columns with neither a name nor a value.
    real = [i for i, column in enumerate(columns) if column.strip("\n") or (names and names[i])]
    notes = [*heading.notes, *lines.notes, *_commented_rows(lines, layout)]
    if blank:
        notes.append(f"skipped {counted(len(blank), 'row')} of empty cells, from line {blank[0]}")
    if numbers and len(real) == 1:
        notes += _blank_lines(lines, heading.start)
    for column, kind in zip(columns, layout.kinds, strict=True):
        if kind is Kind.WORD and _TOTAL.fullmatch(last := column[column.rfind("\n") + 1 :]):
            raise InputError(
                f"{source}, line {numbers[-1]}: the last row is labelled {last!r}, so it seems to "
                "be a total and not data. Remove it, or change its label."
            )
    return Table(
        source,
        len(numbers),
        tuple(columns[i] for i in real),
        names=tuple(names[i] for i in real) if names else None,
        lines=numbers,
        decimal=hints.decimal,
        notes=tuple(notes),
        names_from_comment=heading.from_comment,
        delimiter=layout.delimiter,
    )


def _without_numbers(lines: Lines, source: str) -> Table:
    """The table of no rows that a lone header stands for. Other text is an error."""
    if not lines.texts:
        return Table(source, 0, ())
    line = lines.texts[0]
    cells = split(line, next((mark for mark in "\t;," if mark in line), WHITESPACE))
    if len(lines.texts) == 1 and all(kind_of(cell) is Kind.WORD for cell in cells):
        return Table(source, 0, ("",) * len(cells), tuple(cells))
    raise InputError(
        f"{source} holds no table of numbers: line {lines.numbers[-1]} reads "
        f"{excerpt(lines.texts[-1].strip())}. Write a row of plain numbers on each line, with "
        "spaces, tabs, commas or semicolons between them."
    )


def _read_rows(
    lines: Lines, start: int, layout: Layout, source: str
) -> tuple[list[str], "array[int]", list[int]]:
    """The columns, the line number of each row, and those of the rows of empty cells."""
    delimiter, width = layout.delimiter, layout.width
    pieces: list[list[str]] = [[] for _ in range(width)]
    numbers, blank = array("l"), []
    block: list[str] = []

    def flush() -> None:
        for index, column in enumerate(pieces):
            column.append("\n".join(block[index::width]))
        block.clear()

    end = len(lines.texts)
    if end > start and is_rule(lines.texts[-1]) and any(map(is_rule, lines.texts[:start])):
        end -= 1
    for number, line in islice(zip(lines.numbers, lines.texts, strict=True), start, end):
        cells = split(line, delimiter)
        if not any(cells) and len(cells) > 1:
            blank.append(number)
            continue
        if len(cells) != width:
            if (fitted := layout.fit(cells)) is None:
                raise InputError(
                    f"{source}, line {number}: {excerpt(line.strip())} has "
                    f"{counted(len(cells), 'value')}, but other rows have {layout.filled}. Give "
                    "every row the same columns, with quotes around text that holds the "
                    "delimiter, or start the line with # if it is not data."
                )
            cells = fitted
        if len(block) >= _BLOCK_CELLS:
            flush()
        block += cells
        numbers.append(number)
    flush()
    return ["\n".join(column) for column in pieces], numbers, blank


def _blank_lines(lines: Lines, start: int) -> list[str]:
    """A note on the blank lines in a table of one column, where they may be missing values."""
    numbers = lines.numbers[max(start - 1, 0) :]
    comments = sum(numbers[0] < number < numbers[-1] for number, _ in lines.comments)
    blank = numbers[-1] - numbers[0] + 1 - len(numbers) - comments
    return [f"skipped {counted(blank, 'blank line')} among the values"] if blank else []


def _commented_rows(lines: Lines, layout: Layout) -> list[str]:
    """A note on the comments that would be rows without their mark."""
    rows = [number for number, text in lines.comments if layout.is_row(text.lstrip(COMMENT_MARKS))]
    if not rows:
        return []
    return [f"skipped {counted(len(rows), 'commented-out row')}, from line {rows[0]}"]
