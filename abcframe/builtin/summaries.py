"""Summaries: from a data set to a vector of fixed length."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import prod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from abcframe import Array, Component, InputError
from abcframe.model.data.agreement import mismatch
from abcframe.model.data.layout import same_order

_MOST_CELLS = 100_000


class Raw(Component):
    """The data themselves, flattened. Every simulation must have the observed shape."""

    def bind(self, observed: Array) -> "_Flatten":
        return _Flatten(observed.shape)


@dataclass(frozen=True)
class _Flatten:
    shape: tuple[int, ...]

    def __call__(self, data: Array) -> Array:
        return self.batch(data[None]).ravel()

    def batch(self, stack: Array) -> Array:
        shape = stack.shape[1:]
        if stack[0].size != prod(self.shape):
            raise InputError(
                f"[summary]: raw needs the {prod(self.shape)} numbers of the observed data, but a "
                f"simulation has {stack[0].size}, in the shapes {self.shape} and {shape}. For a "
                "varying number of rows, use binned."
            )
        if not same_order(shape, self.shape):
            raise mismatch(shape, self.shape, "so raw would compare numbers with the wrong ones")
        return stack.reshape(len(stack), -1)


class Binned(Component):
    """The number of a table's rows in each cell of a grid."""

    bins: Annotated[int, Field(ge=1)] | list[Annotated[int, Field(ge=1)]] = 5
    """Bins in every column, or in each. They hold equal shares of the observed rows."""
    edges: list[list[float]] | None = None
    """Each column's bin edges, instead of bins."""
    smooth: bool = False
    """Count at the cells' corners, sharing each row among them by nearness (cloud in cell)."""
    root: bool = False
    """Take the square root of the counts, which makes Poisson noise equal in every cell."""

    @model_validator(mode="after")
    def _usable_edges(self) -> Self:
        for row in self.edges or ():
            if len(row) < 2 or not all(low < high for low, high in pairwise(row)):
                raise ValueError("edges: each column needs two or more edges that rise.")
            if self.smooth and not np.isfinite(row).all():
                raise ValueError("smooth needs finite edges. Rows beyond them count at the ends.")
        return self

    def bind(self, observed: Array) -> "_Count":
        columns = observed.reshape(len(observed), -1).T
        bins = [self.bins] * len(columns) if isinstance(self.bins, int) else self.bins
        given: Sequence[int | list[float]] = self.edges or bins
        if len(given) != len(columns) or observed.ndim > 2:
            raise InputError(
                f"{'edges' if self.edges else 'bins'} is for {len(given)} columns, but the "
                f"observed data have shape {observed.shape}. Give one entry for each column."
            )
        # Ties can merge bins, so the grid is counted below; but no axis alone may be too long.
        _check_cells(max(entry if isinstance(entry, int) else 0 for entry in given))
        edges = [
            self._equal_shares(column, entry) if isinstance(entry, int) else np.array(entry)
            for column, entry in zip(columns, given, strict=True)
        ]
        _check_cells(prod(len(row) - (not self.smooth) for row in edges))
        return _Count(edges, _at_corners if self.smooth else _in_cells, self.root)

    def _equal_shares(self, column: Array, bins: int) -> Array:
        edges = np.quantile(column, np.linspace(0, 1, bins + 1))
        if not self.smooth:
            edges[[0, -1]] = -np.inf, np.inf
        elif edges[0] == edges[-1]:
            raise InputError("smooth cannot place bins in a column of one value. Give edges.")
        return np.unique(edges)


def _check_cells(cells: int) -> None:
    if cells > _MOST_CELLS:
        count = f"{cells:,}" if cells < 10**30 else "countless"
        raise InputError(f"the grid has {count} cells, over {_MOST_CELLS:,}. Use fewer bins.")


@dataclass(frozen=True)
class _Count:
    edges: list[Array]
    counter: Callable[[Array, list[Array]], Array]
    root: bool

    def __call__(self, data: Array) -> Array:
        columns = data.reshape(len(data), -1).T
        if len(columns) != len(self.edges):
            raise InputError(
                f"[summary]: a simulation has {len(columns)} columns and the observed data have "
                f"{len(self.edges)}. Pick the same ones with [observed] columns."
            )
        if np.isnan(data).any():
            return self.counter(columns[:, :0], self.edges) * np.nan
        counts = self.counter(columns, self.edges)
        return np.sqrt(counts) if self.root else counts


def _in_cells(columns: Array, edges: list[Array]) -> Array:
    # Each axis has an outer bin at either end, for the rows beyond its edges.
    shape = [len(row) + 1 for row in edges]
    cells = np.zeros(columns.shape[1], np.intp)
    for column, row, size in zip(columns, edges, shape, strict=True):
        cells = cells * size + (column >= row[:, None]).sum(axis=0, dtype=np.int32)
    grid = np.bincount(cells, minlength=prod(shape)).reshape(shape)
    return grid[(slice(1, -1),) * len(shape)].ravel().astype(float)


def _at_corners(columns: Array, edges: list[Array]) -> Array:
    corners, shares = np.zeros((1, columns.shape[1]), np.intp), np.ones((1, columns.shape[1]))
    for column, row in zip(columns, edges, strict=True):
        place = np.interp(column, row, np.arange(len(row)))
        below = np.minimum(place.astype(np.intp), len(row) - 2)
        corners, upper = corners * len(row) + below, shares * (place - below)
        corners, shares = np.vstack([corners, corners + 1]), np.vstack([shares - upper, upper])
    return np.bincount(corners.ravel(), shares.ravel(), prod(map(len, edges))).astype(float)
