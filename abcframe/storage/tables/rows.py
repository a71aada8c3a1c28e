"""Chooses the observed rows, and refuses those that the simulator cannot produce."""

import json
import re
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.protocols import Array
from abcframe.storage.tables.columns import find_column
from abcframe.storage.tables.names import matches
from abcframe.storage.tables.table import Table, counted

Bounds: TypeAlias = Mapping[str, tuple[float, float]]


def selected_rows(table: Table, select: Bounds, aliases: Mapping[str, int]) -> NDArray[np.bool_]:
    """Which rows lie within every bound."""
    keep = np.ones(table.rows, dtype=bool)
    unknown = {}
    for name, (low, high) in select.items():
        if not low <= high:
            raise InputError(
                f"[observed] select: {name} = [{low}, {high}] can hold nothing. Write [low, high]."
            )
        position = find_column(table, name, aliases)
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


def check_ranges(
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
