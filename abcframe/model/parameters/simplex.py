"""Shares that sum to 1, and the k - 1 numbers between 0 and 1 that fix k of them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from abcframe.protocols import Array

_ROUNDING = 1e-9
PRINTED_DIGITS = 1e-4
"""By how much shares in a text file may miss a sum of 1."""
_TINY = float(np.finfo(float).tiny)
_BELOW_ONE = float(np.nextafter(1, 0))


def on_simplex(shares: Array, tolerance: float = _ROUNDING) -> bool:
    """Whether all rows of `shares` (n, k) are shares of a whole."""
    whole = np.abs(shares.sum(axis=1) - 1) < tolerance
    return shares.shape[1] > 1 and bool(whole.all() and (shares >= 0).all())


def to_fractions(shares: Array) -> Array:
    """The fraction that each share but the last takes of what those before it leave."""
    left = np.cumsum(shares[:, ::-1], axis=1)[:, :0:-1]
    fractions: Array = np.clip(shares[:, :-1] / np.maximum(left, _TINY), _TINY, _BELOW_ONE)
    return fractions


def from_fractions(fractions: Array) -> Array:
    """The inverse of `to_fractions`."""
    ones = np.ones((len(fractions), 1))
    left: Array = np.cumprod(np.hstack([ones, 1 - fractions]), axis=1)
    left *= np.hstack([fractions, ones])
    return left


def log_volume(fractions: Array) -> Array:
    """The log Jacobian from the fractions to all shares but the last."""
    volume: Array = np.log1p(-fractions[:, :-1]) @ np.arange(fractions.shape[1] - 1, 0, -1.0)
    return volume


@dataclass(frozen=True)
class DirichletPrior:
    """`alpha` has shape (k,), or (n, k) for one distribution a point."""

    alpha: Array
    bounds = (0.0, 1.0)

    def sample(self, n: int, rng: Generator) -> Array:
        # In logarithms, since the gamma draws of a small alpha would all round to 0.
        alpha = np.broadcast_to(np.where(self.alpha > 0, self.alpha, np.nan), (n, self._size))
        logs = np.log(rng.gamma(alpha + 1)) - rng.exponential(size=alpha.shape) / alpha
        shares = np.exp(logs - logs.max(axis=1, keepdims=True))
        drawn: Array = np.maximum(shares / shares.sum(axis=1, keepdims=True), _TINY)
        return drawn

    def logpdf(self, points: Array) -> Array:
        from scipy.special import gammaln

        inside = (points > 0).all(axis=1) & (np.abs(points.sum(axis=1) - 1) < PRINTED_DIGITS)
        logs = np.log(np.where(points > 0, points, 1))
        density = np.sum((self.alpha - 1) * logs - gammaln(self.alpha), axis=1)
        inside &= np.all(self.alpha > 0, axis=-1)
        return np.where(inside, density + gammaln(self.alpha.sum(axis=-1)), -np.inf)

    @property
    def _size(self) -> int:
        return int(self.alpha.shape[-1])
