"""Puts each number of a named output where the observed data have the number of that name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.data.index import labels_of, rows_at
from abcframe.model.data.layout import DataLayout
from abcframe.model.data.names import Part, listed, paired
from abcframe.model.data.outputs import Fields, Unmatched, as_data, fields_of, numbers
from abcframe.protocols import Array

_Plan = list[tuple[str, str, Part]]
"""For each observed part: its name, the output's name for it, and its columns."""


@dataclass(frozen=True)
class Matcher:
    """Turns what `source` returns into data sets in the `observed` layout."""

    observed: DataLayout = field(default_factory=DataLayout)
    source: str = "The simulator"
    index: str | None = None
    """The output that labels the rows, for as long as there is no observed layout."""
    _plans: dict[tuple[str, ...], _Plan | None] = field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plans": {}}

    def __call__(self, result: Any) -> Array:
        """One data set."""
        if (fields := fields_of(result)) is None:
            data = as_data(result, self.source)
            return data if self.observed.index is None else self.selected(data[None])[0]
        if not fields.values:
            return np.empty(0)
        if (plan := self._plan(fields)) is None:
            return self._unmatched(fields, result)
        stacked = {name: self._numbers(fields, key)[None] for name, key, _ in plan}
        stacked = self._aligned(stacked, fields)
        if (stack := self._joined(stacked, plan, fields.positional)) is not None:
            return np.asarray(stack[0])
        parts = {name: values[0] for name, values in stacked.items()}
        return Unmatched.of(_end_to_end(parts), parts, ragged=True)

    def batch(self, fields: Fields, n: int) -> Array | list[Array]:
        """The `n` data sets that lie along the first axis of each of `fields`."""
        plan = self._plan(fields)
        name = self.observed.index.name if self.observed.index else self.index
        labels = labels_of(fields, name) if name else None
        keys = [key for _, key, _ in plan] if plan else [k for k in fields.values if k != name]
        for key in keys:
            value = fields.values[key]
            shape = (len(value),) if isinstance(value, Sequence) else np.shape(value)
            if shape[:1] != (n,):
                raise InputError(
                    f"{self.source} returned {key!r} with shape {shape} for a batch of {n}. With "
                    "`batch`, each output has one element per draw along its first axis."
                )
        shared = labels is None or labels.ndim == 1
        if plan and shared and not any(_uneven(fields.values[key]) for key in keys):
            stacked = {name: self._numbers(fields, key) for name, key, _ in plan}
            if (stack := self._joined(self._aligned(stacked, fields), plan, False)) is not None:
                return stack
        columns = {key: list(fields.values[key]) for key in keys}
        if name and labels is not None:
            columns[name] = [labels] * n if shared else list(labels)
        return [self({key: values[i] for key, values in columns.items()}) for i in range(n)]

    def selected(self, stack: Array) -> Array:
        """Data sets that have a row for each of the file's, cut as `select` cut the file."""
        kept = self.observed.index.kept if self.observed.index else None
        return stack[:, kept] if kept is not None and stack.shape[1:2] == kept.shape else stack

    def _numbers(self, fields: Fields, key: str) -> Array:
        value = fields.values[key]
        if getattr(getattr(value, "dtype", None), "kind", "f") in "MmSU":
            value = "text or dates"
        try:
            return numbers(value, self.source)
        except InputError as error:
            raise InputError(f"In the output {key!r}: {error}") from None

    def _plan(self, fields: Fields) -> _Plan | None:
        """None if the observed data have no names to match these to."""
        offered = tuple(fields.values)
        if offered not in self._plans:
            self._plans[offered] = self._planned(offered, fields)
        return self._plans[offered]

    def _planned(self, offered: tuple[str, ...], fields: Fields) -> _Plan | None:
        observed = self.observed
        if not observed.columns:
            return None
        parts: dict[str, Part] = {}
        for name, part in observed.parts.items():
            literal = {observed.columns[place]: Part([place], ()) for place in part.places}
            parts |= literal if literal.keys() <= set(offered) else {name: part}
        pairs = paired(list(parts), offered)
        if len(pairs) == len(parts):
            return [(name, pairs[name], part) for name, part in parts.items()]
        values = [key for key in offered if not observed.index or key != observed.index.name]
        axes = [np.ndim(fields.values[key]) for key in values] if fields.positional else []
        titled = len(axes) == 1 and (len(parts) == 1 or axes[0] > 1 or observed.is_one_row)
        statistics = len(parts) == 1 and observed.shape == (len(axes),) and not any(axes)
        if titled or statistics:  # either is a plain array, and so is one column of the data
            return None
        lacking = [name for name in parts if name not in pairs]
        raise InputError(
            f"{self.source} returned {listed(offered)}, and the observed data have "
            f"{listed(parts)}. Outputs are matched by name, and nothing matches {listed(lacking)}. "
            "Rename one side; or under [observed], leave it out of `columns` or name it as `index`."
        )

    def _aligned(self, parts: dict[str, Array], fields: Fields) -> dict[str, Array]:
        """With the rows that the observed index has, if the output labels its own."""
        index = self.observed.index
        if index is None:
            return parts
        labels = labels_of(fields, index.name, index.dated)
        if labels is None or (labels.dtype.kind == "M") != index.dated:
            return {name: self.selected(stack) for name, stack in parts.items()}
        if (rows := rows_at(labels, index)) is None:
            return parts
        return {k: v[:, rows] if v.shape[1:2] == labels.shape else v for k, v in parts.items()}

    def _joined(self, parts: dict[str, Array], plan: _Plan, positional: bool) -> Array | None:
        """The stacks of `parts` as one stack of data sets; None if their lengths do not allow."""
        observed, first = self.observed, parts[plan[0][0]]
        n, width = len(first), len(observed.columns or ())
        if observed.is_one_row and all(_fits(parts[name].shape[1:], p) for name, _, p in plan):
            row = np.empty((n, width))
            for name, _, part in plan:
                row[:, part.places] = parts[name].reshape(n, -1)
            vector = observed.is_vector or width == 1 or (positional and first.ndim == 1)
            return row if vector else row[:, None]
        if observed.is_vector:
            return None
        if observed.missing is not None:
            gaps = observed.missing.reshape(-1, width)
            parts = {name: _padded(parts[name], gaps[:, p.places[0]]) for name, _, p in plan}
        shapes = [parts[name].shape[1:] or (1,) for name, _, _ in plan]
        rows = shapes[0][0]
        if not all(s[0] == rows and _fits(s[1:], p[2]) for s, p in zip(shapes, plan, strict=True)):
            return None
        table = np.empty((n, rows, width))
        for name, _, part in plan:
            if part.shape:
                table[:, :, part.places] = parts[name].reshape(n, rows, len(part.places))
            else:
                table[:, :, part.places[0]] = parts[name].reshape(n, rows)
        return table[:, :, 0] if width == 1 else table

    def _unmatched(self, fields: Fields, result: Any) -> Array:
        """In the output's own order."""
        observed = self.observed
        name = observed.index.name if observed.index else self.index
        labels = labels_of(fields, name) if name else None
        parts = {key: self._numbers(fields, key) for key in fields.values if key != name}
        if observed.shape is not None and len(parts) > 1 and not fields.positional:
            raise InputError(
                f"{self.source} returned {listed(parts)}, but the observed data, of shape "
                f"{observed.shape}, have no names to match them to. Give the data a header with "
                "these names, or return a plain array."
            )
        stacked = self._aligned({key: values[None] for key, values in parts.items()}, fields)
        parts = {key: values[0] for key, values in stacked.items()}
        arrays, plain = list(parts.values()), fields.positional or observed.shape is not None
        if plain and len(arrays) == 1 and arrays[0].ndim > 1:
            return as_data(arrays[0])
        data = _side_by_side(parts)
        if fields.positional and labels is None and observed.index is None:
            whole = as_data(result, self.source)
            if not np.array_equal(whole, data, equal_nan=True):  # its names run down the rows
                return whole
        return Unmatched.of(data, parts, labels)


def _fits(shape: tuple[int, ...], part: Part) -> bool:
    """Whether an array of `shape` fills `part`. Columns numbered in a row take any shape."""
    if len(part.shape) > 1:
        return shape == part.shape or shape == (1, *part.shape)
    return prod(shape) == len(part.places)


def _uneven(value: Any) -> bool:
    """Whether the draws of a batch may differ in length."""
    return isinstance(value, Sequence) or getattr(value, "dtype", None) == np.dtype(object)


def _padded(stack: Array, gaps: NDArray[np.bool_]) -> Array:
    """A part that has just the values that are present, spread over all rows."""
    stack = stack[:, None] if stack.ndim == 1 else stack
    if stack.shape[1] == len(gaps) or stack.shape[1] != len(gaps) - gaps.sum():
        return stack
    whole = np.full((len(stack), len(gaps), *stack.shape[2:]), np.nan)
    whole[:, ~gaps] = stack
    return whole


def _end_to_end(parts: Mapping[str, Array]) -> Array:
    return np.concatenate([np.empty(0), *(values.ravel() for values in parts.values())])


def _side_by_side(parts: Mapping[str, Array]) -> Array:
    """A table if the parts are equally long, and else a vector."""
    lengths = {values.shape[:1] for values in parts.values()}
    if len(lengths) != 1 or lengths == {()}:
        return _end_to_end(parts)
    columns = [values.reshape(len(values), prod(values.shape[1:])) for values in parts.values()]
    return as_data(np.hstack(columns))
