"""Normal perturbation kernels. Each proposes from, and is weighted by, one `Mixture`."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from abcframe import Array, Component
from abcframe.density.frame import Frame
from abcframe.density.mixture import Mixture, pair_products, symmetric

Scale = Annotated[float, Field(gt=0, allow_inf_nan=False)]

_BLOCK_PAIRS = 1_000_000
_MOST_CANDIDATES = 4000
_LEAST_A_DIMENSION = 10
_WIDE = 3


class Gaussian(Component):
    """One covariance for all particles: the population's, weighted (Ishida et al. 2015)."""

    scale: Scale = 1.0
    """Multiplies the covariance."""

    def fit(self, points: Array, weights: Array, within: NDArray[np.bool_]) -> Mixture:
        frame = Frame.of(points, weights)
        return Mixture(frame, weights, frame.whiten(points), self.scale)


class Olcm(Component):
    """The optimal local covariance matrix of each particle (Filippi et al. 2013)."""

    scale: Scale = 1.0
    """Multiplies the covariances."""

    def fit(self, points: Array, weights: Array, within: NDArray[np.bool_]) -> Mixture:
        frame = Frame.of(points, weights)
        white = frame.whiten(points)
        # The second moment, about each particle, of those that meet the next threshold.
        aims = weights * within
        if aims.sum() ** 2 > 2 * white.shape[1] * np.sum(aims**2):
            mean = aims @ white / aims.sum()
            spread = ((white - mean).T * aims) @ (white - mean) / aims.sum()
        else:  # too few of them to have a covariance
            mean, spread = np.zeros(white.shape[1]), np.eye(white.shape[1])
        offsets = white - mean
        covariances = offsets[:, :, None] * offsets[:, None, :]
        covariances += spread
        covariances *= self.scale
        return Mixture(frame, weights, white, covariances)


class Neighbours(Component):
    """The covariance of each particle's nearest neighbours (Filippi et al. 2013)."""

    fraction: float = Field(default=0.1, gt=0, le=1)
    """The share of the population that counts as neighbours; at least ten per parameter."""
    defensive: float = Field(default=0.2, ge=0, lt=1)
    """The share of proposals from one normal with three times the population's covariance."""
    scale: Scale = 1.0
    """Multiplies the covariances."""

    def fit(self, points: Array, weights: Array, within: NDArray[np.bool_]) -> Mixture:
        frame = Frame.of(points, weights)
        white, d = frame.whiten(points), points.shape[1]
        # Particles come in random order, so the first few thousand stand for a larger population.
        others = white[: max(_MOST_CANDIDATES, round(_LEAST_A_DIMENSION * d / self.fraction))]
        count = min(max(round(self.fraction * len(others)), _LEAST_A_DIMENSION * d), len(others))
        powers = np.hstack([others, pair_products(others)])
        covariances = np.empty((len(white) + 1, d, d))
        for rows in np.array_split(range(len(white)), len(white) * len(others) // _BLOCK_PAIRS + 1):
            squares = np.sum(others**2, axis=1) - 2 * white[rows] @ others.T
            near = squares <= np.partition(squares, count - 1, axis=1)[:, count - 1, None]
            means, products = np.split(near @ powers / near.sum(axis=1)[:, None], [d], axis=1)
            local = symmetric(products - pair_products(means), d)
            local[np.trace(local, axis1=1, axis2=2) <= 0] = np.eye(d)  # all on one spot
            covariances[rows] = self.scale * local
        # Small steps alone seldom reach the posterior's tails, which then carry huge weights or
        # are lost. One wide component bounds those weights (Hesterberg 1995).
        covariances[-1] = _WIDE * np.eye(d)
        shares = np.append((1 - self.defensive) * weights, self.defensive)
        return Mixture(frame, shares, np.vstack([white, np.zeros(d)]), covariances)
