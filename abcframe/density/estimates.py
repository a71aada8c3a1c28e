"""A few numbers for each model: estimates of its parameters, and how well they fit the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from abcframe.protocols import Array

_RIDGES = np.logspace(-6, 2, 17)
_MOST_ROWS = 30_000


def normal_scores(values: Array, reference: Array) -> Array:
    """`values` (n, d) on the scale where each sorted column of `reference` is standard normal."""
    from scipy.special import ndtri

    ranks = [
        np.searchsorted(known, column, "left") + np.searchsorted(known, column, "right") + 1
        for known, column in zip(reference.T, values.T, strict=True)
    ]
    scores: Array = ndtri(np.reshape(ranks, values.shape[::-1]).T / (2 * len(reference) + 2))
    return scores


@dataclass(frozen=True)
class Estimates:
    """Ridge regression of one model's parameters on features (Fearnhead and Prangle 2012)."""

    centre: Array
    slopes: Array
    """To estimates in units of their own errors."""
    back: Array | None
    """From the estimates to the features that they imply, if many features are left over."""

    @classmethod
    def of(cls, features: Array, points: Array) -> Self:
        features, points = features[:_MOST_ROWS], points[:_MOST_ROWS]
        centre, n = features.mean(axis=0), len(features)
        x, y = features - centre, normal_scores(points, np.sort(points, axis=0))
        y -= y.mean(axis=0)
        sizes, axes = np.linalg.eigh(x.T @ x / n)
        sizes, moments = np.maximum(sizes, 0), axes.T @ (x.T @ y) / n
        gains = 1 / (sizes + _RIDGES[:, None])
        left = np.maximum(y.var(axis=0) - (gains * (2 - gains * sizes)) @ moments**2, 1e-6)
        # Generalised cross-validation picks each parameter's penalty.
        left /= np.maximum(1 - (gains @ sizes + 1) / n, 1e-6)[:, None] ** 2
        slopes = axes @ (gains[left.argmin(axis=0)].T * moments) / np.sqrt(left.min(axis=0))
        spare = x.shape[1] > 2 * y.shape[1] + 2
        return cls(centre, slopes, np.linalg.lstsq(x @ slopes, x)[0] if spare else None)

    def __call__(self, features: Array) -> Array:
        return (features - self.centre) @ self.slopes

    def scatter(self, features: Array) -> Array:
        """The log of the squared residuals, shape (n, 1); or no column."""
        if self.back is None:
            return features[:, :0]
        residuals = features - self.centre - self(features) @ self.back
        squares: Array = np.einsum("ij,ij->i", residuals, residuals)[:, None]
        return np.log(squares + 1e-9)


@dataclass(frozen=True)
class Whitening:
    """To uncorrelated columns of unit variance, without those that all but repeat others."""

    centre: Array
    axes: Array
    variances: Array
    """Along each axis, before it was scaled."""

    @classmethod
    def of(cls, values: Array, most: int, least: float) -> Self:
        values = values[:: -(-len(values) // _MOST_ROWS)]
        centred = values - values.mean(axis=0)
        sizes, axes = np.linalg.eigh(centred.T @ centred / len(values))
        kept = np.flatnonzero(sizes > least)[::-1][:most]
        return cls(values.mean(axis=0), axes[:, kept] / np.sqrt(sizes[kept]), sizes[kept])

    def __call__(self, values: Array) -> Array:
        return (values - self.centre) @ self.axes


def compressed(models: Sequence[Estimates], features: Array, scatter: bool) -> Array:
    """Every model's estimates side by side."""
    parts = [model(features) for model in models]
    return np.hstack(parts + [model.scatter(features) for model in models if scatter])
