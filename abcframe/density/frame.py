"""Coordinates in which a weighted sample has zero mean and unit covariance."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from abcframe.protocols import Array

_SMALLEST_EIGENVALUE = 1e-14


@dataclass(frozen=True)
class Frame:
    """An affine map. It is invertible even if the sample is degenerate."""

    centre: Array
    deviations: Array
    axes: Array
    """Eigenvectors of the correlation matrix, as columns."""
    lengths: Array
    """The roots of its eigenvalues."""

    @classmethod
    def of(cls, points: Array, weights: Array) -> Self:
        """The frame of `points` (n, d), with `weights` that sum to 1."""
        if 1 / np.sum(weights**2) < points.shape[1] + 1:
            # A few particles hold nearly all the weight, and cannot span the space.
            spread_weights = np.full(len(points), 1 / len(points))
        else:
            spread_weights = weights
        centre = points[0] + spread_weights @ (points - points[0])
        # Each parameter is scaled first: their units may differ by more than a float's precision.
        least = np.maximum(4 * np.spacing(np.abs(centre)), 1e-290)
        reach = np.maximum(np.abs(points - centre).max(axis=0), least)
        scaled = (points - centre) / reach
        unbiased = 1 / max(1 - np.sum(spread_weights**2), 0.5)
        covariance = (scaled.T * spread_weights) @ scaled * unbiased
        deviations = np.maximum(np.sqrt(np.diag(covariance)), least / reach)
        correlation = covariance / deviations / deviations[:, None]
        np.fill_diagonal(correlation, 1)
        values, axes = np.linalg.eigh(correlation)
        lengths = np.sqrt(np.maximum(values, _SMALLEST_EIGENVALUE))
        return cls(centre, deviations * reach, axes, lengths)

    def whiten(self, points: Array) -> Array:
        return ((points - self.centre) / self.deviations) @ self.axes / self.lengths

    def colour(self, white: Array) -> Array:
        return self.centre + (white * self.lengths) @ self.axes.T * self.deviations

    @property
    def log_volume(self) -> float:
        """Of a unit cube of white coordinates."""
        return float(np.log(self.deviations).sum() + np.log(self.lengths).sum())
