"""Ways to read a data set as numbers that tell models apart.

The log likelihood of independent rows is a sum of one function over the rows. So whatever the
models are, it is nearly linear in a smoothed histogram of the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Self, TypeAlias

import numpy as np

from abcframe.protocols import Array

Reading: TypeAlias = Callable[[Array], Array]
"""From flattened data sets (n, s) to features (n, f) on the scale of 1."""

_EXAMPLES = 4000
_KNOTS = 60
_BENDS = np.linspace(-2.4, 2.4, 9)
_LAGS = (1, 2, 3, 5, 8)
_FEWEST_ROWS = 4
_MOST_COLUMNS = 12
_MOST_PAIRED = 4
_MOST_FEATURES = 300
_NUMBERS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Scale:
    """Standardises columns. Those with long tails turn logarithmic away from their median."""

    centre: Array
    spread: Array
    knee: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        values = np.clip(values, -1e100, 1e100)
        low, centre, high = np.quantile(values, [0.16, 0.5, 0.84], axis=0)
        spread = np.where(high > low, (high - low) / 2, values.std(axis=0))
        spread = np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
        reach = np.abs(values - centre).max(axis=0) / spread
        return cls(centre, spread, np.where(reach > 7, 1.5, 30.0))

    def __call__(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            scaled = np.clip((values - self.centre) / (self.spread * self.knee), -1e9, 1e9)
        tamed: Array = self.knee * np.arcsinh(scaled)
        return tamed


@dataclass(frozen=True)
class _Rows:
    """Statistics of a table's rows; with `ordered`, of neighbouring rows too."""

    length: int
    knots: list[Array]
    ordered: bool

    def __call__(self, data: Array) -> Array:
        found, scores = [], []
        for knots, column in zip(self.knots, self.columns(data), strict=True):
            column = np.clip(column, -1e100, 1e100)
            mean, std = column.mean(axis=1), column.std(axis=1)
            floor = self._floor(knots)
            found += [column.min(axis=1), column.max(axis=1)]
            scores.append((column - mean[:, None]) / (std[:, None] + floor))
            squares = scores[-1] ** 2
            found += [(squares * scores[-1]).mean(axis=1), np.log1p((squares**2).mean(axis=1))]
            for lag in (lag for lag in _LAGS if self.ordered and 3 * lag <= self.length):
                found += [(x[:, lag:] * x[:, :-lag]).mean(axis=1) for x in (scores[-1], squares)]
                steps = np.abs(column[:, lag:] - column[:, :-lag])
                found.append(np.log(steps.mean(axis=1) + floor))
        for a, b in combinations(scores, 2):
            found += [np.arctanh(0.999 * (a * b).mean(axis=1)), (a * a * b).mean(axis=1)]
            found += [(a * b * b).mean(axis=1), ((a * b) ** 2).mean(axis=1)]
        return np.column_stack(found)

    def shares(self, data: Array) -> Array:
        """Each column's distribution function at the knots, smoothed linearly between them."""
        n, found = len(data), []
        for knots, column in zip(self.knots, self.columns(data), strict=True):
            place = np.interp(column, knots, np.arange(len(knots)))
            cells, size = place.astype(np.intp), len(knots) + 1
            beyond = (place - cells).ravel()
            cells = (cells + size * np.arange(n)[:, None]).ravel()
            counts = np.bincount(cells, 1 - beyond, n * size)
            counts += np.bincount(cells + 1, beyond, n * size)
            found.append(np.cumsum(counts.reshape(n, size), axis=1)[:, :-2])
        return np.hstack(found) / self.length

    def moments(self, data: Array) -> Array:
        """Each column's mean and log standard deviation, which often say most of what there is."""
        found = []
        for knots, column in zip(self.knots, self.columns(data), strict=True):
            column = np.clip(column, -1e100, 1e100)
            mean, floor = column.mean(axis=1), self._floor(knots)
            if knots[0] >= 0:
                mean = np.arcsinh(mean / floor)
            found += [mean, np.log(column.std(axis=1) + floor)]
        return np.column_stack(found)

    def _floor(self, knots: Array) -> float:
        """A difference that is too small to matter."""
        return float(np.diff(knots).min(initial=knots[-1] - knots[0]) / self.length or 1e-100)

    def columns(self, data: Array) -> Array:
        """Shape (columns, n, rows)."""
        return np.moveaxis(data.reshape(len(data), self.length, -1), 2, 0)

    def exchangeable(self, data: Array) -> bool:
        """Whether the simulations' rows all have one distribution, and neighbours no more in common
        than any others."""
        for knots, column in zip(self.knots, self.columns(data), strict=True):
            ranks = np.interp(column, knots, np.arange(len(knots)))
            ranks -= ranks.mean(axis=1, keepdims=True)
            sizes = np.abs(ranks) - np.abs(ranks).mean(axis=1, keepdims=True)
            shuffled = np.random.default_rng(0).permuted(ranks, axis=1)
            near = [np.abs(np.diff(x)).mean(axis=1, keepdims=True) for x in (ranks, shuffled)]
            tests = np.hstack([ranks, sizes, near[0] - near[1]])
            if (np.abs(tests.mean(axis=0)) > 5 * tests.std(axis=0) / len(data) ** 0.5 + 1e-9).any():
                return False
        return True


@dataclass(frozen=True)
class _Standard:
    """What `parts` make of the data, on one scale; and along `axes`, if there is too much."""

    parts: tuple[Reading, ...]
    scale: Scale
    axes: Array | None = None

    @classmethod
    def of(cls, examples: Array, *parts: Reading) -> "_Standard":
        values = np.hstack([part(examples) for part in parts])
        scale = Scale.of(values)
        if values.shape[1] <= _MOST_FEATURES:
            return cls(parts, scale)
        _, sizes, axes = np.linalg.svd(scale(values[:1000]), full_matrices=False)
        kept = min(_MOST_FEATURES // 2, len(sizes))
        unit = np.sqrt(np.mean(sizes[:kept] ** 2) / len(values[:1000])) or 1.0
        return cls(parts, scale, axes[:kept].T / unit)

    def __call__(self, data: Array) -> Array:
        return _in_blocks(self._block, data)

    def _block(self, data: Array) -> Array:
        values = self.scale(np.hstack([part(data) for part in self.parts]))
        return values if self.axes is None else values @ self.axes


def _in_blocks(reading: Reading, data: Array) -> Array:
    step = max(_NUMBERS_AT_ONCE // data.shape[1], 1)
    return np.concatenate([reading(data[i : i + step]) for i in range(0, len(data), step)])


@dataclass(frozen=True)
class SampleReading:
    """A sample's features, each on the scale at which a ridge should spare it.

    The shares stay linear. A row that moves changes them about as much as it does a log likelihood.
    """

    rows: _Rows
    moments: Reading
    rest: Reading
    bends: bool = False
    """Whether to allow for any curve in each moment, and not just for a cubic."""

    def __call__(self, data: Array) -> Array:
        x = self.moments(data)
        i, j = np.triu_indices(x.shape[1] if x.shape[1] <= _MOST_PAIRED else 0)
        curves = [6 * np.hypot(x - at, 0.3) for at in _BENDS] if self.bends else [5 * x**3]
        return np.hstack([100 * x, 50 * x[:, i] * x[:, j], *curves, self.others(data)])

    def others(self, data: Array) -> Array:
        shares = _in_blocks(self.rows.shares, data) * 2 * np.sqrt(self.rows.length)
        return np.hstack([shares, self.rest(data) / 4])


def readings(data: Array, shape: tuple[int, ...], rows: str | None) -> list[Reading]:
    """The readings that may suit finite simulations `data` (n, s), the richest last.

    `shape` is that of one data set, and `rows` is "sample" or "series" if the user has said so.
    """
    examples = data[:: -(-len(data) // _EXAMPLES)]
    length = shape[0] if shape else 1
    plain = _Standard.of(examples, np.asarray)
    if length < _FEWEST_ROWS or data.shape[1] > _MOST_COLUMNS * length:
        return [plain]
    columns = examples[: max(200_000 // data.shape[1], 100)].reshape(-1, data.shape[1] // length).T
    # Closer together in the tails, where the values lie far apart.
    levels = (1 - np.cos(np.linspace(0, np.pi, min(_KNOTS // len(columns), 40)))) / 2
    knots = [np.unique(np.quantile(x, levels.clip(0.002, 0.998), method="lower")) for x in columns]
    sample = _Rows(length, knots, ordered=False)
    if rows == "sample" or (rows is None and sample.exchangeable(examples)):
        moments, rest = (_Standard.of(examples, part) for part in (sample.moments, sample))
        kinds = (False, True) if 2 * len(columns) <= _MOST_PAIRED else (False,)
        return [SampleReading(sample, moments, rest, bends) for bends in kinds]
    series = _Rows(length, knots, ordered=True)
    return [plain, _Standard.of(examples, np.asarray, series.moments, series.shares, series)]
