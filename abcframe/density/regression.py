"""A mixture of linear regressions with normal residuals, fitted by expectation-maximisation.

With no regressors it is a plain normal mixture.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.density.mixture import form_coefficients, pair_products, symmetric
from abcframe.protocols import Array

_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_ITERATIONS = 300
_TOLERANCE = 1e-4
_LARGEST_TABLE = 30_000_000
_JITTER = 1e-10


@dataclass(frozen=True)
class Regressions:
    """y ~ Σ_k shares[k] Normal(x · slopes[k], covariances[k]), where x starts with a 1."""

    shares: Array
    slopes: Array
    """(K, p, d)."""
    covariances: Array

    def log_joint(self, x: Array, y: Array) -> Array:
        """Log of each component's share times its density, shape (n, K)."""
        precisions, levels = self._terms()
        terms = []
        for slopes, precision in zip(self.slopes, precisions, strict=True):
            residuals = y - x @ slopes
            terms.append(-np.sum(residuals @ precision * residuals, axis=1) / 2)
        log_joint: Array = np.column_stack(terms) + levels
        return log_joint

    def assign(self, x: Array, y: Array, rng: Generator) -> NDArray[np.intp]:
        """A component for each row, drawn with the probability that it made that row."""
        log_joint = self.log_joint(x, y)
        chosen: NDArray[np.intp] = np.argmax(log_joint + rng.gumbel(size=log_joint.shape), axis=1)
        return chosen

    def predict(self, x: Array, components: NDArray[np.intp]) -> Array:
        """The mean of y in the given component of each row."""
        means = np.empty((len(x), self.slopes.shape[2]))
        for k, slopes in enumerate(self.slopes):
            means[components == k] = x[components == k] @ slopes
        return means

    def _terms(self) -> tuple[Array, Array]:
        levels = np.log(self.shares) - np.linalg.slogdet(2 * np.pi * self.covariances)[1] / 2
        return np.linalg.inv(self.covariances).astype(float), levels

    def _log_joint_of_products(self, products: Array) -> Array:
        """`log_joint` as one matrix product, from the pair products of (x, y): shape (K, n)."""
        precisions, levels = self._terms()
        identities = np.broadcast_to(np.eye(precisions.shape[1]), precisions.shape)
        residual = np.concatenate([-self.slopes, identities], axis=1)
        forms = form_coefficients(residual @ precisions @ residual.transpose(0, 2, 1))
        log_joint: Array = (-forms / 2) @ products.T + levels[:, None]
        return log_joint

    @classmethod
    def _from_moments(cls, moments: Array, p: int, size: float) -> Self:
        """From each component's weighted sum of outer products of (x, y), of `size` samples."""
        d = moments.shape[1] - p
        moments = moments[
            (moments[:, 0, 0] * size > p + d) | (moments[:, 0, 0] == moments[:, 0, 0].max())
        ]
        shares = moments[:, 0, 0]
        moments = moments / shares[:, None, None]
        slopes = np.linalg.solve(moments[:, :p, :p] + _JITTER * np.eye(p), moments[:, :p, p:])
        scatter = moments[:, p:, p:] - moments[:, p:, :p] @ slopes
        # A pull towards the typical covariance keeps a component from closing in on a few points.
        counts = (shares * size)[:, None, None]
        typical = np.tensordot(shares / shares.sum(), scatter, 1)
        covariances = (counts * scatter + typical / 2) / np.maximum(counts - p, 1)
        return cls(shares / shares.sum(), slopes, covariances + _JITTER * np.eye(d))


def fit_regressions(
    x: Array, y: Array, weights: Array, rng: Generator, single: bool = False
) -> Regressions:
    """Fit to `y` (n, d) and `x` (n, p), both of order 1, with `weights` that sum to 1.

    Unless `single`, the number of components is the one that best predicts a held-out third.
    """
    rows, p = np.hstack([x, y]), x.shape[1]
    size = 1 / np.sum(weights**2)
    one = Regressions._from_moments(((rows.T * weights) @ rows)[None], p, size)
    if single or size < 10 * rows.shape[1]:
        return one
    order = rng.permutation(len(rows))[: 2 * _LARGEST_TABLE // rows.shape[1] ** 2]
    products, weights = pair_products(rows[order]), weights[order]
    residuals = (y - x @ one.slopes[0])[order]
    held, kept = slice(len(order) // 3), slice(len(order) // 3, None)

    def trial(components: int) -> tuple[float, Regressions]:
        start = _seeded(residuals[kept], weights[kept], components, rng)
        model = _maximise(products[kept], weights[kept], start, x.shape[1], y.shape[1])
        return float(weights[held] @ _split(model._log_joint_of_products(products[held]))[1]), model

    trials = [trial(1)]
    for components in _SIZES:
        best = int(np.argmax([score for score, _ in trials]))
        if len(trials) - best > 2 or size < 5 * components * rows.shape[1]:
            break
        trials.append(trial(components))
    model = max(trials, key=lambda scored: scored[0])[1]
    if len(model.shares) == 1:
        return one
    start, _ = _split(model._log_joint_of_products(products))
    return _maximise(products, weights, start, x.shape[1], y.shape[1])


def _seeded(points: Array, weights: Array, components: int, rng: Generator) -> Array:
    """Memberships (K, n) around seeds that are spread out as in k-means++."""
    squares = np.full((components, len(points)), np.inf)
    chances = weights
    for k in range(components):
        seed = points[rng.choice(len(points), p=chances / chances.sum())]
        squares[k] = np.sum((points - seed) ** 2, axis=1)
        chances = weights * (squares.min(axis=0) + _JITTER)
    memberships: Array = np.eye(components)[:, squares.argmin(axis=0)]
    return memberships


def _maximise(products: Array, weights: Array, memberships: Array, p: int, d: int) -> Regressions:
    weights = weights / weights.sum()
    size, last = 1 / np.sum(weights**2), -np.inf
    for _ in range(_ITERATIONS):
        moments = symmetric((memberships * weights) @ products, p + d)
        model = Regressions._from_moments(moments, p, size)
        memberships, log_densities = _split(model._log_joint_of_products(products))
        if abs((score := weights @ log_densities) - last) < _TOLERANCE:
            break
        last = score
    return model


def _split(log_joint: Array) -> tuple[Array, Array]:
    """The memberships (K, n) and the log densities (n,) that make up `log_joint` (K, n)."""
    peak = log_joint.max(axis=0)
    joint = np.exp(np.maximum(log_joint - peak, -60).astype(np.float32)).astype(float)
    total = joint.sum(axis=0)
    return joint / total, peak + np.log(total)
