"""Works out the delimiter and the shape of a text table from a sample of its lines."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from abcframe.errors import InputError
from abcframe.storage.tables.cells import Kind, kind_of
from abcframe.storage.tables.limits import check_size
from abcframe.storage.tables.lines import ALIGNED, WHITESPACE, Lines, split
from abcframe.storage.tables.table import excerpt

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE, ALIGNED)
_SAMPLE_LINES = 40
_SAMPLE_CHARACTERS = 100_000
_PIECES = re.compile(r"[\s;,|]+")
_ONE_COMMA = re.compile(
    r'\s*"?[-+−]?(?:\d+|[1-9]\d?\d?(?:[.’\']\d{3})+(?=,))(?:,\d+)?(?:[eEdD][-+]?\d+)?"?\s*'
)
_OTHER_DELIMITER = re.compile(r'(?:[^"]|"[^"]*")*?(?<=[^,\s]) *[;\t]\s*[^\s,]')


@dataclass(frozen=True)
class Hints:
    """What the caller knows beforehand. It settles what the file leaves open."""

    decimal: str | None = None
    names: Sequence[str] = ()
    """Names that the header is likely to hold."""
    width: int | None = None
    """How many columns are wanted."""
    header: bool | None = None
    table: str | None = None
    """The sheet, array or extension to read, in a file that has several."""


@dataclass(frozen=True)
class Layout:
    """How the rows of a table look."""

    delimiter: str
    kinds: tuple[Kind, ...]
    """What each column mostly holds: numbers, words, or nothing at all."""

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        return len(self.kinds)

    @property
    def filled(self) -> int:
        """The width without the empty cells that trailing delimiters leave."""
        return max((i + 1 for i, k in enumerate(self.kinds) if k is not Kind.MISSING), default=1)

    def fit(self, cells: list[str]) -> list[str] | None:
        """`cells` at the usual width, or None if more than trailing delimiters differ."""
        if any(cells[self.width :]) or len(cells) < self.filled:
            return None
        return cells[: self.width] + [""] * (self.width - len(cells))

    def numeric_cells(self, cells: list[str]) -> list[Kind]:
        """What `cells` hold in the columns of numbers."""
        pairs = zip(cells, self.kinds, strict=False)
        return [kind_of(cell) for cell, kind in pairs if kind is Kind.NUMBER]

    def is_row(self, line: str) -> bool:
        """Whether `line` is beyond doubt a row, though it may lack a value."""
        held = self.numeric_cells(self.fit(split(line, self.delimiter)) or [])
        return set(held) - {Kind.MISSING} == {Kind.NUMBER}


def find_layout(lines: Lines, source: str, hints: Hints) -> Layout | None:
    """The layout that explains `lines` best, or None if they hold no numbers."""
    sample = _sample(lines.texts)
    joined = "".join(sample)
    candidates = [d for d in _DELIMITERS if d in joined or d == WHITESPACE]
    if lines.delimiter:
        candidates = [lines.delimiter]
    elif "," in candidates and (
        all(_OTHER_DELIMITER.match(line) for line in sample if "," in line)
        or _commas_are_decimal(lines, sample, source, hints)
    ):
        candidates.remove(",")
    trials = {}
    for delimiter in candidates:
        check_size(
            source, max(len(line.split(delimiter.strip(" ") or None)) for line in sample), "columns"
        )
        trial = _try(delimiter, sample)
        if trial and (trial[1].width > 1 or delimiter in (WHITESPACE, lines.delimiter)):
            trials[delimiter] = trial
    if not trials:
        return None
    score, layout = max(trials.values(), key=lambda trial: trial[0])
    # Commas and spaces explain `NGC 1,5` equally well, and give different numbers.
    tied = layout.delimiter == "," and WHITESPACE in trials and trials[WHITESPACE][0] == score
    if tied and trials[WHITESPACE][1].width > 1 and not hints.decimal:
        for line in sample:
            for cell in line.split():  # Quotes stay on: a quoted comma is in no doubt.
                if "," in cell and kind_of(cell) is Kind.NUMBER:
                    raise _comma_doubt(lines, line, cell, source)
    return layout


def _sample(texts: list[str]) -> list[str]:
    """The first lines, where a header stands, and as many spread over the rest."""
    count = max(3, min(_SAMPLE_LINES, _SAMPLE_CHARACTERS // len(texts[-1] or " ")))
    rest = range(count, len(texts))
    return texts[:count] + [texts[i] for i in rest[:: len(rest) // count + 1]]


def _try(delimiter: str, sample: list[str]) -> tuple[tuple[int, int, bool], Layout] | None:
    """The layout under `delimiter` with its score, or None if it yields no number.

    A good delimiter gives many rows of one width, leaves no numbers stuck together in a cell,
    and gives the header that width too.
    """
    rows, headers, stuck = [], set(), 0
    for line in sample:
        cells = split(line, delimiter)
        kinds = [kind_of(cell) for cell in cells]
        if Kind.NUMBER in kinds:
            rows.append((cells, kinds))
            stuck += sum(map(_is_stuck, cells))
        else:
            headers.add(len(cells))
    if not rows:
        return None
    # A title with a year in it must not outvote a short table.
    votes: defaultdict[int, float] = defaultdict(float)
    for _, kinds in rows:
        votes[len(kinds)] += 1.25 - kinds.count(Kind.WORD) / len(kinds)
    width = max(votes, key=lambda width: (votes[width], width in headers))
    usual = [row for row in rows if len(row[0]) == width]
    columns = []
    for index in range(width):
        held = [kinds[index] for cells, kinds in usual if cells[index]]
        words = held.count(Kind.WORD) + held.count(Kind.DAMAGED)
        numeric = held.count(Kind.NUMBER) >= max(words, 1)
        columns.append(Kind.NUMBER if numeric else Kind.WORD if held else Kind.MISSING)
    return (len(usual), -stuck, width in headers), Layout(delimiter, tuple(columns))


def _is_stuck(cell: str) -> bool:
    pieces = [] if kind_of(cell) is Kind.NUMBER else _PIECES.split(cell, 8)
    return sum(kind_of(piece) is Kind.NUMBER for piece in pieces) > 1


def _commas_are_decimal(lines: Lines, sample: list[str], source: str, hints: Hints) -> bool:
    """Whether rows such as `1,5` are one number each rather than two."""
    rows = [line for line in sample if line.strip(' "-+−')[:1].isdigit()]
    if not rows or not all(map(_ONE_COMMA.fullmatch, rows)):
        return hints.decimal == "," and not any('"' in line for line in sample)
    paired = next((row for row in rows if "," in row and '"' not in row), None)
    if paired is None:
        return False
    if hints.decimal:
        return hints.decimal == ","
    first = lines.texts.index(rows[0])
    comments = [text for number, text in lines.comments if number < lines.numbers[first]]
    header = lines.texts[first - 1] if first else comments[-1].lstrip("#%!/") if comments else ""
    if len(split(header, ",")) == 2:
        return False
    if first and len(header.split()) == 1:
        return True
    if hints.width in (1, 2):
        return hints.width == 1
    raise _comma_doubt(lines, paired, paired.strip(), source)


def _comma_doubt(lines: Lines, line: str, text: str, source: str) -> InputError:
    return InputError(
        f"{source}, line {lines.numbers[lines.texts.index(line)]}: {excerpt(text)} may be one "
        'number with a decimal comma, or two cells. Set decimal = "," for one or decimal = "." '
        "for two, or add a header line."
    )
