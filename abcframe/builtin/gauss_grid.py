"""Sums of Gaussians in linear time, on a grid, with a bound on the relative error.

A Gaussian is the convolution of two narrower ones. Along each axis,

    exp(−(x − y)²/2) = √(2/π) ∫ exp(−(x − t)²) exp(−(t − y)²) dt.

With a sum over nodes t in place of the integral, the sources y are spread on the nodes once, and
every target x reads its sum from them. There are two errors:

- For nodes h apart, Poisson's summation formula bounds the relative error of each pair by
  2q / (1 − q) along each axis, where q = exp(−π² / 2h²).
- Nodes beyond a reach R of either point are left out. That loses at most
  4h √(2/π) exp(−R²) / (1 − exp(−2Rh)) for each pair and axis, which counts only in a small sum.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols import Array

MOST_AXES = 3
MOST_NODES = 1 << 23
CHUNK = 512
"""Points handled at once, few enough to stay in the processor's cache."""

SMALL_SUM = 0.01
"""The reach is such that sums above this meet the bound, for as many sources as targets."""

TILE_COST = 50_000
NODE_COST = 0.15
"""The time to visit a tile, and a node for one point, in units of an exact sum's for one pair."""

Indices: TypeAlias = NDArray[np.intp]


class GaussGrid:
    """Σⱼ exp(−|xᵢ − yⱼ|²/2) at `targets` x, shape (axes, n), with a logarithm right to `error`.

    Space is cut into tiles two reaches wide. The points of a tile share a window of nodes that
    extends one reach beyond it, so that spreading and reading are matrix products.
    """

    def __init__(self, targets: Array, error: float) -> None:
        axes, self._count = targets.shape
        self._share = share = -math.expm1(-min(error, 0.1)) / 3  # for each error, and one to spare
        self._step = step = math.pi / math.sqrt(2 * math.log(2 * axes / share + 1))
        self._unit = step * math.sqrt(2 / math.pi)
        self._reach = 1
        while self._count * self._lost(axes) > share * SMALL_SUM:
            self._reach += 1
        self._tiles: list[tuple[Indices, Indices, list[Array]]] = []
        if axes > MOST_AXES:
            return
        self._cost = NODE_COST * (4 * self._reach) ** axes
        crowded = [
            (tile, rows)
            for tile, rows in _grouped(self._tile_of(targets))
            if len(rows) * (self._count - self._cost) > TILE_COST
        ]
        if not crowded:
            return
        # The windows of two tiles overlap only if the tiles touch.
        self._first = np.min([tile for tile, _ in crowded], axis=0) - 1
        self._last = np.max([tile for tile, _ in crowded], axis=0) + 1
        self._shape = (2 * self._reach * (self._last - self._first + 2)).tolist()
        if math.prod(self._shape) <= min(MOST_NODES, self._count**2):
            self._tiles = [(t, rows, self._factors(targets[:, rows], t)) for t, rows in crowded]

    def sums(self, sources: Array) -> Array:
        """The sums (n,) over `sources` (axes, m). NaN where an exact sum is needed, or quicker."""
        axes, count = sources.shape
        sums = np.full(self._count, np.nan)
        if not self._tiles or count < self._cost:
            return sums
        grid, tiles = np.zeros(self._shape), self._tile_of(sources)
        near = ((self._first <= tiles.T) & (self._last >= tiles.T)).all(axis=1).nonzero()[0]
        for tile, rows in _grouped(tiles[:, near]):
            first, *others = self._factors(sources[:, near[rows]], tile)
            window = grid[self._window(tile)]
            window += (first @ _outer(others, len(rows)).T).reshape(window.shape)
        for tile, rows, (first, *others) in self._tiles:
            read = grid[self._window(tile)].reshape(len(first), -1).T @ first
            sums[rows] = np.einsum("ij,ij->j", read, _outer(others, len(rows)))
        sums *= self._unit**axes
        sums[sums * self._share < count * self._lost(axes)] = np.nan
        return sums

    def _lost(self, axes: int) -> float:
        """The most that the limited reach takes from one pair."""
        reach = self._reach * self._step
        tail = math.exp(-(reach**2)) / -math.expm1(-2 * reach * self._step)
        return 4 * self._unit * tail * axes * (1 + self._share)

    def _tile_of(self, points: Array) -> Indices:
        tiles: Indices = (
            np.floor(points / (2 * self._reach * self._step)).clip(-1e9, 1e9).astype(int)
        )
        return tiles

    def _window(self, tile: Indices) -> tuple[slice, ...]:
        starts = 2 * self._reach * (tile - self._first)
        return tuple(slice(start, start + 4 * self._reach) for start in starts.tolist())

    def _factors(self, points: Array, tile: Indices) -> list[Array]:
        """exp(−(x − t)²) for each axis, shape (nodes of the window, points)."""
        nodes = self._step * np.arange(-self._reach, 3 * self._reach)
        within = points - (2 * self._reach * self._step * tile)[:, None]
        gaps = within[:, None, :] - nodes[:, None]
        np.negative(np.square(gaps, out=gaps), out=gaps)
        # The floor keeps products above the slow denormal numbers, and adds nothing that counts.
        return list(np.exp(gaps.clip(-110, 0, out=gaps), out=gaps))


def _grouped(tiles: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Each tile among `tiles` (axes, n) with its points' positions, at most `CHUNK` at a time."""
    order = np.lexsort(tiles)
    changes = np.flatnonzero(np.diff(tiles[:, order]).any(axis=0)) + 1
    for rows in np.split(order, changes) if len(order) else ():
        for part in np.array_split(rows, math.ceil(len(rows) / CHUNK)):
            yield tiles[:, part[0]], part


def _outer(factors: list[Array], count: int) -> Array:
    """For each of `count` points, the outer product of its `factors`, shape (nodes, count)."""
    if not factors:
        return np.ones((1, count))
    return reduce(lambda a, b: (a[:, None] * b).reshape(-1, count), factors)
