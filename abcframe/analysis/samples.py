"""Data whose rows have no order, such as measured objects: histograms, moments and correlations."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.stats import rankdata

from abcframe.analysis.discrepancy import Discrepancy
from abcframe.protocols import Array

MOST_COLUMNS = 12
_MOMENTS = ("mean", "standard deviation", "skewness", "kurtosis")
_MOST_WHOLE_BINS = 40


@dataclass(frozen=True)
class Bins:
    """The edges of one column's histogram."""

    edges: Array
    logarithmic: bool = False

    @classmethod
    def around(cls, observed: Array, low: float, high: float) -> "Bins":
        """Bins that hold an observed column, and reach at least from `low` to `high`."""
        low, high = min(low, observed.min()), max(high, observed.max())
        count = int(np.clip(np.sqrt(len(observed)), 6, 25))
        if np.all(observed == np.rint(observed)) and high < 2**52 and low > -(2**52):
            step = (high - low) // _MOST_WHOLE_BINS + 1
            if step == 1 or high - low < 10 * _MOST_WHOLE_BINS:
                return cls(np.arange(np.floor(low) - 0.5, high + step, step))
        if low > 0 and high > 5 * low and np.median(observed) - low < 0.15 * (high - low):
            return cls(np.geomspace(low, high, count + 1), logarithmic=True)
        room = 0.0 if high > low else 0.1 * abs(low) or 1.0
        return cls(np.linspace(low - room, high + room, count + 1))


@dataclass(frozen=True)
class SampleSketch:
    """Reduces a table (rows, columns) of any length to the same few numbers."""

    bins: tuple[Bins, ...]

    def __call__(self, table: Array) -> Array:
        """The number of rows, each column's moments and counts, and the rank correlations."""
        table = table[:, : len(self.bins)]
        parts: list[Sequence[float] | Array] = [[len(table)]]
        for column, bins in zip(table.T, self.bins, strict=True):
            mean, std = column.mean(), column.std()
            scores = (column - mean) / (std or 1.0)
            parts.append([mean, std, np.mean(scores**3), np.mean(scores**4)])
            parts.append([np.sum(column < bins.edges[0]), *np.histogram(column, bins.edges)[0]])
        if len(self.bins) > 1:
            ranks = rankdata(table, axis=0) - (len(table) + 1) / 2
            ranks /= np.maximum(np.linalg.norm(ranks, axis=0), 1e-300)
            parts.append((ranks.T @ ranks)[np.triu_indices(len(self.bins), 1)])
        return np.concatenate(parts)

    def counts(self, sketches: Array) -> list[Array]:
        """The histograms of each column, shape (data sets, bins)."""
        return [block[:, len(_MOMENTS) + 1 :] for block in self._blocks(sketches)[1:-1]]

    def discrepancies(self, sketches: Array, names: Sequence[str]) -> list[Discrepancy]:
        """From one sketch a row, the observed one first. That of an empty data set is all 0."""
        rows, *columns, correlations = self._blocks(sketches)
        filled = rows[:, 0] > 0

        def of_rows(name: str, values: Array, two_sided: bool = True) -> Discrepancy:
            # An empty data set has no shape to be odd in, and its number of rows speaks for it.
            return Discrepancy(name, np.where(filled, values, np.median(values[filled])), two_sided)

        found = [Discrepancy("number of rows", rows[:, 0])] if np.ptp(rows) else []
        for name, block in zip(names, columns, strict=True):
            found += [of_rows(f"{what} of {name}", block[:, i]) for i, what in enumerate(_MOMENTS)]
            below = np.cumsum(block[:, len(_MOMENTS) :], axis=1)
            gaps = np.abs(below / np.maximum(rows, 1) - below.sum(axis=0) / rows.sum()).max(axis=1)
            found.append(of_rows(f"CDF gap of {name}", gaps * np.sqrt(rows[:, 0]), False))
        for (a, b), values in zip(combinations(names, 2), correlations.T, strict=True):
            found.append(of_rows(f"correlation of {a} and {b}", values))
        return found

    def _blocks(self, sketches: Array) -> list[Array]:
        sizes = [1, *(len(_MOMENTS) + len(bins.edges) for bins in self.bins)]
        return np.split(sketches, np.cumsum(sizes), axis=1)
