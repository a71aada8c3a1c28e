"""What the numbers of a data set mean: their names, their index, and which are missing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.data.names import Part, elements, parts_of
from abcframe.model.data.outputs import Unmatched
from abcframe.protocols import Array

Rows: TypeAlias = Literal["series", "sample"]


@dataclass(frozen=True, eq=False)
class Index:
    """What labels the rows: `values` of shape (rows,), which are floats or `datetime64`."""

    name: str
    values: NDArray[Any]
    kept: NDArray[np.bool_] | None = None
    """Which rows of the file these are, if `select` left some out."""

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    def texts(self) -> list[str]:
        if self.dated:
            return list(map(str, self.values))
        return [repr(value).removesuffix(".0") for value in self.values.tolist()]


@dataclass(frozen=True, eq=False)
class DataLayout:
    """That of the observed data, or of their summary. Without a shape, nothing is known yet."""

    shape: tuple[int, ...] | None = None
    columns: tuple[str, ...] | None = None
    """One for each column of a table, or for each number of a vector."""
    index: Index | None = None
    missing: NDArray[np.bool_] | None = None
    """Which cells are left out; None if none is."""

    @classmethod
    def of(
        cls, data: Array, columns: Sequence[str] | None = None, index: Index | None = None
    ) -> Self:
        """For observed `data`, in which NaN is a missing value. Names that say nothing go."""
        if isinstance(data, Unmatched) and data.parts:
            columns = _columns(data.parts, data.shape)
        names, missing = tuple(columns or ()), np.isnan(np.asarray(data))
        widths = (1, len(data)) if data.ndim == 1 else data.shape[1:] * (data.ndim == 2)
        usable = len(set(filter(None, names))) == len(names) and len(names) in widths
        stand_ins = len(names) > 1 and list(names) == default_names(len(names))
        kept = names if names and usable and not stand_ins else None
        return cls(data.shape, kept, index, missing if missing.any() else None)

    def like(self, data: Array) -> "DataLayout":
        """For other data from the same simulator, which are to stand for the observed ones."""
        if self.shape is None or getattr(data, "ragged", False):
            return DataLayout.of(data)
        if data.shape == self.shape:
            return self
        check_maskable(data.shape, self)
        return replace(DataLayout.of(np.asarray(data), self.columns), missing=None)

    @cached_property
    def parts(self) -> dict[str, Part]:
        return parts_of(self.columns or ())

    @cached_property
    def is_vector(self) -> bool:
        """Whether each number has a name, in the place of each column."""
        return self.shape == (len(self.columns or ()),) != (1,)

    @cached_property
    def is_one_row(self) -> bool:
        return self.is_vector or (self.shape or ())[:1] == (1,)

    @cached_property
    def is_ragged(self) -> bool:
        """Whether the data are parts of different shapes, laid end to end."""
        return self.is_vector and any(part.shape for part in self.parts.values())

    @cached_property
    def is_flattened(self) -> bool:
        """Whether some row lacks only some values, so that what is present is no table."""
        return self.missing is not None and bool((self._gaps.any(1) != self._gaps.all(1)).any())

    @cached_property
    def _gaps(self) -> NDArray[np.bool_]:
        assert self.missing is not None
        return self.missing.reshape(len(self.missing), -1)

    @cached_property
    def _present(self) -> NDArray[np.bool_]:
        assert self.missing is not None
        return ~self.missing if self.is_flattened else np.logical_not(self._gaps.all(axis=1))

    def present(self, stack: Array) -> Array:
        """Data sets, along the first axis, without the rows or else the cells that are missing."""
        if self.missing is None:
            return stack
        if stack.shape[1:] != self.shape:
            check_maskable(stack.shape[1:], self)
            stack = stack.reshape(len(stack), *self.missing.shape)
        return stack[:, self._present]

    def _whole(self, stack: Array) -> Array:
        assert self.shape is not None
        whole = np.full((len(stack), *self.shape), np.nan)
        whole[:, self._present] = stack
        return whole

    def as_table(self, stack: Array) -> Array:
        """Undo what `present` did to the columns, with a masked array."""
        if self.missing is None or not self.is_flattened:
            return stack
        whole = self._whole(stack)
        return np.ma.MaskedArray(whole, np.broadcast_to(self.missing, whole.shape).copy())

    def by_name(self, stack: Array) -> dict[str, Array]:
        """Each part of the data sets that `present` returned, without its own missing values."""
        count, width = len(stack), len(self.columns or ())
        table = (stack if self.missing is None else self._whole(stack)).reshape(count, -1, width)
        rows = () if self.is_one_row and table.shape[1] == 1 else table.shape[1:2]
        parts = {}
        for name, (places, shape) in self.parts.items():
            values = table[:, :, places].reshape(count, *rows, *shape)
            if self.missing is not None:
                gaps = self.missing.reshape(-1, width)[:, places].reshape(values.shape[1:])
                values = values[:, ~gaps] if gaps.any() else values
            parts[name] = values
        return parts

    def names(self) -> tuple[str, ...]:
        """A name for each number that is present, in the order of the flattened data."""
        shape = self.shape or (0,)
        if self.is_one_row and self.columns:
            names = list(self.columns)
        elif len(shape) > 2:
            names = elements("x", shape)
        else:
            columns = self.columns or default_names(prod(shape[1:]))
            labels = self.index.texts() if self.index else []
            rows = labels if len(set(labels)) == shape[0] else range(shape[0])
            names = [f"{column}[{row}]" for row in rows for column in columns]
            names = list(columns) if shape[0] == 1 else names
        if self.missing is None:
            return tuple(names)
        return tuple(name for name, gap in zip(names, self.missing.flat, strict=True) if not gap)


def same_order(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether arrays of these shapes hold their numbers in the same places."""
    return first == second or [n for n in first if n != 1] == [n for n in second if n != 1]


def check_maskable(shape: tuple[int, ...], observed: DataLayout) -> None:
    if observed.missing is not None and not same_order(shape, observed.missing.shape):
        raise InputError(
            f"A simulation has shape {shape} and the observed data {observed.shape}, so the same "
            'cells cannot be left out of both, as [observed] missing = "mask" asks. Simulate every '
            "row, the missing ones too. If the rows are a sample, drop the incomplete ones with "
            "`select`."
        )


def default_names(columns: int) -> list[str]:
    """The header that is written for data without names."""
    return ["x"] if columns == 1 else [f"x{i}" for i in range(columns)]


def _columns(parts: Mapping[str, Array], shape: tuple[int, ...]) -> list[str]:
    """The names of the columns of a table of `parts`, or else of all their numbers."""
    if empty := [name for name, values in parts.items() if not values.size]:
        raise InputError(
            f"The observed data have no number in {empty[0]!r}. Give a count in its place."
        )
    first = 0 if len(shape) == 1 and len(parts) > 1 else 1
    return [name for key, values in parts.items() for name in elements(key, values.shape[first:])]
