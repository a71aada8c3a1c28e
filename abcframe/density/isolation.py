"""Whether a point lies apart from a sample, judged by how sparse the sample is around it."""

import numpy as np
from numpy.typing import NDArray

from abcframe.density.estimates import Whitening
from abcframe.protocols import Array

_NEIGHBOURS = 50
_BLOCK = 500
_LEAST_VARIANCE = 1e-4


class Isolation:
    """For a sample (n, f) of features on the scale of 1."""

    def __init__(self, known: Array) -> None:
        self._whiten = Whitening.of(known, known.shape[1], _LEAST_VARIANCE)
        self._known = known = self._whiten(known)
        blocks = np.array_split(known, len(known) // _BLOCK + 1)
        gaps, near = zip(*(self._neighbours(block, 1) for block in blocks), strict=True)
        self._gaps = np.maximum(np.concatenate(gaps), 1)
        worst = (self._gaps / self._gaps[np.concatenate(near)].max(axis=1)).max()
        self._limit = (1.5 + 100 / len(known)) * max(worst, 2)

    def exceeds(self, point: Array) -> bool:
        """Whether `point` (1, f) is clearly more isolated than any of the sample."""
        gap, near = self._neighbours(self._whiten(point), 0)
        return bool(gap[0] > self._limit * self._gaps[near[0]].max())

    def _neighbours(self, points: Array, skipped: int) -> tuple[Array, NDArray[np.intp]]:
        """The squared distance to each point's third nearest, and the places of many near ones."""
        known, count = self._known, min(_NEIGHBOURS, len(self._known) - 1)
        squares = (points**2).sum(axis=1)[:, None] + (known**2).sum(axis=1) - 2 * points @ known.T
        near = np.argpartition(squares, count, axis=1)[:, :count]
        nearest = np.take_along_axis(squares, near, 1)
        order = np.argsort(nearest, axis=1)[:, skipped:]
        return np.take_along_axis(nearest, order, 1)[:, 2], np.take_along_axis(near, order, 1)
