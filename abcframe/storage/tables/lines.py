"""Tells the lines of a text table from its comments, and splits them into cells."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

from abcframe.errors import InputError
from abcframe.storage.tables.cells import SPREADSHEET_ERROR
from abcframe.storage.tables.limits import check_size

WHITESPACE = " "
"""The delimiter that stands for any run of white space."""

ALIGNED = "  "
"""The delimiter that stands for two or more spaces, so that a cell may hold single ones."""

COMMENT_MARKS = "#%!/"
_COMMENT = re.compile(r'[#%!]|//|"#\s')
_OVERFLOWED_CELL = re.compile(r"#{3,}[,;\t]\s*[-+.\d]")
_TRAILING_COMMENT = re.compile(r'("[^"]*")|\s(?:#(?:\s|$|[^\W\d])|//\s|[%!]\s+[^\W\d]).*')
_LATER_VALUE = re.compile(r"[,;\t] *[-+.]?\d")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t]) *"(?:[^"]|"")*+$')
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.I)
_RULE = re.compile(r"[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*")
_LONGEST_CELL = 100


@dataclass
class Lines:
    """The lines of a file that are neither blank nor comments, with their 1-based numbers."""

    texts: list[str] = field(default_factory=list)
    numbers: "array[int]" = field(default_factory=lambda: array("l"))
    comments: list[tuple[int, str]] = field(default_factory=list)
    delimiter: str | None = None
    """What a spreadsheet's `sep=` line declares."""
    notes: list[str] = field(default_factory=list)


def scan(text: str, source: str) -> Lines:
    """Sort the lines of `text`, joining those over which a quoted cell runs."""
    check_size(source, text.count("\n"), "lines")
    every = text.replace("\u200b", "").split("\n")
    check_size(source, max(map(len, every)), "characters in a line")
    lines = Lines()
    numbered = enumerate(every, 1)
    for number, line in numbered:
        bare = line.strip()
        if not bare:
            continue
        if bare[0] in '#%!/"' and _is_comment(bare):
            lines.comments.append((number, bare))
            continue
        if not lines.texts and (declared := _DECLARATION.fullmatch(line.strip(" "))):
            lines.delimiter = declared[1]
            continue
        if "#" in line or "%" in line or "!" in line or "//" in line:
            line = _TRAILING_COMMENT.sub(_unless_cell, line)
        if '"' in line and line.count('"') % 2 and _OPEN_QUOTE.search(line):
            line, last = _close_quote(line, number, numbered, source)
            if not lines.notes:
                lines.notes.append(f"a quoted cell joins lines {number} to {last} into one row")
        lines.texts.append(line)
        lines.numbers.append(number)
    return lines


def is_rule(line: str) -> bool:
    """Whether `line` is a drawn rule, such as the one under a header."""
    return len(line) < 10_000 and not line.strip("-=_+|: \t") and bool(_RULE.fullmatch(line))


def _is_comment(line: str) -> bool:
    """A spreadsheet's #N/A or ##### begins a row with a missing value, not a comment."""
    if SPREADSHEET_ERROR.match(line) or _OVERFLOWED_CELL.match(line):
        return False
    return bool(_COMMENT.match(line))


def _unless_cell(found: re.Match[str]) -> str:
    """Nothing for a trailing comment; the match itself for a mark that is part of a cell."""
    in_text = found.string[found.start() - 1].isalpha() and _LATER_VALUE.search(found[0])
    return found[0] if found[1] or in_text or SPREADSHEET_ERROR.match(found[0], 1) else ""


def _close_quote(
    line: str, number: int, following: Iterator[tuple[int, str]], source: str
) -> tuple[str, int]:
    """`line` joined with the lines up to its closing quote, and the number of the last."""
    for last, text in following:
        line += " " + text
        if line.count('"') % 2 == 0:
            return line, last
        if last - number > _LONGEST_CELL:
            break
    raise InputError(f'{source}, line {number}: a quote (") is never closed. Close or remove it.')


def split(line: str, delimiter: str) -> list[str]:
    """The cells of `line`, without their quotes and the spaces around them."""
    if '"' not in line and "'" not in line:
        if delimiter == WHITESPACE:
            return line.split()
        if delimiter != ALIGNED:
            return list(map(str.strip, line.split(delimiter)))
    if delimiter in (WHITESPACE, ALIGNED):
        line = line.strip()
    cells = []
    for double, single, plain, end in _cell_pattern(delimiter).findall(line):
        cells.append((double.replace('""', '"') or single or plain).strip())
        if not end:
            break
    return cells


@cache
def _cell_pattern(delimiter: str) -> re.Pattern[str]:
    """Matches a cell in double quotes, in single quotes or in none, and what ends it."""
    if delimiter in (WHITESPACE, ALIGNED):
        end, pad = rf"\s{{{len(delimiter)},}}|\t\s*", ""
    else:
        end, pad = re.escape(delimiter), " *+"
    quoted = rf"""{pad}(?:=?"((?:[^"]|"")*+)"|'([^']*+)'){pad}"""
    return re.compile(rf"(?:{quoted}|(.*?))({end}|$)")
