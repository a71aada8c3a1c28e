"""Expected cluster counts over two observables, and the catalogues drawn from them.

The density of clusters is bilinear between the nodes of two grids. That is a sum of tents, one on
each node, so a cluster is drawn exactly by picking a node and adding triangular noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array, RunError
from abcframe_numcosmo.grid import Grid

MOST_CLUSTERS = 2_000_000
"""The largest catalogue that is drawn: 32 MB."""

CHUNK = 16_384
"""Clusters drawn together, few enough to stay in the processor's cache."""

Indices: TypeAlias = NDArray[np.int64]


@dataclass(frozen=True)
class Counts:
    """The clusters expected in the tent on each node: `tents` (models, rows.size, columns.size)."""

    rows: Grid
    columns: Grid
    tents: Array

    def binned(self, row_edges: Array, column_edges: Array) -> Array:
        """The clusters expected between the edges, shape (models, row bins, column bins)."""
        return _shares(self.rows, row_edges).T @ self.tents @ _shares(self.columns, column_edges)

    def draw(self, rng: Generator) -> tuple[Array, Indices]:
        """A Poisson catalogue for each model: all their clusters (2, n), and their sizes."""
        cumulative = self.tents.reshape(len(self.tents), -1).cumsum(axis=1)
        require_drawable(cumulative[:, -1].max())
        sizes = rng.poisson(cumulative[:, -1])
        model = np.arange(len(sizes)).repeat(sizes)
        clusters = np.empty((2, len(model)))
        for start in range(0, len(model), CHUNK):
            chunk = slice(start, start + CHUNK)
            node = _choose(cumulative, model[chunk], rng)
            row = node // self.columns.size
            clusters[0, chunk] = _within_tents(self.rows, row, rng)
            clusters[1, chunk] = _within_tents(self.columns, node - row * self.columns.size, rng)
        return clusters, sizes


def _choose(cumulative: Array, model: Indices, rng: Generator) -> Indices:
    """For each of `model` (n,), a node drawn by that row of `cumulative` (models, nodes).

    All are bisected in step, which is three times faster than `searchsorted` on random keys.
    """
    target = rng.random(len(model)) * cumulative[:, -1].take(model)
    flat, span = cumulative.ravel(), cumulative.shape[1]
    first = model * span
    found: Indices = first.copy()
    while span > 1:
        half = span // 2
        found += half * (flat[half - 1 :].take(found) <= target)
        span -= half
    found -= first
    return found


def _within_tents(grid: Grid, node: Indices, rng: Generator) -> Array:
    """A point drawn from the tent on each `node`."""
    position = rng.random(len(node))
    position -= rng.random(len(node))
    position += node
    # The tents on the edges are halves: fold back what falls outside.
    np.abs(position, out=position)
    np.minimum(position, 2 * (grid.size - 1) - position, out=position)
    return grid.low + grid.step * position


def require_drawable(expected: float) -> None:
    """Refuse a catalogue that would exhaust the memory."""
    if not expected <= MOST_CLUSTERS:
        raise RunError(
            f"The model expects {expected:.3g} clusters, and a catalogue holds at most "
            f"{MOST_CLUSTERS:,}. Narrow the priors or the survey."
        )


def into_tents(grid: Grid, density: Callable[[Array], Array]) -> Array:
    """The counts in the tents on `grid`, shape (m, size), that best fit each of m densities.

    `density` maps points (n,) to values (m, n). Values at the nodes would overcount wherever the
    density is convex; the least-squares fit keeps the total.
    """
    points, weights = (part.ravel() for part in grid.quadrature(3))
    tents = np.maximum(1 - np.abs(points - grid.nodes[:, None]) / grid.step, 0)
    weighted = tents * weights
    heights = np.linalg.solve(weighted @ tents.T, weighted @ density(points).T)
    counts: Array = np.ascontiguousarray(heights.T * weighted.sum(axis=1))
    return counts


def _shares(grid: Grid, edges: Array) -> Array:
    """The share of each tent that lies in each bin, shape (size, bins)."""
    ends = np.concatenate([[grid.low], np.clip(edges, grid.low, grid.high), [grid.high]])
    x = np.clip((ends - grid.nodes[:, None]) / grid.step, -1, 1)
    areas = np.diff(x - x * np.abs(x) / 2, axis=1)
    shares: Array = areas[:, 1:-1] / areas.sum(axis=1, keepdims=True)
    return shares
