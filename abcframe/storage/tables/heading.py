"""Sorts what stands above the rows of a text table into titles, a header and units."""

import re
from dataclasses import dataclass

from abcframe.errors import InputError
from abcframe.model.data.names import matches
from abcframe.storage.tables.cells import Kind, kind_of
from abcframe.storage.tables.layout import Hints, Layout
from abcframe.storage.tables.lines import ALIGNED, COMMENT_MARKS, WHITESPACE, Lines, is_rule, split
from abcframe.storage.tables.names import is_unit
from abcframe.storage.tables.table import counted, excerpt

_Headers = dict[int, tuple[str, ...]]
_LONGEST = 1000
_NAME_WITH_UNIT = re.compile(r"\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\))(?!\S))?")
_LEAD_IN = re.compile(rf"^[{COMMENT_MARKS}]+ *(?:(?:columns?|fields?|cols)\s*[:=]\s*)?", re.I)
_THOUSANDS = re.compile(r"(?<![\d.])[1-9]\d{0,2}[, \u00a0\u2009\u202f]\d{3}(?!\d)")


@dataclass(frozen=True)
class Heading:
    """What precedes the rows, which begin at index `start` of the lines."""

    start: int
    names: tuple[str, ...] | None
    from_comment: bool
    notes: list[str]


def read_heading(lines: Lines, layout: Layout, source: str, hints: Hints) -> Heading:
    """Find the header. Whatever follows it is a row, except for rules and one line of units."""
    top, numbers = lines.texts[:_LONGEST], lines.numbers
    first = next((i for i, line in enumerate(top) if layout.is_row(line)), min(len(top) - 1, 2))
    titles = next((i for i in range(first) if not _is_title(top[i], layout)), first)
    # Above a header, only a line of bare numbers can be a row.
    end = next((i for i in range(first) if _is_bare(top[i], layout)), first)
    headers: _Headers = {}
    if hints.header is not False:
        headers = {i: names for i in range(end) if (names := _names(top[i], layout))}
        headers = headers or _unusual_header(top, first, layout, hints)
    # Of lines that fit the table and follow each other, all but the first may be rows.
    chosen = above = max(headers, default=None)
    while above and numbers[above - 1] == numbers[above] - 1:
        if not any(layout.fit(split(top[above := above - 1], layout.delimiter)) or ()):
            break
        chosen = above if above in headers else chosen
    chosen = _best(headers, hints, chosen)
    start, units = (titles if chosen is None else chosen + 1), chosen is not None
    while start < first:
        cells = split(top[start], layout.delimiter)
        if any(cells) and not is_rule(top[start]):
            if not (units and all(map(is_unit, cells)) and Kind.WORD in map(kind_of, cells)):
                break
            units = False
        start += 1
    # A rule is not worth a note, except in one column, where it may stand for a missing value.
    content = re.compile(r"[^\W_]" if layout.width > 1 else r"\S")
    skipped = [i for i in range(start) if i != chosen and content.search(top[i])]
    notes = [f"skipped line {numbers[i]}, above the rows: {excerpt(top[i])}" for i in skipped[:5]]
    if len(skipped) > 5:
        notes.append(f"skipped {counted(len(skipped) - 5, 'more line')} above the rows")
    if chosen is not None:
        # Over one column, a mistyped number such as 1.O reads as a name.
        odd = layout.width == 1 and re.search(r"\d", top[chosen])
        if odd or len(headers) > 1 or not _names(top[chosen], layout):
            notes.append(f"took line {numbers[chosen]} as the header: {excerpt(top[chosen])}")
        return Heading(start, headers[chosen], False, notes)
    if hints.header is False:
        return Heading(start, None, False, notes)
    remarks = {n: _LEAD_IN.sub("", t) for n, t in lines.comments[:_LONGEST] if n < numbers[start]}
    commented = {n: names for n, text in remarks.items() if (names := _names(text, layout))}
    for number, text in ({} if commented else remarks).items():
        _refuse_misfit(text, f"{source}, line {number}", layout, hints, None)
    for i in skipped[-1:]:
        _refuse_misfit(top[i], f"{source}, line {numbers[i]}", layout, hints, top[start])
    chosen = _best(commented, hints, max(commented, default=None))
    return Heading(start, None if chosen is None else commented[chosen], True, notes)


def _names(line: str, layout: Layout) -> tuple[str, ...] | None:
    """The names in `line`, which may have another delimiter than the rows; None if no header."""
    ways = [cells := split(line, layout.delimiter)]
    if layout.delimiter in (WHITESPACE, ALIGNED):
        ways += [_NAME_WITH_UNIT.findall(line)] * ('"' not in line)
        ways += [split(line, ALIGNED)] * (Kind.NUMBER not in map(kind_of, cells))
    if layout.width > 1:
        if len(cells) == 1 or layout.delimiter == WHITESPACE:
            ways += [split(line, delimiter) for delimiter in (",", ";", "|", WHITESPACE)]
        ways += [split(line.strip(), "\t")] * (layout.delimiter == "\t")
        # R writes no name over its row labels.
        ways += [["", *cells]] * (line.startswith('"') and len(cells) == layout.width - 1)
    for fitted in filter(None, map(layout.fit, ways)):
        if fitted == ["", *map(str, range(layout.width - 1))] and layout.width > 2:
            return tuple(fitted)  # The index and default names of a data frame.
        numeric = {Kind.NUMBER, Kind.DAMAGED} & set(map(kind_of, fitted))
        over = [n for n, k in zip(fitted, layout.kinds, strict=True) if k is Kind.NUMBER]
        worded = Kind.WORD in layout.numeric_cells(fitted) and all(over[1:])
        if worded and not (numeric or is_rule(line) or fitted[0].endswith(":")):
            return tuple(name.rstrip(",") for name in fitted)
    return None


def _unusual_header(top: list[str], first: int, layout: Layout, hints: Hints) -> _Headers:
    """A header that leaves row labels nameless, or one with numbers if the user says so."""
    rows = [split(line, layout.delimiter) for line in top[:50]]
    if 0 < first < len(rows) and layout.delimiter != "," and not _THOUSANDS.search(top[first]):
        labels = [row[0] for row in rows[first:]]
        counts = any(labels == [str(i + n) for i in range(len(labels))] for n in (0, 1))
        names = ("", *rows[first - 1])
        fits = len(names) == layout.width and set(map(kind_of, names[1:])) == {Kind.WORD}
        if fits and (counts or layout.kinds[0] is Kind.WORD):
            return {first - 1: names}
    full = ((i, layout.fit(row)) for i, row in enumerate(rows if hints.header else []))
    return next(({i: tuple(row)} for i, row in full if row and all(row[1 : layout.filled])), {})


def _best(headers: _Headers, hints: Hints, usual: int | None) -> int | None:
    """The key of the header with most of the wanted names, or else the `usual` one."""
    held = {key: sum(bool(matches(n, row)) for n in hints.names) for key, row in headers.items()}
    return max(headers, key=lambda key: (held[key], key == usual), default=None)


def _is_bare(line: str, layout: Layout) -> bool:
    kinds = [kind_of(cell) for cell in split(line, layout.delimiter) if cell]
    return len(kinds) > 1 and Kind.NUMBER in kinds and Kind.WORD not in kinds


def _is_title(line: str, layout: Layout) -> bool:
    """Whether `line`, above the first certain row, is words or a rule, and no flawed row."""
    cells = split(line, layout.delimiter)
    kinds = [kind_of(cell) for cell in cells]
    words, numbers = kinds.count(Kind.WORD), kinds.count(Kind.NUMBER) + kinds.count(Kind.DAMAGED)
    if words <= layout.kinds.count(Kind.WORD):
        return is_rule(line) or not any(cells) or words == sum(map(bool, cells)) == len(cells)
    if layout.fit(cells) is not None:
        return numbers == 0
    return words > numbers or (words == numbers and kinds[0] is Kind.WORD)


def _refuse_misfit(line: str, place: str, layout: Layout, hints: Hints, row: str | None) -> None:
    """Stop at a line that may be a header of the wrong width: a comment, or one above `row`."""
    cells = [cell for cell in split(line, layout.delimiter) if cell]
    spare = layout.filled - len(cells)
    wanted = hints.names and spare >= -2 and all(matches(name, cells) for name in hints.names)
    delimited = layout.delimiter not in (WHITESPACE, ALIGNED) and len(cells) > 1
    bare = row and not any(" " in cell or kind_of(cell) is Kind.NUMBER for cell in cells)
    if wanted or (bare and (delimited or (spare == 1 and _THOUSANDS.search(row or "")))):
        raise InputError(
            f"{place}: the header has {counted(len(cells), 'name')}, but the rows have "
            f"{counted(layout.filled, 'value')}. Name every column and put quotes around cells "
            "that hold the delimiter, or set header = false if the line is no header."
        )
