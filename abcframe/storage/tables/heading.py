"""Sorts what stands above the rows of a text table into titles, a header and units."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from abcframe.errors import InputError
from abcframe.storage.tables.cells import Kind, kind_of
from abcframe.storage.tables.layout import Hints, Layout
from abcframe.storage.tables.lines import ALIGNED, COMMENT_MARKS, WHITESPACE, Lines, is_rule, split
from abcframe.storage.tables.names import matches
from abcframe.storage.tables.table import counted, excerpt

_LONGEST = 1000
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_NAME_WITH_UNIT = re.compile(r"\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\))(?!\S))?")
_LEAD_IN = re.compile(r"^(?:columns?|fields?|cols)\s*[:=]\s*", re.I)


@dataclass(frozen=True)
class Heading:
    """What precedes the rows, which begin at index `start` of the lines."""

    start: int
    names: tuple[str, ...] | None
    from_comment: bool
    notes: tuple[str, ...]


def read_heading(lines: Lines, layout: Layout, source: str, hints: Hints) -> Heading:
    """Find the header. A line that may be a flawed row is left among the rows, to be reported."""
    top = lines.texts[:_LONGEST]
    first = next((i for i, line in enumerate(top) if layout.is_row(line)), min(len(top) - 1, 2))
    headers = {i: names for i in range(first) if (names := _names(top[i], layout))}
    chosen = _best(headers, hints)
    start = 0 if chosen is None else chosen + 1
    while start < first and (start in headers or _is_decoration(top[start], layout, chosen)):
        start += 1
    # Above a header, only a line of bare numbers can be a row.
    for index in range(chosen or 0):
        kinds = [kind_of(cell) for cell in split(top[index], layout.delimiter) if cell]
        if len(kinds) > 1 and Kind.NUMBER in kinds and Kind.WORD not in kinds:
            chosen, start = None, index
            break
    # A rule is not worth a note, except in one column, where it may stand for a missing value.
    content = re.compile(r"[^\W_]" if layout.width > 1 else r"\S")
    skipped = [i for i in range(start) if i != chosen and content.search(top[i])]
    notes = [
        f"skipped line {lines.numbers[i]}, above the rows: {excerpt(top[i].strip())}"
        for i in skipped[:5]
    ]
    if len(skipped) > 5:
        notes.append(f"skipped {counted(len(skipped) - 5, 'more line')} above the rows")
    if chosen is not None:
        # Over one column, a mistyped number such as 1.O reads as a name.
        if len(headers) > 1 or (layout.width == 1 and re.search(r"\d", top[chosen])):
            notes.append(f"took line {lines.numbers[chosen]} as the header: {excerpt(top[chosen])}")
        return Heading(start, headers[chosen], False, tuple(notes))
    if skipped:
        _refuse_misfit(top[skipped[-1]], lines.numbers[skipped[-1]], layout, source, hints)
    commented = {
        number: names
        for number, text in lines.comments[:_LONGEST]
        if number < lines.numbers[start] and (names := _names(_uncommented(text, layout), layout))
    }
    chosen = _best(commented, hints)
    return Heading(start, None if chosen is None else commented[chosen], True, tuple(notes))


def _uncommented(comment: str, layout: Layout) -> str:
    text = comment.lstrip(COMMENT_MARKS)
    return _LEAD_IN.sub("", text.lstrip(" ") if layout.delimiter == "\t" else text.lstrip())


def _splittings(line: str, layout: Layout) -> Iterator[list[str]]:
    """The ways to split a header, which is often typed with another delimiter than the rows."""
    cells = split(line, layout.delimiter)
    yield cells
    if layout.delimiter in (WHITESPACE, ALIGNED):
        if '"' not in line:  # quotes say where the names end
            yield _NAME_WITH_UNIT.findall(line)
        if Kind.NUMBER not in map(kind_of, cells):
            yield split(line, ALIGNED)
    if layout.width == 1:
        return
    if len(cells) == 1 or layout.delimiter == WHITESPACE:
        for delimiter in (",", ";", "|", WHITESPACE):
            yield split(line, delimiter)
    if layout.delimiter == "\t":
        yield split(line.strip(), "\t")
    if line.startswith('"') and len(cells) == layout.width - 1:
        yield ["", *cells]  # R writes no name over its row labels.


def _names(line: str, layout: Layout) -> tuple[str, ...] | None:
    """The column names in `line`, or None if it is no header for this layout."""
    for cells in _splittings(line, layout):
        if (fitted := layout.fit(cells)) is None:
            continue
        kinds = set(map(kind_of, fitted))
        if fitted == ["", *map(str, range(layout.width - 1))] and layout.width > 2:
            return tuple(fitted)  # The index and default names of a data frame.
        if kinds & {Kind.NUMBER, Kind.DAMAGED} or is_rule(line) or fitted[0].endswith(":"):
            continue
        over_numbers = [n for n, k in zip(fitted, layout.kinds, strict=True) if k is Kind.NUMBER]
        if Kind.WORD in layout.numeric_cells(fitted) and all(over_numbers[1:]):
            return tuple(name.rstrip(",") for name in fitted)
    return None


def _best(headers: dict[int, tuple[str, ...]], hints: Hints) -> int | None:
    """The key of the likeliest header: it has the wanted names, is no line of units, comes last."""

    def merit(key: int) -> tuple[int, bool, int]:
        names = headers[key]
        units = all(_BRACKETED.fullmatch(n) or not n for n in names) or any(
            n and not n.strip("-") for n in names
        )
        return sum(bool(matches(name, names)) for name in hints.names), not units, key

    return max(headers, key=merit, default=None)


def _is_decoration(line: str, layout: Layout, header: int | None) -> bool:
    """Whether `line`, above the first certain row, is a title, units or a rule, and no row."""
    cells = split(line, layout.delimiter)
    if is_rule(line) or not any(cells):
        return True
    kinds = [kind_of(cell) for cell in cells]
    words, numbers = kinds.count(Kind.WORD), kinds.count(Kind.NUMBER) + kinds.count(Kind.DAMAGED)
    if words <= layout.kinds.count(Kind.WORD):
        # One lone cell is a title even where the rows have text, unless a header precedes it.
        return header is None and words == len(cells) == 1
    if header is not None or layout.fit(cells) is not None:
        return numbers == 0
    return words > numbers or (words == numbers and kinds[0] is Kind.WORD)


def _refuse_misfit(line: str, number: int, layout: Layout, source: str, hints: Hints) -> None:
    """Stop at a line that is evidently a header, but not of the rows' width."""
    cells = [cell for cell in split(line, layout.delimiter) if cell]
    wanted = bool(hints.names) and all(matches(name, cells) for name in hints.names)
    delimited = layout.delimiter not in (WHITESPACE, ALIGNED) and len(cells) > 1
    if wanted or (delimited and not any(" " in cell for cell in cells)):
        raise InputError(
            f"{source}, line {number}: the header has {counted(len(cells), 'name')}, but the rows "
            f"have {counted(layout.filled, 'value')}. Name every column and put quotes around "
            "cells that hold the delimiter, or start the line with # if it is not the header."
        )
