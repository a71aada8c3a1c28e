"""The few numbers of each simulated data set that come back from the workers for `predict`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from abcframe.analysis.curves import condensed, has_order
from abcframe.analysis.samples import MOST_COLUMNS, Bins
from abcframe.analysis.tracks import Tracks, part_statistics
from abcframe.checks.draws import Draws
from abcframe.errors import InputError
from abcframe.model.data.layout import DataLayout, check_maskable, same_order
from abcframe.protocols import Array

_FEWEST_ROWS_OF_A_SAMPLE = 20


@dataclass(frozen=True)
class Sketcher:
    """Each method takes a data set, and gives NaN for one that cannot be compared."""

    observed: Array
    layout: DataLayout

    @cached_property
    def tracks(self) -> Tracks:
        return Tracks.of(self.layout)

    @cached_property
    def _complete(self) -> Any:
        return ~np.isnan(self.observed.reshape(len(self.observed), -1)).any(axis=1)

    @cached_property
    def sample(self) -> Array:
        """The observed rows in which nothing is missing, shape (rows, columns)."""
        return self.rows(self.observed)

    def rows(self, data: Array) -> Array:
        """The same rows of `data`."""
        table = self._table(data)
        return table if self.layout.missing is None else table[self._complete]

    def _table(self, data: Array) -> Array:
        shape = len(self.observed), self.observed[0].size
        check_maskable(data.shape, self.layout)
        table = data.reshape(shape if same_order(data.shape, shape) else (len(data), -1))
        if table.shape[1] != shape[1]:
            raise InputError(
                f"A simulation has {table.shape[1]} columns and the observed data have {shape[1]}, "
                "so they cannot be laid over each other."
            )
        return table

    def is_finite(self, data: Array) -> bool:
        return bool(np.isfinite(self.layout.present(np.asarray(data)[None])).all())

    def curves(self, data: Array) -> Any:
        same = not _ragged(data) and self._table(data).size == self.observed.size
        return self.tracks(data) if same else np.nan

    def statistics(self, data: Array) -> dict[str, float]:
        parts = getattr(data, "parts", None)
        parts = parts or {k: v[0] for k, v in self.layout.by_name(data[None]).items()}
        return part_statistics(parts, self.layout)

    def of_parts(self, data: Array) -> Array:
        return np.array(list(self.statistics(data).values()))

    def pilot(self, data: Array) -> Array:
        """Its length, or -1 if its parts differ; each column's range and order; its curves."""
        length = -1 if _ragged(data) else len(self._table(data))
        whole = data if length == len(self.observed) else np.zeros(self.observed.shape)
        columns = self.rows(whole if length < 0 else data)[:, :MOST_COLUMNS]
        ends = columns.min(0, initial=np.inf), columns.max(0, initial=-np.inf)
        firsts = self.leading(whole).ravel()
        return np.concatenate([[length], *map(np.nan_to_num, ends), firsts, self.tracks(whole)])

    def leading(self, data: Array) -> Array:
        rows = self.rows(data)[:, :MOST_COLUMNS]
        return condensed(rows) if len(rows) else rows


def _ragged(data: Array) -> bool:
    return bool(getattr(data, "ragged", False))


@dataclass(frozen=True)
class Sketch:
    """Stands in for the distance."""

    reads_names: ClassVar[bool] = True
    sketcher: Sketcher
    function: Callable[[Array], Any]

    def __call__(self, data: Array) -> Any:
        return self.function(data) if self.sketcher.is_finite(data) else np.nan


@dataclass(frozen=True)
class Pilot:
    """What the first simulations show of the data's form."""

    sketcher: Sketcher
    lengths: Array
    lows: Array
    highs: Array
    firsts: Array
    points: Array
    curves: Array
    """The values of the tracks, which mean something only if all have the observed length."""

    @classmethod
    def of(cls, draws: Draws, sketcher: Sketcher) -> "Pilot":
        sound = np.isfinite(draws.distances).all(axis=1)
        narrow = sketcher.leading(sketcher.observed)
        cuts = np.cumsum([1, narrow.shape[1], narrow.shape[1], narrow.size])
        lengths, lows, highs, firsts, curves = np.split(draws.distances[sound], cuts, axis=1)
        firsts = firsts.reshape(len(firsts), *narrow.shape)
        return cls(sketcher, lengths, lows, highs, firsts, draws.points[sound], curves)

    @cached_property
    def bins(self) -> tuple[Bins, ...]:
        ends = np.median(self.lows, axis=0), np.median(self.highs, axis=0)
        return tuple(map(Bins.around, self.sketcher.sample.T[:MOST_COLUMNS], *ends))

    def kind(self, asked: str | None) -> str:
        """One of sample, curve and parts."""
        layout, rows = self.sketcher.layout, len(self.sketcher.sample)
        if np.any(self.lengths < 0):
            return "parts"
        if np.any(self.lengths != len(self.sketcher.observed)):
            if asked == "curve":
                raise InputError(
                    '--as curve, or rows = "series": the simulations do not all have the '
                    "data's length."
                )
            return "sample"
        if asked == "sample" and not rows:
            raise InputError("Every row lacks a value, so they cannot be compared as a sample.")
        ordered = layout.index or layout.is_vector or rows < _FEWEST_ROWS_OF_A_SAMPLE
        return asked or ("curve" if ordered or has_order(self.firsts) else "sample")
