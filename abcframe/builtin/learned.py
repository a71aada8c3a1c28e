"""Summaries learned by regression (Fearnhead & Prangle 2012)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from abcframe import Array, Component
from abcframe.builtin.network import Network, train
from abcframe.builtin.vector import Scaling

_RIDGES = 10.0 ** np.arange(-6, 3.1, 0.5)
_ROWS_FOR_A_NETWORK = 500
_NETWORK_GAIN = 0.02
_LEAST_NOISE = 1e-4


class Learned(Component):
    """Euclidean between estimates of the parameters, regressed anew in each generation."""

    regression: Literal["auto", "linear"] = "auto"
    """auto also tries a small neural network, and takes it if it predicts held-out draws better."""

    def learn(self, points: Array, summaries: Array, rng: Generator) -> Callable[[Array], Array]:
        scaling = Scaling.of(summaries)
        if summaries.shape[1] <= points.shape[1] or len(points) < 2 * points.shape[1] + 4:
            return scaling  # there is nothing to compress, or nothing to learn from
        inputs, targets = scaling(summaries), _standard(points)
        linear = _ridge(inputs, targets)
        estimate: Callable[[Array], Array] = linear
        if self.regression == "auto" and len(points) >= _ROWS_FOR_A_NETWORK:
            # A mean says nothing of a posterior with mirrored modes; the second moment does.
            moments = np.hstack([targets, _standard(targets**2)])
            network = _better_network(inputs, moments, rng)
            if network is not None:
                estimate, targets = network, moments
        # In units of its own error, each estimate is matched as closely as its posterior needs.
        errors = targets - estimate(inputs)
        values, axes = np.linalg.eigh(errors.T @ errors / len(errors))
        return _Projection(scaling, estimate, axes / np.sqrt(np.maximum(values, _LEAST_NOISE)))


@dataclass(frozen=True)
class _Linear:
    slopes: Array
    intercept: Array

    def __call__(self, inputs: Array) -> Array:
        return inputs @ self.slopes + self.intercept


@dataclass(frozen=True)
class _Projection:
    scaling: Scaling
    estimate: Callable[[Array], Array]
    metric: Array

    def __call__(self, summaries: Array) -> Array:
        return self.estimate(self.scaling(summaries)) @ self.metric


def _standard(columns: Array) -> Array:
    deviations = columns.std(axis=0)
    standard: Array = (columns - columns.mean(axis=0)) / np.where(deviations > 0, deviations, 1)
    return standard


def _ridge(inputs: Array, targets: Array) -> _Linear:
    """Ridge regression, with the penalty that generalised cross-validation picks per target."""
    n, centre, deviations = len(inputs), inputs.mean(axis=0), inputs.std(axis=0)
    deviations = np.where(deviations > 0, deviations, 1)
    design, means = (inputs - centre) / deviations, targets.mean(axis=0)
    values, axes = np.linalg.eigh(design.T @ design / n)
    values = np.maximum(values, 0)
    pulls = axes.T @ (design.T @ (targets - means)) / n
    gains = 1 / (values + _RIDGES[:, None])
    errors = targets.var(axis=0) - (gains * (2 - gains * values)) @ pulls**2
    freedom = np.maximum(1 - (1 + gains @ values) / n, 1e-9)
    best = np.argmin(np.maximum(errors, 1e-12) / freedom[:, None] ** 2, axis=0)
    slopes = axes @ (gains[best].T * pulls) / deviations[:, None]
    return _Linear(slopes, means - centre @ slopes)


def _better_network(inputs: Array, targets: Array, rng: Generator) -> Network | None:
    held, kept = slice(len(inputs) // 8), slice(len(inputs) // 8, None)
    network = train(inputs[kept], targets[kept], (inputs[held], targets[held]), rng)

    def log_error(estimate: Callable[[Array], Array]) -> float:
        squares = np.mean((estimate(inputs[held]) - targets[held]) ** 2, axis=0)
        return float(np.log(squares + _LEAST_NOISE).mean())

    linear = _ridge(inputs[kept], targets[kept])
    return network if log_error(network) < log_error(linear) - _NETWORK_GAIN else None
