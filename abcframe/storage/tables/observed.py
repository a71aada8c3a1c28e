"""Applies the run file's `[observed]` keys to a table, and matches it to the simulator."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.data.layout import DataLayout, Index
from abcframe.protocols import Array
from abcframe.storage.tables.arrays import from_object
from abcframe.storage.tables.columns import default_columns, given_columns, note_unused
from abcframe.storage.tables.doubts import doubt_first_row, doubt_points
from abcframe.storage.tables.files import load
from abcframe.storage.tables.layout import Hints
from abcframe.storage.tables.rows import (
    Bounds,
    Cuts,
    check_ranges,
    groups,
    index_values,
    selected_rows,
)
from abcframe.storage.tables.table import Table

_IN_MEMORY = "The observed data set"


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
    index: Index | None = None

    @property
    def missing(self) -> NDArray[np.bool_]:
        """Which cells of `data` are missing, and so NaN. None are, unless missing = "mask"."""
        return np.isnan(self.data)

    @property
    def layout(self) -> DataLayout:
        return DataLayout.of(self.data, self.columns, self.index)


class Options(TypedDict, total=False):
    """The keys of `[observed]`, and what the simulator declares. None is the same as left out."""

    columns: Sequence[str | int] | None
    select: Cuts | None
    expected: Sequence[str] | None
    """The simulator's names for its columns, which the result follows in order."""
    ranges: Bounds | None
    """The bounds of the values that the simulator can produce."""
    encoding: str | None
    decimal: str | None
    header: bool | None
    table: str | None
    index: str | int | None
    missing: Literal["error", "mask"] | None


def read_observed(path: Any, **options: Unpack[Options]) -> Observed:
    """The `columns` of the rows within the inclusive bounds in `select`.

    `path` names a file, or is an array, a dictionary of arrays or a data frame.
    """
    return _read(path, None, options)[0]


def read_groups(path: Any, by: str | int, **options: Unpack[Options]) -> dict[str, Observed]:
    """As `read_observed`, but a data set for each value in the column `by`, as it is written."""
    whole, places = _read(path, by, options)
    index = whole.index
    return {
        value: replace(
            whole, data=whole.data[rows], index=index and Index(index.name, index.values[rows])
        )
        for value, rows in places.items()
    }


def _read(
    path: Any, by: str | int | None, options: Options
) -> tuple[Observed, dict[str, NDArray[np.intp]]]:
    if unknown := options.keys() - Options.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if options.get("missing") not in (None, "error", "mask"):
        raise InputError(f'[observed] missing is "error" or "mask", not {options["missing"]!r}.')
    columns, index = options.get("columns"), options.get("index")
    select, expected = options.get("select") or {}, tuple(options.get("expected") or ())
    gaps = options.get("missing") == "mask"
    table = _load(path, by, options)
    if not isinstance(table, Table):
        wants_table = bool(columns or select or expected) or (index, by) != (None, None)
        source = path if isinstance(path, str | os.PathLike) else _IN_MEMORY
        return _whole_array(table, str(source), wants_table, gaps), {}
    notes = list(table.notes)
    if table.delimiter and options.get("header") is None:
        notes += doubt_first_row(table)
    labels = [table.position(column) for column in (index, by) if column is not None]
    if columns is None:
        kept = default_columns(table, expected, notes, labels)
    else:
        kept = given_columns(table, columns, expected, notes)
    notes += note_unused(table, kept, labels)
    if table.delimiter not in (None, "cells") and not table.decimal:
        doubt_points(table, kept)
    keep = selected_rows(table, select, dict(zip(expected, kept, strict=False)), notes)
    data = table.values(kept, keep=keep, gaps=gaps)
    notes += _note_gaps(data, table.source)
    names = expected or (tuple(table.names[i] for i in kept) if table.names else None)
    if (ranges := options.get("ranges")) and names:
        check_ranges(table, data, dict(zip(names, kept, strict=True)), keep, ranges, select)
    axis = None
    if index is not None:
        name = table.names[labels[0]] if table.names else ""
        axis = Index(
            name or "index", index_values(table, labels[0], keep), None if keep.all() else keep
        )
    whole = Observed(data[:, 0] if len(kept) == 1 else data, names, table.rows, tuple(notes), axis)
    return whole, {} if by is None else groups(table, labels[-1], keep)


def _load(path: Any, by: str | int | None, options: Options) -> Table | Array:
    if isinstance(path, str | os.PathLike):
        wanted = options.get("columns") or options.get("expected") or ()
        mentioned = [*(wanted or options.get("select") or ()), options.get("index"), by]
        hints = Hints(
            options.get("decimal"),
            [column for column in mentioned if isinstance(column, str)],
            len(wanted) or None,
            options.get("header"),
            options.get("table"),
        )
        return load(Path(path), options.get("encoding"), hints)
    content = from_object(path, _IN_MEMORY, options.get("index"))
    if not (content.rows * len(content.columns) if isinstance(content, Table) else content.size):
        raise InputError(f"{_IN_MEMORY} is empty. Give at least one number.")
    return content


def _whole_array(data: Array, source: str, wants_table: bool, gaps: bool) -> Observed:
    if wants_table:
        raise InputError(
            f"{source} holds an array of shape {data.shape}, which has no columns to pick, select "
            "on or match to the simulator's. Save it with shape (rows, columns)."
        )
    if (bad := np.isinf(data) if gaps else ~np.isfinite(data)).any():
        index = np.argwhere(bad)[0].tolist()
        raise InputError(f"{source}: the value at {index} is missing or infinite. Fill it in.")
    return Observed(data, None, len(data), tuple(_note_gaps(data, source)))


def _note_gaps(data: Array, source: str) -> list[str]:
    count = np.isnan(data).sum()
    if count == data.size:
        raise InputError(f"{source}: every value is missing. Check `columns` and `select`.")
    return [f"masked {count} of the {data.size} values, which are missing"] if count else []
