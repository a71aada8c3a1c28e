"""Tables of simulations, read in pieces so that a large one takes no more memory than it must."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from abcframe.errors import InputError
from abcframe.protocols import Array, Parameter
from abcframe.storage.tables import Table, parse_table, read_table

_PIECE_BYTES = 8 << 20
_FIRST_LINES = 200
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


class ReferenceTable:
    """A table with a header. Plain text is read in pieces; other formats are read whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._head: list[bytes] = []
        self.first = self._start() or read_table(path)
        """Its first rows, or all of them."""
        if not self.first.names:
            raise InputError(
                f"{path} has no header. Name its columns on the first line: one for each fitted "
                "parameter, and one for each summary."
            )
        self.names = self.first.names

    def most_rows(self) -> int:
        if not self._head:
            return self.first.rows
        return sum(piece.count(b"\n") for piece in self._texts()) + 1

    def pieces(
        self, parameters: Sequence[Parameter], summaries: Sequence[int], gaps: bool = False
    ) -> Iterator[tuple[Array, Array]]:
        """Points (n, d) and the columns at `summaries`, in which a missing value is NaN.

        With `gaps`, every parameter but the first may be missing too.
        """
        places = [self.first.position(parameter.name) for parameter in parameters]
        if not self._head:
            yield _numbers(self.first, parameters, places, summaries, gaps)
            return
        head, before = b"".join(self._head), 0
        for text in self._texts():
            numbers = self._plain(text, parameters, places, summaries, gaps)
            if numbers is None and text.strip():
                table = parse_table(head + text, self._place(before))
                lines = [before + line for line in table.lines or ()]
                table = replace(table, source=str(self.path), lines=lines)
                numbers = (
                    _numbers(table, parameters, places, summaries, gaps) if table.rows else None
                )
            if numbers is not None:
                yield numbers
            before += text.count(b"\n")

    def _start(self) -> Table | None:
        """The first rows of a large table of plain text."""
        packed = self.path.suffix in _OPENERS
        if not self.path.is_file() or self.path.stat().st_size < _PIECE_BYTES / (1 + 9 * packed):
            return None
        try:
            with self._open() as file:
                lines = list(islice(iter(lambda: file.readline(_PIECE_BYTES), b""), _FIRST_LINES))
            table = parse_table(b"".join(lines), str(self.path))
        except (InputError, OSError, EOFError, zlib.error, lzma.LZMAError):
            return None
        if not (table.delimiter and table.names and table.lines) or b"\0" in lines[0]:
            return None
        self._head = lines[: table.lines[0] - 1]
        return table if self._head else None

    def _open(self) -> IO[bytes]:
        file: IO[bytes] = _OPENERS.get(self.path.suffix, open)(self.path, "rb")
        return file

    def _texts(self) -> Iterator[bytes]:
        """What follows the header, in whole lines."""
        try:
            with self._open() as file:
                file.read(sum(map(len, self._head)))
                while text := file.read(_PIECE_BYTES):
                    yield text + file.readline()
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"{self.path} cannot be read ({error}). Copy it again.") from error

    def _place(self, before: int) -> str:
        return f"{self.path} (add {before:,} to a line's number)" if before else str(self.path)

    def _plain(
        self,
        text: bytes,
        parameters: Sequence[Parameter],
        places: Sequence[int],
        summaries: Sequence[int],
        gaps: bool,
    ) -> tuple[Array, Array] | None:
        """NumPy's faster reading of a piece with nothing unusual in it; None for any other."""
        delimiter = self.first.delimiter if self.first.delimiter in (",", ";", "\t") else None
        labels: dict[Any, Any] = {
            place: _positions(parameter).__getitem__
            for parameter, place in zip(parameters, places, strict=True)
            if parameter.domain == "category"
        }
        if gaps:
            labels = dict.fromkeys(places, _number_or_gap) | labels
        try:
            lines = [line for line in text.decode().splitlines() if line] or ["no rows"]
            table = np.loadtxt(
                lines, delimiter=delimiter, comments=None, quotechar='"', converters=labels, ndmin=2
            )
        except ValueError:
            return None
        if table.shape[1] != len(self.names) or not (gaps or np.isfinite(table[:, places]).all()):
            return None
        return table[:, places], table[:, summaries]


def _number_or_gap(cell: str) -> float:
    return np.nan if cell in ("", "NA") else float(cell)


def _numbers(
    table: Table,
    parameters: Sequence[Parameter],
    places: Sequence[int],
    summaries: Sequence[int],
    gaps: bool,
) -> tuple[Array, Array]:
    points = [
        _categories(table, parameter, place, gaps and place != places[0])
        if parameter.domain == "category"
        else (_with_gaps(table, [place]) if gaps else table.values([place]))[:, 0]
        for parameter, place in zip(parameters, places, strict=True)
    ]
    return np.column_stack(points), _with_gaps(table, summaries)


def _with_gaps(table: Table, places: Sequence[int]) -> Array:
    values, unread = table.convert(places)
    for column in np.flatnonzero(unread.any(axis=0)).tolist():
        if (words := unread[:, column] & ~table.missing(places[column])).any():
            raise table.fault(np.flatnonzero(words), places[column])
    return values


def _positions(parameter: Parameter) -> dict[str, float]:
    """A category's position by each way to write it."""
    found: dict[str, float] = {}
    for place, value in enumerate(parameter.values):
        others = [f"'{value}", str(value).upper()] if isinstance(value, bool) else [f"'{value}"]
        others += [repr(float(value)), f"{value:g}"] if type(value) in (int, float) else []
        found = dict.fromkeys(others, float(place)) | found | {str(value): float(place)}
    return found


def _categories(table: Table, parameter: Parameter, place: int, optional: bool) -> Array:
    """A value that the prior lacks gets the position -1, which lies outside its support."""
    if (
        not optional
        and (gaps := table.missing(place)).any()
        and not set(_positions(parameter))
        >= {cell for cell, gap in zip(table.cells(place), gaps, strict=True) if gap}
    ):
        raise table.fault(np.flatnonzero(gaps), place)
    positions = _positions(parameter)
    return np.array([positions.get(cell, -1.0) for cell in table.cells(place)])
