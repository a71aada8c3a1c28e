"""Evenly spaced nodes, and the linear maps that interpolate and integrate on them.

Each map is a matrix that depends on the nodes alone. It is built once, and an integral then costs
one matrix product for a whole batch of models.
"""

import math
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from abcframe import Array

STENCIL = 6
"""Nodes under each piece of the interpolating polynomial; no grid has fewer."""


class Grid(NamedTuple):
    """`size` nodes from `low` to `high`."""

    low: float
    high: float
    size: int

    @classmethod
    def spanning(cls, low: float, high: float, step: float) -> Self:
        """The grid from `low` to `high` whose nodes are at most `step` apart."""
        return cls(low, high, max(math.ceil((high - low) / step) + 1, 2 * STENCIL))

    @property
    def step(self) -> float:
        return (self.high - self.low) / (self.size - 1)

    @property
    def nodes(self) -> Array:
        return self.low + self.step * np.arange(self.size, dtype=np.float64)

    def quadrature(self, order: int) -> tuple[Array, Array]:
        """Gauss-Legendre points and weights in each interval, shape (size - 1, order)."""
        nodes = self.nodes
        return gauss_legendre(nodes[:-1], nodes[1:], order)

    def sums(self, points: Array, weights: Array) -> Array:
        """The matrix (size, n) from a smooth f at the nodes to Σⱼ weightsᵢⱼ f(pointsᵢⱼ).

        `points` and `weights` broadcast to shape (n, m).
        """
        points, weights = np.broadcast_arrays(points, weights)
        position = (points - self.low) / self.step
        first = np.clip(position.astype(np.intp) - (STENCIL // 2 - 1), 0, self.size - STENCIL)
        position -= first
        n = len(points)
        matrix = np.zeros(self.size * n)
        for node in range(STENCIL):
            lagrange = weights.copy()
            for other in range(STENCIL):
                if other != node:
                    lagrange *= (position - other) / (node - other)
            entry = (first + node) * n + np.arange(n)[:, None]
            matrix += np.bincount(entry.ravel(), lagrange.ravel(), matrix.size)
        return matrix.reshape(self.size, n)

    def interpolation(self, points: Array) -> Array:
        """The matrix (size, n) from a smooth f at the nodes to f at `points` (n,)."""
        return self.sums(points[:, None], np.ones(1))

    def antiderivative(self) -> Array:
        """The matrix (size, size) from a smooth f at the nodes to its integrals from `low`."""
        by_interval = self.sums(*self.quadrature(STENCIL // 2))
        return np.pad(by_interval.cumsum(axis=1), ((0, 0), (1, 0)))


def gauss_legendre(low: Array, high: Array, order: int) -> tuple[Array, Array]:
    """Points and weights, shape (n, order), for the integrals from `low` to `high` (n,)."""
    points, weights = _unit_rule(order)
    half = (high - low)[:, None] / 2
    return low[:, None] + half * (points + 1), half * weights


@cache
def _unit_rule(order: int) -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(order)
