"""Distances that compare the sorted columns of two samples, which may differ in size."""

import math
from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from abcframe.component import Component
from abcframe.errors import InputError
from abcframe.protocols import Array


def observed_columns(observed: ArrayLike, distance: str) -> Array:
    """A copy of the observed sample, shape (columns, rows), checked for the named distance."""
    data = np.asarray(observed, dtype=np.float64)
    if data.ndim not in (1, 2) or data.size == 0:
        raise InputError(
            f"The {distance} distance needs a sample of shape (rows,) or (rows, columns) with "
            f"at least one row, but the observed data have shape {data.shape}. Choose another "
            "[distance], or give the data as a table."
        )
    if not np.isfinite(data).all():
        raise InputError(
            f"The {distance} distance needs finite data, but the observed data hold NaN or "
            "infinity. Remove those rows."
        )
    return data.reshape(len(data), -1).T.copy()


def simulated_columns(simulated: ArrayLike, count: int) -> Array:
    """A copy of a simulated sample that must have `count` columns, shape (columns, rows)."""
    data = np.asarray(simulated, dtype=np.float64)
    if data.ndim == 2 and data.shape[1] == count:
        return data.T.copy()
    if data.ndim == 1 and count == 1:
        return data[np.newaxis].copy()
    wanted = "1 column, shape (rows,)" if count == 1 else f"{count} columns, shape (rows, {count})"
    raise InputError(
        f"The simulator returned shape {data.shape}, but the observed data have {wanted}. "
        "Return one row per object, or pick the matching `columns` under [observed]."
    )


def count_ratio(observed: int, simulated: int) -> float:
    """max(|1 − l/lₛ|, |1 − lₛ/l|) for samples of l and lₛ rows (Ishida et al. 2015)."""
    return abs(observed - simulated) / min(observed, simulated)


class Quantile(Component):
    """The quantile distance between samples: one component per column, then the count ratio.

    Each column's component is the square root of the summed squared differences at the nodes
    (Ishida et al. 2015, section 4.2).
    """

    nodes: int = Field(default=20, ge=1, le=10_000)
    """How many quantiles to compare. Their levels run from 0.05 in steps of 0.95 / nodes."""

    compare: Literal["cdf", "values"] = "cdf"
    """The two CDFs at the observed quantiles, as published, or the quantiles, as in cosmoabc."""

    def bind(self, observed: Array) -> "CdfGap | QuantileGap":
        """A function from a sample to its distance, shape (columns + 1,)."""
        columns = np.sort(observed_columns(observed, "quantile"))
        rows = columns.shape[1]
        quantiles = _quantiles(columns, self.nodes)
        if self.compare == "values":
            return QuantileGap(rows, quantiles)
        # With ties or few rows, the CDF at a quantile is not that quantile's level.
        cdfs = [c.searchsorted(q, "right") / rows for c, q in zip(columns, quantiles, strict=True)]
        return CdfGap(rows, tuple(zip(quantiles, cdfs, strict=True)))


@dataclass(frozen=True, eq=False)
class CdfGap:
    """Compares empirical CDFs. `marks` holds each column's observed quantiles and CDF there."""

    rows: int
    marks: tuple[tuple[Array, Array], ...]

    def __call__(self, simulated: Array) -> Array:
        columns = simulated_columns(simulated, len(self.marks))
        columns.sort()
        rows = columns.shape[1]
        distance = []
        for index, (quantiles, cdf) in enumerate(self.marks):
            column = columns[index]
            if math.isnan(column[-1]):  # NaN sorts last.
                return np.full(len(columns) + 1, np.nan)
            gap = column.searchsorted(quantiles, "right") / rows - cdf
            distance.append(math.sqrt(gap.dot(gap)))
        return np.array([*distance, count_ratio(self.rows, rows)])


@dataclass(frozen=True, eq=False)
class QuantileGap:
    """Compares quantiles with the observed `quantiles`, shape (columns, nodes)."""

    rows: int
    quantiles: Array

    def __call__(self, simulated: Array) -> Array:
        count, nodes = self.quantiles.shape
        columns = simulated_columns(simulated, count)
        columns.sort()
        if not np.isfinite(columns).all():
            return np.full(count + 1, non_finite_distance(columns))
        gaps = (_quantiles(columns, nodes) - self.quantiles).tolist()
        distance = [math.hypot(*gap) for gap in gaps]
        return np.array([*distance, count_ratio(self.rows, columns.shape[1])])


def non_finite_distance(simulated: Array) -> float:
    """The distance of a sample that holds NaN, or else an infinite value."""
    return math.nan if np.isnan(simulated).any() else math.inf


def _quantiles(ordered: Array, nodes: int) -> Array:
    """The quantiles, shape (columns, nodes), of sorted columns, shape (columns, rows)."""
    below, above, fraction = _plotting_positions(ordered.shape[1], nodes)
    low = ordered.take(below, axis=1)
    # This form returns a tied value exactly; a weighted mean may land just under the CDF's step.
    return low + fraction * (ordered.take(above, axis=1) - low)


@lru_cache(maxsize=1024)
def _plotting_positions(rows: int, nodes: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Array]:
    """The two order statistics around each node, and how far it lies between them.

    The k-th smallest of n values stands at level (k − 0.4) / (n + 0.2) (Cunnane 1978).
    """
    levels = 0.05 + 0.95 / nodes * np.arange(nodes)
    position = np.clip(levels * (rows + 0.2) - 0.6, 0, rows - 1)
    below = position.astype(np.intp)
    return below, np.minimum(below + 1, rows - 1), position - below


class Wasserstein(Component):
    """The 1-Wasserstein distance between samples, then the count ratio.

    For one column it is exact, in the column's units. For more it is the mean over projections
    (Bonneel et al. 2015) of the columns, each divided by its observed standard deviation.
    """

    directions: int = Field(default=32, ge=1, le=10_000)
    """How many fixed directions to project on; at least one per column is used."""

    counts: bool = True
    """Add the count ratio as a second component. Without it, sample size is ignored."""

    def bind(self, observed: Array) -> "SlicedWasserstein":
        """A function from a sample to its distance, shape (2,) with `counts`, else (1,)."""
        columns = observed_columns(observed, "wasserstein")
        if len(columns) == 1:
            centre, projection = np.zeros((1, 1)), np.ones((1, 1))
        else:
            centre = columns.mean(axis=1, keepdims=True)
            # The spread of a constant column is rounding error, so it keeps its own units.
            spread = np.where(np.ptp(columns, axis=1) > 0, columns.std(axis=1), 1.0)
            projection = _directions(max(self.directions, len(columns)), len(columns)) / spread
        slices = np.sort(projection @ (columns - centre))
        return SlicedWasserstein(centre, projection, slices, self.counts)


@dataclass(frozen=True, eq=False)
class SlicedWasserstein:
    """Compares sorted projections with the observed `slices`, shape (directions, rows)."""

    centre: Array
    projection: Array
    slices: Array
    counts: bool

    def __call__(self, simulated: Array) -> Array:
        columns = simulated_columns(simulated, len(self.centre))
        if not np.isfinite(columns).all():
            return np.full(1 + self.counts, non_finite_distance(columns))
        slices = self.projection @ (columns - self.centre)
        slices.sort()
        n, m = self.slices.shape[1], slices.shape[1]
        # Both quantile functions are constant between these levels, counted in units of 1/(nm).
        levels = np.concatenate([np.arange(n) * m, np.arange(m) * n])
        levels.sort()
        widths = np.diff(levels, append=n * m) / (n * m)
        gaps = self.slices.take(levels // m, axis=1)
        gaps -= slices.take(levels // n, axis=1)
        distance = (np.abs(gaps, out=gaps) @ widths).mean()
        return np.array([distance, count_ratio(n, m)] if self.counts else [distance])


def _directions(count: int, dimension: int) -> Array:
    """Unit vectors, shape (count, dimension), spread evenly and the same in every run."""
    if dimension == 2:
        angles = np.pi * np.arange(count) / count
        return np.column_stack([np.cos(angles), np.sin(angles)])
    # The axes, then a Kronecker sequence on the generalised golden ratio, mapped to the sphere.
    ratio = 2.0
    for _ in range(50):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    steps = ratio ** -np.arange(1.0, dimension + 1)
    cube = (0.5 + np.outer(np.arange(1, count - dimension + 1), steps)) % 1
    normal = np.vectorize(NormalDist().inv_cdf, otypes=[float])(cube)
    vectors = np.vstack([np.eye(dimension), normal])
    unit: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return unit
