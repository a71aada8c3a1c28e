"""Summaries: from a data set to a vector of fixed length."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from abcframe import Array, Component, InputError

_MOST_CELLS = 100_000


class Raw(Component):
    """The data themselves, flattened. Every simulation must have the observed size."""

    def bind(self, observed: Array) -> "_Flatten":
        return _Flatten(observed.size)


@dataclass(frozen=True)
class _Flatten:
    size: int

    def __call__(self, data: Array) -> Array:
        return self.batch(data[None]).ravel()

    def batch(self, stack: Array) -> Array:
        if stack[0].size != self.size:
            raise InputError(
                f"[summary]: raw needs the {self.size} numbers of the observed data, but a "
                f"simulation has {stack[0].size}. For catalogues, use binned."
            )
        return stack.reshape(len(stack), -1)


class Binned(Component):
    """The number of a catalogue's rows in each cell of a grid."""

    bins: Annotated[int, Field(ge=1)] | list[Annotated[int, Field(ge=1)]] = 6
    """Bins in every column, or in each. They hold equal shares of the observed rows."""
    edges: list[list[float]] | None = None
    """Each column's bin edges, instead of bins. Rows outside them are not counted."""
    root: bool = True
    """Take the root of the counts, which gives Poisson noise the same size in every cell."""

    @field_validator("edges")
    @classmethod
    def _rising(cls, edges: list[list[float]] | None) -> list[list[float]] | None:
        if any(len(row) < 2 or not np.all(np.diff(row) > 0) for row in edges or ()):
            raise ValueError("each column needs two or more edges that rise.")
        return edges

    def bind(self, observed: Array) -> "_Count":
        columns = observed.reshape(len(observed), -1).T
        bins = [self.bins] * len(columns) if isinstance(self.bins, int) else self.bins
        given: Sequence[int | list[float]] = self.edges or bins
        if len(given) != len(columns) or observed.ndim > 2:
            raise InputError(
                f"{'edges' if self.edges else 'bins'} is for {len(given)} columns, but the "
                f"observed data have shape {observed.shape}. Give one entry for each column."
            )
        edges = [
            _equal_shares(column, entry) if isinstance(entry, int) else np.array(entry)
            for column, entry in zip(columns, given, strict=True)
        ]
        if (cells := prod(len(row) - 1 for row in edges)) > _MOST_CELLS:
            raise InputError(f"the grid has {cells:,} cells, over {_MOST_CELLS:,}. Use fewer bins.")
        return _Count(edges, self.root)


def _equal_shares(column: Array, bins: int) -> Array:
    inner = np.unique(np.quantile(column, np.arange(1, bins) / bins))
    return np.concatenate([[-np.inf], inner, [np.inf]])


@dataclass(frozen=True)
class _Count:
    edges: list[Array]
    root: bool

    def __call__(self, data: Array) -> Array:
        columns = data.reshape(len(data), -1).T
        if len(columns) != len(self.edges):
            raise InputError(
                f"[summary]: a simulation has {len(columns)} columns and the observed data have "
                f"{len(self.edges)}. Pick the same ones with [observed] columns."
            )
        # Each axis has an outer bin at either end, for the rows beyond its edges.
        shape = [len(edges) + 1 for edges in self.edges]
        cells = np.zeros(len(data), np.intp)
        for column, edges in zip(columns, self.edges, strict=True):
            cells = cells * (len(edges) + 1) + (column >= edges[:, None]).sum(
                axis=0, dtype=np.int32
            )
        grid = np.bincount(cells, minlength=prod(shape)).reshape(shape)
        counts = grid[(slice(1, -1),) * len(shape)].ravel().astype(float)
        if np.isnan(data).any():
            counts[:] = np.nan
        return np.sqrt(counts) if self.root else counts
