"""Chooses the observed rows, and refuses those that the simulator cannot produce."""

import json
import re
from collections.abc import Mapping
from datetime import date
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.data.names import matches
from abcframe.protocols import Array
from abcframe.storage.tables.columns import find_column
from abcframe.storage.tables.dates import DATE_FIX, to_date, to_dates
from abcframe.storage.tables.table import Table, counted, excerpt

Bounds: TypeAlias = Mapping[str, tuple[float, float]]
Cuts: TypeAlias = Mapping[str, tuple[float | date | str, float | date | str]]
"""Bounds that may be dates too, or dates as text."""


def selected_rows(
    table: Table, select: Cuts, aliases: Mapping[str, int], notes: list[str]
) -> NDArray[np.bool_]:
    """Which rows lie within every bound. A missing value lies within none."""
    keep = np.ones(table.rows, dtype=bool)
    unknown = {}
    for name, (low, high) in select.items():
        position = find_column(table, name, aliases)
        values, outside = _cut(table, position, name, low, high)
        unknown[position] = np.isnan(values)
        keep &= ~outside
        if not keep.any():
            raise InputError(
                f"{table.source}: select keeps none of the {counted(table.rows, 'row')}: {name} "
                f"runs from {np.nanmin(values)} to {np.nanmax(values)}, and no row left lies "
                f"in [{low}, {high}]. Widen the bounds."
            )
    for position, unread in unknown.items():
        if (gaps := unread & keep & table.missing(position) if unread.any() else unread).any():
            keep &= ~gaps
            notes.append(
                f"select left out {counted(gaps.sum(), 'row')} with no value in "
                f"{table.label(position)}, from {table.place(int(gaps.argmax()))}"
            )
    # A word is reported, unless another bound rules out its row.
    for position, unread in unknown.items():
        if (unread & keep).any():
            raise _unread(table, position, unread & keep)
    if not keep.any():
        raise InputError(f"{table.source}: select keeps no row that has values. Widen the bounds.")
    if select:
        notes.append(f"select kept {keep.sum()} of {counted(table.rows, 'row')}")
    return keep


def _cut(
    table: Table, position: int, name: str, low: Any, high: Any
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The numbers or dates at `position`, and which of them lie outside the bounds."""
    given = f"[observed] select: {name} = [{low}, {high}]"
    values = _numbers_or_dates(table, position)
    dated = [isinstance(bound, date | str | np.datetime64) for bound in (low, high)]
    if np.isnan(values).all():
        raise _unread(table, position, np.isnan(values), any(dated))
    if values.dtype.kind == "M":
        low = to_date("0001-01-01" if low == -np.inf else str(low))
        high = to_date("9999-12-31" if high == np.inf else str(high))
        if np.isnat(low) or np.isnat(high):
            raise InputError(f"{given} cuts on a column of dates. {DATE_FIX}.")
        # A day as the upper bound includes all of its hours.
        high = (high + np.timedelta64(1, np.datetime_data(high.dtype)[0])) - np.timedelta64(1, "us")  # type: ignore[call-overload]
    elif any(dated):
        raise InputError(f"{given} cuts on a column of numbers. Give two numbers.")
    if not low <= high:
        raise InputError(f"{given} can hold nothing. Write [low, high].")
    return values, (values < low) | (values > high)


def _numbers_or_dates(table: Table, position: int) -> NDArray[Any]:
    if table.is_text(position):
        return to_dates(table.cells(position))
    return table.convert([position])[0][:, 0]


def _unread(
    table: Table, position: int, rows: NDArray[np.bool_], dated: bool = False
) -> InputError:
    """The error for `rows` that hold neither a number nor a date."""
    row = int(rows.argmax())
    cell = table.cells(position)[row]
    dated = dated or bool(re.match(r"\d+[-/.]\w+[-/.]\d", cell))
    if not dated or table.missing(position)[row]:
        return table.fault(np.flatnonzero(rows), position)
    place = f"{table.source}, {table.place(row)}, {table.label(position)}"
    return InputError(f"{place}: {excerpt(cell)} cannot be read as a date. {DATE_FIX}.")


def index_values(table: Table, position: int, keep: NDArray[np.bool_]) -> NDArray[Any]:
    """The numbers or dates that label the rows in `keep`."""
    values = _numbers_or_dates(table, position)
    if (unread := ~np.isfinite(values) & keep).any():
        raise _unread(table, position, unread, dated=values.dtype.kind == "M")
    return values[keep]


def groups(table: Table, position: int, keep: NDArray[np.bool_]) -> dict[str, NDArray[np.intp]]:
    """For each value at `position`, in order of appearance, its places among the rows kept."""
    if (gaps := table.missing(position) & keep).any():
        raise table.fault(np.flatnonzero(gaps), position)
    places: dict[str, list[int]] = {}
    for place, cell in enumerate(compress(table.cells(position), keep)):
        places.setdefault(cell, []).append(place)
    return {value: np.array(rows) for value, rows in places.items()}


def check_ranges(
    table: Table,
    data: Array,
    positions: Mapping[str, int],
    keep: NDArray[np.bool_],
    ranges: Bounds,
    select: Cuts,
) -> None:
    """Refuse rows of `data`, whose columns are `positions`, that the simulator cannot produce."""
    outside = np.zeros(len(data), dtype=bool)
    cuts: dict[str, Any] = dict(select)
    causes = []
    for name, (low, high) in ranges.items():
        if not (found := matches(name, list(positions))):
            continue
        values, position = data[:, found[0]], list(positions.values())[found[0]]
        beyond = (values < low) | (values > high)
        outside |= beyond
        if beyond.any():
            causes.append(f"{beyond.sum()} with {name} outside {_interval(low, high)}")
        # The suggestion narrows a cut that is already there, under the name that it has.
        own = (key for key in select if find_column(table, key, positions) == position)
        key = next(own, name)
        if find_column(table, key, positions) != position:
            key = str(position)
        before = cuts.get(key, (low, high))
        cuts[key] = max(low, before[0]), min(high, before[1])
    if not outside.any():
        return
    first = table.place(int(np.flatnonzero(keep)[outside.argmax()]))
    line = ", ".join(f"{_toml_key(key)} = {_interval(*bounds)}" for key, bounds in cuts.items())
    fix = f"To use the other {(~outside).sum()}, put this under [observed]:\nselect = {{ {line} }}"
    if outside.all():
        fix = f"Check the units and the order of the columns, which is {', '.join(positions)}."
    raise InputError(
        f"{table.source}: the simulator could never produce {outside.sum()} of the "
        f"{counted(len(data), 'row')} ({'; '.join(causes)}; the first is {first}). {fix}"
    )


def _interval(*bounds: Any) -> str:
    return "[" + ", ".join(str(bound).removesuffix(".0") for bound in bounds) + "]"


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
