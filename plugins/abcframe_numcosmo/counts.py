"""Expected cluster counts over two observables, and the catalogues drawn from them.

The density of clusters is bilinear between the nodes of two grids. That is a sum of tents, one on
each node, so a cluster is drawn exactly by picking a node and adding triangular noise.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from abcframe import Array, RunError
from abcframe_numcosmo.grid import Grid

MOST_CLUSTERS = 5_000_000
"""The largest catalogue that is drawn: 80 MB."""


@dataclass(frozen=True)
class Counts:
    """The clusters expected in the tent on each node: `tents` (models, rows.size, columns.size)."""

    rows: Grid
    columns: Grid
    tents: Array

    def binned(self, row_edges: Array, column_edges: Array) -> Array:
        """The clusters expected between the edges, shape (models, row bins, column bins)."""
        return _shares(self.rows, row_edges).T @ self.tents @ _shares(self.columns, column_edges)

    def draw(self, rng: Generator) -> Iterator[Array]:
        """A Poisson catalogue for each model, shape (clusters, 2), in random order."""
        grids = self.rows, self.columns
        low, step, last = np.array([[[g.low], [g.step], [g.size - 1]] for g in grids]).swapaxes(
            0, 1
        )
        coordinates = np.indices(self.tents.shape[1:], dtype=np.float64).reshape(2, -1)
        for cumulative in self.tents.reshape(len(self.tents), -1).cumsum(axis=1):
            expected = cumulative[-1]
            require_drawable(expected)
            uniform = rng.random((5, rng.poisson(expected)))
            # Searching in order and then shuffling is faster than searching at random.
            uniform[0].sort()
            nodes = cumulative.searchsorted(expected * uniform[0])
            rng.shuffle(nodes)
            position = coordinates.take(nodes, axis=1)
            position += uniform[1:3]
            position -= uniform[3:5]
            # The tents on the edges are halves: fold back what falls outside.
            np.abs(position, out=position)
            np.minimum(position, 2 * last - position, out=position)
            position *= step
            position += low
            yield position.T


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
