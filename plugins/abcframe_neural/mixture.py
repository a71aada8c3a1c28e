"""A mixture of normal distributions fitted to particles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator

from abcframe import Array

_MOST_COMPONENTS = 12
_ITERATIONS = 12


@dataclass(frozen=True)
class Mixture:
    shares: Array
    """(k,)."""
    means: Array
    """(k, d)."""
    factors: Array
    """(k, d, d): the covariances' Cholesky factors."""

    @classmethod
    def fit(cls, points: Array, rng: Generator) -> Self:
        """By expectation-maximisation, from centres that lie far apart (k-means++)."""
        points = points[rng.permutation(len(points))[:2000]]
        rows, size = points.shape
        spread = points.std(axis=0) + 1e-12 * (1 + np.abs(points[0]))
        scaled = (points - points[0]) / spread
        gaps = [((scaled - scaled[0]) ** 2).sum(axis=1)]
        while len(gaps) < min(_MOST_COMPONENTS, rows // (size * (size + 20))):
            if not (nearest := np.min(gaps, axis=0)).any():
                break
            gaps.append(((scaled - rng.choice(scaled, p=nearest / nearest.sum())) ** 2).sum(axis=1))
        owned = (np.argmin(gaps, axis=0) == np.arange(len(gaps))[:, None]).astype(float)
        for _ in range(_ITERATIONS if len(gaps) > 1 else 1):
            owned = owned[owned.sum(axis=1) > 0.5]
            counts = owned.sum(axis=1)
            means = owned @ points / counts[:, None]
            centred = points.T - means[:, :, None]
            scatter = (centred * owned[:, None]) @ centred.swapaxes(1, 2)
            # A component with few particles borrows the shape of the others.
            pooled = scatter.sum(axis=0) / rows + np.diag(1e-10 * spread**2)
            covariances = (scatter + (size + 2) * pooled) / (counts + size + 2)[:, None, None]
            mixture = cls(counts / counts.sum(), means, np.linalg.cholesky(covariances))
            terms = mixture._terms(points)
            owned = np.exp(terms - terms.max(axis=0))
            owned /= owned.sum(axis=0)
        return mixture

    def widened(self, factor: float) -> Self:
        return type(self)(self.shares, self.means, self.factors * factor)

    def sample(self, n: int, rng: Generator) -> Array:
        which = rng.choice(len(self.shares), n, p=self.shares)
        noise = rng.standard_normal((n, self.means.shape[1]))
        points: Array = self.means[which] + np.einsum("nij,nj->ni", self.factors[which], noise)
        return points

    def logpdf(self, points: Array) -> Array:
        """Up to a constant that depends on d alone."""
        terms = self._terms(points)
        top = terms.max(axis=0)
        density: Array = top + np.log(np.exp(terms - top).sum(axis=0))
        return density

    @cached_property
    def _inverses(self) -> Array:
        return np.linalg.inv(self.factors).astype(float)

    def _terms(self, points: Array) -> Array:
        white = self._inverses @ (np.ascontiguousarray(points.T) - self.means[:, :, None])
        heights = np.log(self.shares) - np.log(np.einsum("kii->ki", self.factors)).sum(axis=1)
        terms: Array = heights[:, None] - np.einsum("kin,kin->kn", white, white) / 2
        return terms
