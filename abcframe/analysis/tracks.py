"""Splits data in which each position has its own meaning into series and single statistics."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import ceil, prod
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abcframe.analysis.samples import MOST_COLUMNS
from abcframe.model.data.layout import DataLayout, default_names
from abcframe.protocols import Array

_MOST_NUMBERS = 4000


@dataclass(frozen=True, eq=False)
class Track:
    """One series, or one statistic. A long series is averaged in blocks."""

    name: str
    cells: NDArray[np.intp]
    """(positions, block): the places in the flattened data that each position averages."""
    present: NDArray[np.bool_]
    """Which of `cells` are not missing."""
    x: NDArray[Any] | None
    """The index at each position, if there is one."""
    is_statistic: bool = False

    @cached_property
    def used(self) -> NDArray[np.bool_]:
        """The positions that have a value."""
        return np.asarray(self.present.any(axis=1))

    def __call__(self, flat: Array) -> Array:
        present = self.present[self.used]
        sums = np.where(present, flat[self.cells[self.used]], 0.0).sum(axis=1)
        means: Array = sums / present.sum(axis=1)
        return means


@dataclass(frozen=True)
class Tracks:
    """Reduces a data set of the observed shape to the values of each track, end to end."""

    tracks: tuple[Track, ...]

    @classmethod
    def of(cls, layout: DataLayout) -> Self:
        """A track for each column or named part. A wide table is read row by row, as one."""
        assert layout.shape is not None
        size = prod(layout.shape)
        block, x = ceil(size / _MOST_NUMBERS), None
        table = np.arange(size).reshape(layout.shape[0], -1)
        pieces: dict[str, NDArray[np.intp]] = {"value": table.ravel()}
        if layout.is_one_row and layout.columns:
            pieces = {name: np.array(part.places) for name, part in layout.parts.items()}
        elif len(table) > 1 and (table.shape[1] <= MOST_COLUMNS or layout.index):
            names = layout.columns or default_names(table.shape[1])
            pieces = dict(zip(names, table.T, strict=True)) if names != ["x"] else pieces
            if layout.index:
                order = np.argsort(layout.index.values, kind="stable")
                pieces = {name: places[order] for name, places in pieces.items()}
                x = layout.index.values[order]
        present = np.ones(size, bool) if layout.missing is None else ~layout.missing.ravel()
        tracks = []
        for name, places in pieces.items():
            step = min(block, max(len(places) // 2, 1))
            cells = places[: len(places) // step * step].reshape(-1, step)
            middles = None if x is None else x[step // 2 :: step][: len(cells)]
            tracks.append(Track(name, cells, present[cells], middles, len(places) == 1))
        return cls(tuple(track for track in tracks if track.used.any()))

    def __call__(self, data: Array) -> Array:
        return np.concatenate([track(data.ravel()) for track in self.tracks])

    def split(self, sketches: Array) -> list[Array]:
        """The values of each track, shape (data sets, positions used)."""
        ends = np.cumsum([track.used.sum() for track in self.tracks])
        return np.split(sketches, ends[:-1], axis=1)


def part_statistics(parts: Mapping[str, Array], layout: DataLayout) -> dict[str, float]:
    """Single numbers for parts whose lengths vary, so that they have no positions to compare."""
    found = {}
    for name, values in parts.items():
        if layout.is_one_row and not layout.parts[name].shape:
            found[name] = float(values.mean()) if values.size else np.nan
        else:
            filled = values if values.size else np.zeros(1)
            found[f"length of {name}"] = float(len(np.atleast_1d(values)))
            found[f"mean of {name}"] = float(filled.mean())
            found[f"standard deviation of {name}"] = float(filled.std())
    return found
