"""A mixture of linear regressions with normal residuals, fitted by expectation-maximisation.

With no regressors it is a plain normal mixture.
"""

from dataclasses import astuple, dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.density.mixture import form_coefficients, pair_products, symmetric
from abcframe.protocols import Array
from abcframe.protocols.population import effective_size

HELD_OUT = 1 / 3
_SAMPLES_A_NUMBER = 4
_STARTS = 5
_SIZES = (2, 3, 4, 6, 8, 12, 16, 24, 32)
_ITERATIONS = 300
_TOLERANCE = 1e-4
_LARGEST_TABLE = 10_000_000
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


@dataclass(frozen=True)
class Sample:
    """Responses `y` (n, d) at regressors `x` (n, p), both of order 1, with weights of any scale."""

    x: Array
    y: Array
    weights: Array

    def __getitem__(self, rows: Any) -> "Sample":
        return Sample(self.x[rows], self.y[rows], self.weights[rows])

    @cached_property
    def size(self) -> float:
        """The effective one."""
        return effective_size(self.weights)

    @property
    def width(self) -> int:
        return int(self.x.shape[1] + self.y.shape[1])

    @cached_property
    def products(self) -> Array:
        return pair_products(np.hstack([self.x, self.y]))


def fit_regressions(sample: Sample, rng: Generator, components: int | None = None) -> Regressions:
    """Fit so many `components`; by default, the number that best predicts a held-out third."""
    if components is None:
        held = rng.random(len(sample.x)) < HELD_OUT
        enough = sample.size >= _SAMPLES_A_NUMBER * 2 * sample.width
        components = best_size(sample[~held], sample[held], rng)[0] if enough else 1
    if components == 1:
        return _single(sample)
    # Each start ends in another local optimum, and their average is better than any of them.
    sample = _thinned(sample, rng)
    fits = [_maximise(sample, components, rng) for _ in range(_STARTS)]
    shares, slopes, covariances = map(np.concatenate, zip(*map(astuple, fits), strict=True))
    return Regressions(shares / _STARTS, slopes, covariances)


def best_size(sample: Sample, held: Sample, rng: Generator) -> tuple[int, float, Regressions]:
    """The number of components that best predicts `held`, its log density there, and the fit."""

    def scored(components: int, model: Regressions) -> tuple[int, float, Regressions]:
        log_densities = _split(model.log_joint(held.x, held.y).T)[1]
        return components, float(held.weights @ log_densities), model

    best, sample = scored(1, _single(sample)), _thinned(sample, rng)
    for components in _SIZES:
        if components > 3 * best[0] or sample.size < _SAMPLES_A_NUMBER * components * sample.width:
            break
        best = max(best, scored(components, _maximise(sample, components, rng)), key=itemgetter(1))
    return best


def _single(sample: Sample) -> Regressions:
    rows = np.hstack([sample.x, sample.y])
    moments = (rows.T * sample.weights) @ rows / sample.weights.sum()
    return Regressions._from_moments(moments[None], sample.x.shape[1], sample.size)


def _thinned(sample: Sample, rng: Generator) -> Sample:
    """Few enough rows for their table of products to fit in memory."""
    return sample[rng.permutation(len(sample.x))[: 2 * _LARGEST_TABLE // sample.width**2]]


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


def _maximise(sample: Sample, components: int, rng: Generator) -> Regressions:
    weights, last = sample.weights / sample.weights.sum(), -np.inf
    residuals = sample.y - sample.x @ _single(sample).slopes[0]
    memberships = _seeded(residuals, weights, components, rng)
    for _ in range(_ITERATIONS):
        moments = symmetric((memberships * weights) @ sample.products, sample.width)
        model = Regressions._from_moments(moments, sample.x.shape[1], sample.size)
        memberships, log_densities = _split(model._log_joint_of_products(sample.products))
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
