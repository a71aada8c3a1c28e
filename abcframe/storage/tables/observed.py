"""Applies the run file's `[observed]` keys to a table, and matches it to the simulator."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.tables.columns import default_columns, given_columns, note_unused
from abcframe.storage.tables.files import load
from abcframe.storage.tables.layout import Hints
from abcframe.storage.tables.rows import Bounds, check_ranges, selected_rows
from abcframe.storage.tables.table import Table, counted


@dataclass(frozen=True, eq=False)
class Observed:
    """The observed data as a run uses them."""

    data: Array
    """Shape (rows,) for one column, else (rows, columns), or that of an array of more axes."""
    columns: tuple[str, ...] | None
    """The simulator's names for the columns, or else the file's."""
    rows_read: int
    """How many rows the file has, before `select`."""
    notes: tuple[str, ...]
    """What was skipped, left out or assumed, as sentences for the user."""


def read_observed(
    path: Path,
    *,
    columns: Sequence[str | int] | None = None,
    select: Bounds | None = None,
    expected: Sequence[str] | None = None,
    ranges: Bounds | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Observed:
    """The `columns` of the rows within the inclusive bounds in `select`.

    `expected` names the simulator's columns, which the result follows in order, and `ranges`
    bounds the values that it can produce.
    """
    select, expected = select or {}, tuple(expected or ())
    named = [column for column in columns or expected or select if isinstance(column, str)]
    table = load(path, encoding, Hints(decimal, named, len(columns or expected) or None))
    if not isinstance(table, Table):
        return _whole_array(table, path, bool(columns or select or expected))
    notes = [*table.notes, *_numbered_header(table)]
    if columns is None:
        kept = default_columns(table, expected, notes)
    else:
        kept = given_columns(table, columns, expected, notes)
    notes += note_unused(table, kept)
    aliases = dict(zip(expected, kept, strict=False))
    keep = selected_rows(table, select, aliases)
    if select:
        notes.append(f"select kept {keep.sum()} of {counted(table.rows, 'row')}")
    data = table.values(kept, keep=keep)
    names = expected or (tuple(table.names[i] for i in kept) if table.names else None)
    if ranges and names:
        check_ranges(table, data, dict(zip(names, kept, strict=True)), keep, ranges, select)
    return Observed(data[:, 0] if len(kept) == 1 else data, names, table.rows, tuple(notes))


def _whole_array(data: Array, path: Path, wants_table: bool) -> Observed:
    if wants_table:
        raise InputError(
            f"{path} holds an array of shape {data.shape}, which has no columns to pick, select "
            "on or match to the simulator's. Save it with shape (rows, columns)."
        )
    if not np.isfinite(data).all():
        index = np.argwhere(~np.isfinite(data))[0].tolist()
        raise InputError(f"{path}: the value at {index} is missing or infinite. Fill it in.")
    return Observed(data, None, len(data), ())


def _numbered_header(table: Table) -> list[str]:
    """Refuse, or for one column note, a first row 0, 1, … above nothing but decimal fractions.

    That is how a data frame without column names writes its header.
    """
    if (table.names and not table.names_from_comment) or table.rows < 3:
        return []
    for position, column in enumerate(table.columns):
        if not isinstance(column, str) or not column.startswith(f"{position}\n"):
            return []
        if column.count(".") < table.rows - 1:
            return []
    if len(table.columns) == 1:
        return [f"took the 0 on {table.place(0)} as a value: remove it if it is a header"]
    raise InputError(
        f"{table.source}, {table.place(0)}: 0, 1, ... may be a header that numbers the columns, or "
        "a row. Remove it if it is a header; write its 0 as 0.0 if it is a row."
    )
