"""Summaries learned by regression (Fearnhead & Prangle 2012)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array, Component
from abcframe.builtin.network import Network, train
from abcframe.builtin.vector import Scaling

Estimate = Callable[[Array], Array]
Mask = NDArray[np.bool_]

_ROWS_A_SUMMARY = 30
_RIDGES = 10.0 ** np.arange(-6, 3.1, 0.5)
_ROWS_FOR_A_NETWORK = 500
_CLEARLY = 2.0
_LEAST_NOISE = 1e-4


class Learned(Component):
    """Euclidean between estimates of the parameters, regressed anew in each generation."""

    regression: Literal["auto", "linear"] = "auto"
    """auto also tries a small neural network, and takes it where it predicts better."""

    predicts: ClassVar[bool] = True
    """So with `[models]`, it learns summaries that predict the model too."""

    def learn(self, points: Array, summaries: Array, observed: Array, rng: Generator) -> Estimate:
        scaling = Scaling.of(summaries, observed)
        if summaries.shape[1] <= points.shape[1] or len(points) < 2 * points.shape[1] + 4:
            return scaling  # there is nothing to compress, or nothing to learn from
        inputs, targets, aim = scaling(summaries), _standard(points), scaling(observed[None])
        # A relation that bends is straighter near the observed data, so fit again there. Twice,
        # since the first fit is too rough to tell well what is near.
        linear = _ridge(inputs, targets)
        for _ in range(2):
            near = _nearer_half(linear, inputs, targets, aim)
            linear = _ridge(inputs[near], targets[near])
        estimate: Estimate = linear
        if self.regression == "auto" and len(points) >= _ROWS_FOR_A_NETWORK:
            # A mean says nothing of a posterior with mirrored modes; the second moment does.
            moments = np.hstack([targets, _standard(targets**2)])
            if blend := _blend(linear, inputs, moments, near, rng):
                estimate, targets = blend, moments[:, blend.columns]
                near = _nearer_half(blend, inputs, targets, aim)
        return _Projection(scaling, estimate, _metric(targets[near] - estimate(inputs[near])))


@dataclass(frozen=True)
class _Linear:
    slopes: Array
    intercept: Array

    def __call__(self, inputs: Array) -> Array:
        return inputs @ self.slopes + self.intercept


@dataclass(frozen=True)
class _Blend:
    """Each parameter's estimate from the better of two models, then some second moments."""

    linear: _Linear
    network: Network
    from_network: Mask
    """(2 d,): the parameters, then their squares."""

    @property
    def columns(self) -> Mask:
        return self.from_network | (np.arange(len(self.from_network)) < len(self.linear.intercept))

    def __call__(self, inputs: Array) -> Array:
        blend = np.where(self.from_network, self.network(inputs), np.tile(self.linear(inputs), 2))
        return blend[:, self.columns]


@dataclass(frozen=True)
class _Projection:
    scaling: Scaling
    estimate: Estimate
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


def _metric(errors: Array) -> Array:
    """In units of its own error, each estimate is matched as closely as its posterior needs."""
    values, axes = np.linalg.eigh(errors.T @ errors / len(errors))
    metric: Array = axes / np.sqrt(np.maximum(values, _LEAST_NOISE))
    return metric


def _nearer_half(estimate: Estimate, inputs: Array, targets: Array, aim: Array) -> Mask:
    """The draws whose estimates are nearest to that of `aim`; more, if half would be too few."""
    estimates = estimate(inputs)
    gaps = np.linalg.norm((estimates - estimate(aim)) @ _metric(targets - estimates), axis=1)
    share = np.clip(_ROWS_A_SUMMARY * inputs.shape[1] / len(inputs), 0.5, 1)
    near: Mask = gaps <= np.quantile(gaps, share)
    return near


def _blend(
    linear: _Linear, inputs: Array, moments: Array, near: Mask, rng: Generator
) -> _Blend | None:
    """`linear`, with a network for each moment that it clearly predicts better near the data."""
    held = np.arange(len(inputs)) < len(inputs) // 8
    network = train(inputs[~held], moments[~held], (inputs[held], moments[held]), rng)
    fit, test, d = near & ~held, near & held, moments.shape[1] // 2
    # The rival for a square is what the linear estimates already imply of it.
    first = _ridge(inputs[fit], moments[fit, :d])(inputs)
    powers = np.hstack([first, first**2])
    rival = np.hstack([first[test], _ridge(powers[fit], moments[fit, d:])(powers[test])])
    gains = (rival - moments[test]) ** 2 - (network(inputs[test]) - moments[test]) ** 2
    better = gains.mean(axis=0) > _CLEARLY * gains.std(axis=0) / np.sqrt(len(gains))
    return _Blend(linear, network, better) if better.any() else None
