"""Applies the run file's `[observed]` keys to a table, and matches it to the simulator."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.tables.files import load
from abcframe.storage.tables.layout import Hints
from abcframe.storage.tables.names import matches
from abcframe.storage.tables.table import Table, counted

Bounds: TypeAlias = Mapping[str, tuple[float, float]]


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
    named = [column for column in columns or expected if isinstance(column, str)]
    table = load(path, encoding, Hints(decimal, named, len(columns or expected) or None))
    if not isinstance(table, Table):
        return _whole_array(table, path, bool(columns or select or expected))
    notes = list(table.notes)
    kept = (
        _given(table, columns, expected, notes)
        if columns is not None
        else _default(table, expected, notes)
    )
    aliases = dict(zip(expected, kept, strict=False))
    keep = _selected(table, select, aliases)
    if select:
        notes.append(f"select kept {keep.sum()} of {counted(table.rows, 'row')}")
    data = table.values(kept, keep=keep)
    names = expected or (tuple(table.names[i] for i in kept) if table.names else None)
    if ranges and names:
        _check_ranges(table, data, dict(zip(names, kept, strict=True)), keep, ranges, select)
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


def _default(table: Table, expected: tuple[str, ...], notes: list[str]) -> list[int]:
    """The positions to keep without `columns`: the simulator's by name, or all with numbers."""
    found = [name for name in expected if matches(name, table.names or ())]
    if expected and len(found) == len(expected):
        kept = [table.position(name) for name in expected]
        _note_unused(table, kept, notes)
        return kept
    kept = [
        i for i in range(len(table.columns)) if not table.is_text(i) and not _is_index(table, i)
    ]
    if not kept:
        raise InputError(
            f"{table.source} has no column of numbers. Check that it is the right file."
        )
    _note_unused(table, kept, notes)
    if not expected:
        return kept
    wanted = ", ".join(expected)
    # A comment with none of the names may be prose, and one column cannot be out of order.
    if (
        table.names
        and (found or not table.names_from_comment)
        and len(table.columns) > 1
        and (len(kept), len(expected)) != (1, 1)
    ):
        absent = ", ".join(repr(name) for name in expected if name not in found)
        raise InputError(
            f"{table.source} has no column {absent}, which the simulator returns; its header has "
            f"{_listed(table.names)}. Rename them, or set `columns` under [observed] to the "
            f"file's names for {wanted}, in that order."
        )
    if len(kept) != len(expected):
        mend = "Check that it is the right file, with one row per object."
        if len(kept) > len(expected):
            mend = (
                f"Say which they are under [observed], such as columns = {kept[: len(expected)]}."
            )
        raise InputError(
            f"{table.source} has {counted(len(kept), 'column')} of numbers, but the simulator "
            f"returns {len(expected)}: {wanted}. {mend}"
        )
    if table.names:
        notes.append(
            f"took the columns headed {_listed([table.names[i] for i in kept])} as {wanted}"
        )
    return kept


def _given(
    table: Table, columns: Sequence[str | int], expected: tuple[str, ...], notes: list[str]
) -> list[int]:
    """The positions of `columns`, in the simulator's order where their names tell it."""
    if not columns:
        raise InputError("[observed] columns is empty. List some, or leave the key out.")
    aliases = {}
    if table.names is None and len(table.columns) == len(expected):
        aliases = {name: index for index, name in enumerate(expected)}
    kept = [_position(table, column, aliases) for column in columns]
    if repeated := [position for position in kept if kept.count(position) > 1]:
        raise InputError(f"[observed] columns lists {table.label(repeated[0])} twice. Remove one.")
    if expected and len(kept) != len(expected):
        raise InputError(
            f"[observed] columns picks {counted(len(kept), 'column')}, but the simulator returns "
            f"{len(expected)}: {', '.join(expected)}. List one for each, in that order."
        )
    # A column that bears one of the simulator's names takes that place; the rest keep their order.
    titles = [table.names[p] if table.names else str(c) for p, c in zip(kept, columns, strict=True)]
    places = {name: kept[hit[0]] for name in expected if len(hit := matches(name, titles)) == 1}
    if places and len(set(places.values())) == len(places):
        rest = (position for position in kept if position not in places.values())
        ordered = [places[name] if name in places else next(rest) for name in expected]
        if ordered != kept:
            notes.append(f"put the columns in the simulator's order: {', '.join(expected)}")
        kept = ordered
    _note_unused(table, kept, notes)
    return kept


def _is_index(table: Table, position: int) -> bool:
    """Whether this is the nameless first column of row numbers that data frames write."""
    if position or not table.names or table.names[0] or len(table.columns) == 1:
        return False
    column = table.columns[0]
    return isinstance(column, str) and column.replace("\n", "").isdigit()


def _note_unused(table: Table, kept: list[int], notes: list[str]) -> None:
    if unused := sorted(set(range(len(table.columns))) - set(kept)):
        labels = [table.label(i) + (" (text)" if table.is_text(i) else "") for i in unused[:8]]
        more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
        notes.append(
            f"kept {len(kept)} of {len(table.columns)} columns, leaving out {', '.join(labels)}{more}"
        )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")


def _position(table: Table, column: str | int, aliases: Mapping[str, int]) -> int:
    """The position of a column that may go by the simulator's name for it."""
    foreign = isinstance(column, str) and column not in (table.names or ())
    if foreign and (found := matches(str(column), list(aliases))):
        return list(aliases.values())[found[0]]
    return table.position(column)


def _selected(table: Table, select: Bounds, aliases: Mapping[str, int]) -> NDArray[np.bool_]:
    """Which rows lie within every bound."""
    keep = np.ones(table.rows, dtype=bool)
    unknown = {}
    for name, (low, high) in select.items():
        if not low <= high:
            raise InputError(
                f"[observed] select: {name} = [{low}, {high}] can hold nothing. Write [low, high]."
            )
        position = _position(table, name, aliases)
        values = table.convert([position])[0][:, 0]
        unknown[position] = np.isnan(values)
        if unknown[position].all():
            raise table.fault(np.arange(table.rows), position)
        keep &= ~((values < low) | (values > high))
        if not keep.any():
            raise InputError(
                f"{table.source}: select keeps none of the {counted(table.rows, 'row')}: {name} "
                f"runs from {np.nanmin(values):g} to {np.nanmax(values):g}, and no row left lies "
                f"in [{low:g}, {high:g}]. Widen the bounds."
            )
    # A row with no value to select on is reported, unless another bound rules it out.
    for position, missing in unknown.items():
        if (missing & keep).any():
            raise table.fault(np.flatnonzero(missing & keep), position)
    return keep


def _check_ranges(
    table: Table,
    data: Array,
    positions: Mapping[str, int],
    keep: NDArray[np.bool_],
    ranges: Bounds,
    select: Bounds,
) -> None:
    """Refuse rows of `data`, whose columns are `positions`, that the simulator cannot produce."""
    outside = np.zeros(len(data), dtype=bool)
    cuts, causes = dict(select), []
    for name, (low, high) in ranges.items():
        if not (found := matches(name, list(positions))):
            continue
        values, position = data[:, found[0]], list(positions.values())[found[0]]
        beyond = (values < low) | (values > high)
        outside |= beyond
        if beyond.any():
            causes.append(f"{beyond.sum()} with {name} outside {_interval(low, high)}")
        # The suggestion narrows a cut that is already there, under the name that it has.
        own = (key for key in select if _position(table, key, positions) == position)
        key = next(own, name)
        if _position(table, key, positions) != position:
            key = str(position)
        before = cuts.get(key, (low, high))
        cuts[key] = max(low, before[0]), min(high, before[1])
    if not outside.any():
        return
    first = table.place(int(np.flatnonzero(keep)[outside.argmax()]))
    line = ", ".join(f"{_toml_key(key)} = {_interval(*bounds)}" for key, bounds in cuts.items())
    mend = f"To use the other {(~outside).sum()}, put this under [observed]:\nselect = {{ {line} }}"
    if outside.all():
        mend = f"Check the units and the order of the columns, which is {', '.join(positions)}."
    raise InputError(
        f"{table.source}: the simulator could never produce {outside.sum()} of the "
        f"{counted(len(data), 'row')} ({'; '.join(causes)}; the first is {first}). {mend}"
    )


def _interval(low: float, high: float) -> str:
    return "[" + ", ".join(repr(float(bound)).removesuffix(".0") for bound in (low, high)) + "]"


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
