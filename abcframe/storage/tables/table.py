"""A table whose columns become numbers only when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError, suggest
from abcframe.model.data.names import matches
from abcframe.protocols import Array
from abcframe.storage.tables.cells import (
    DecimalDoubt,
    Kind,
    decimal_mark,
    has_numbers,
    kind_of,
    to_floats,
)

DECIMAL_FIX = 'Set decimal = "," or decimal = "." to say which is the decimal mark.'


def excerpt(text: str) -> str:
    """`text` in quotes, cut to a length that suits a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    """`count` followed by the singular or plural of `noun`."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _is_missing(cell: str) -> bool:
    return kind_of(cell) is Kind.MISSING or cell.lower().lstrip("+-") == "nan"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of equal length, read from `source`."""

    source: str
    rows: int
    columns: tuple[str | Array, ...] = field(repr=False)
    """Each is an array of numbers, or text with a line for each cell."""
    names: tuple[str, ...] | None = None
    lines: Sequence[int] | None = field(default=None, repr=False)
    """The line of the file on which each row stands, where the format has lines."""
    decimal: str | None = None
    notes: tuple[str, ...] = ()
    """What the reader skipped or assumed, as sentences for the user."""
    names_from_comment: bool = False
    """Whether `names` stood in a comment, which may be mere prose."""
    delimiter: str | None = None
    """What stood between the cells, if the reader had to find the header among lines of text."""

    def position(self, column: str | int) -> int:
        """The 0-based position of a column that is given by name or by position."""
        if not isinstance(column, str):
            if not 0 <= column < len(self.columns):
                raise InputError(
                    f"{self.source} has no column {column}: it has "
                    f"{counted(len(self.columns), 'column')}, and positions count from 0."
                )
            return column
        found = matches(column, self.names or ())
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self.source} has more than one column called {column!r}, at positions "
                f"{found}. Rename one, or give the position in `columns`."
            )
        if column.isascii() and column.isdigit():  # A TOML key is always a string.
            return self.position(int(column))
        if self.names is None:
            raise InputError(
                f"{self.source} has no header, so no column is called {column!r}. "
                "Give its position, counting from 0, or add a header line."
            )
        raise InputError(
            f"{self.source} has no column {column!r}. {suggest(column, filter(None, self.names))}"
        )

    def label(self, position: int) -> str:
        """How a message refers to the column at `position`."""
        name = self.names[position] if self.names else ""
        return f"column {excerpt(name) if name else position}"

    def place(self, row: int) -> str:
        """How a message refers to the 0-based `row`."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def is_text(self, position: int) -> bool:
        """Whether the column at `position` holds no number at all."""
        column = self.columns[position]
        return isinstance(column, str) and not has_numbers(column)

    def cells(self, position: int) -> list[str]:
        """The column at `position` as text."""
        column = self.columns[position]
        if isinstance(column, str):
            return column.split("\n")
        return [repr(value).removesuffix(".0") for value in column.tolist()]

    def missing(self, position: int) -> NDArray[np.bool_]:
        """Which cells of the column at `position` are empty, masked or marked as missing."""
        column = self.columns[position]
        if not isinstance(column, str):
            return np.isnan(column)
        return np.array([_is_missing(cell) for cell in column.split("\n")])

    def numbers(self, columns: Sequence[str | int] | None = None, finite: bool = True) -> Array:
        """The values in `columns` (default: all), shape (rows, columns).

        A cell that holds no number is an error. So are NaN and infinity, if `finite`.
        """
        if not self.columns:
            return np.empty((0, len(columns or ())))
        wanted = range(len(self.columns)) if columns is None else columns
        return self.values([self.position(column) for column in wanted], finite=finite)

    def values(
        self,
        positions: Sequence[int],
        finite: bool = True,
        keep: NDArray[np.bool_] | None = None,
        gaps: bool = False,
    ) -> Array:
        """As `numbers`, but only of the rows marked in `keep`: the others may hold anything.

        With `gaps`, a missing value is NaN and no error.
        """
        data, bad = self.convert(positions)
        if finite:
            bad |= ~np.isfinite(data)
        for index in np.flatnonzero(bad.any(axis=0)).tolist() if gaps else ():
            bad[:, index] &= ~self.missing(positions[index])
        if keep is not None:
            bad[~keep] = False
        if bad.any():
            rows = np.flatnonzero(bad.any(axis=1))
            raise self.fault(rows, positions[int(bad[rows[0]].argmax())])
        return data if keep is None else data[keep]

    def convert(self, positions: Sequence[int]) -> tuple[Array, NDArray[np.bool_]]:
        """The values at `positions`, and a mask of the cells that hold none and became NaN."""
        data = np.empty((self.rows, len(positions)))
        bad = np.zeros(data.shape, dtype=bool)
        if self.rows == 0:
            return data, bad
        mark = self.decimal or self._decimal_mark(positions)
        for index, position in enumerate(positions):
            column = self.columns[position]
            if isinstance(column, str):
                data[:, index], unread = to_floats(column, mark)
                bad[unread, index] = True
            else:
                data[:, index] = column
        return data, bad

    def fault(self, rows: NDArray[np.intp], position: int) -> InputError:
        """The error for `rows` that lack a value, the first in the column at `position`."""
        column, row = self.columns[position], int(rows[0])
        cell = column.split("\n", row + 1)[row] if isinstance(column, str) else str(column[row])
        kind = kind_of(cell)
        if _is_missing(cell):
            problem = "the value is missing" + (f" ({excerpt(cell)})" if cell else "")
            fix = "Fill it in or remove the row"
        elif kind is not Kind.NUMBER:
            problem = f"{excerpt(cell)} is not a number"
            fix = "Correct it, leave out the column, or start the line with # if it is not data"
            if row == 0 and self.names and self.delimiter and kind is Kind.WORD:
                fix += ". Units go in [brackets], and a title needs a blank line below it"
        elif np.isinf(to_floats(cell, "," if "," in cell else ".")[0][0]):
            problem, fix = f"{excerpt(cell)} is not finite", "Correct it or remove the row"
        else:
            problem = f"{excerpt(cell)} does not fit the table's decimal mark"
            fix = "Correct it, or set `decimal` to the mark that the file uses"
        if len(self.columns) > 1 and self.is_text(position) and not _is_missing(cell):
            fix = "The column holds no numbers: leave it out of `columns`"
        others = ", ".join(self.place(int(other)) for other in rows[1:6])
        more = f" Also at fault: {others}" if others else ""
        more += f" and {len(rows) - 6} more." if len(rows) > 6 else "." if others else ""
        return InputError(
            f"{self.source}, {self.place(row)}, {self.label(position)}: {problem}. {fix}.{more}"
        )

    def _decimal_mark(self, positions: Sequence[int]) -> str:
        texts = [column if isinstance(column, str) else "" for column in self.columns]
        try:
            return decimal_mark([texts[position] for position in positions])
        except DecimalDoubt as doubt:
            try:  # The columns that are not asked for may settle it.
                return decimal_mark(texts)
            except DecimalDoubt:
                raise InputError(
                    f"{self.source}, {self.place(doubt.row)}, "
                    f"{self.label(positions[doubt.column])}: {doubt.reason}. {DECIMAL_FIX}"
                ) from None
