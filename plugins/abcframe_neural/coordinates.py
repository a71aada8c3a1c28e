"""Two sets of coordinates for the parameters: one to sample in, and one to give the networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from abcframe import Array, JointPrior, Parameter
from abcframe_neural.columns import Standard

_TINY = 1e-300


def rounded(points: Array, parameters: Sequence[Parameter]) -> Array:
    """`points` (n, d) as the simulator gets them."""
    return np.where([p.discrete for p in parameters], np.rint(points) + 0.0, points)


class Unbounded:
    """The prior in coordinates without bounds. A discrete value is spread over a unit cell."""

    def __init__(self, prior: JointPrior) -> None:
        self.prior = prior
        parameters = prior.parameters
        self._discrete = np.array([p.discrete for p in parameters])
        self._log = np.array([p.domain == "log" for p in parameters])
        low, high = np.transpose([p.bounds for p in parameters])
        self._low = self._logged(low - self._discrete / 2)
        self._high = self._logged(high + self._discrete / 2)
        typical = self._logged(prior.sample(256, np.random.default_rng(0)))
        lower, self._centre, upper = np.quantile(typical, [0.1, 0.5, 0.9], axis=0)
        self._spread = 2 * (upper - lower) + self._discrete + _TINY

    def _logged(self, points: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self._log, np.log(np.maximum(points, 0)), points)

    def of(self, points: Array) -> Array:
        """The coordinates of `points` (n, d)."""
        free = self._logged(points)
        for i, (x, low, high) in enumerate(zip(free.T, self._low, self._high, strict=True)):
            if np.isfinite(high - low):
                x[:] = ndtri(np.clip((x - low) / (high - low), _TINY, 1 - 1e-16))
            elif np.isfinite(low) or np.isfinite(high):
                x[:] = np.log(np.maximum(x - low if np.isfinite(low) else high - x, _TINY))
            else:
                x[:] = np.arcsinh((x - self._centre[i]) / self._spread[i])
        return free

    def points(self, free: Array) -> tuple[Array, Array]:
        """The points at `free` (n, d), and the prior's log density in these coordinates."""
        free = np.clip(free, -700, 700)
        points, stretch = np.empty_like(free), np.zeros(len(free))
        with np.errstate(over="ignore"):
            for i, (z, low, high) in enumerate(zip(free.T, self._low, self._high, strict=True)):
                if np.isfinite(high - low):
                    x, slope = low + (high - low) * ndtr(z), -(z**2) / 2
                elif np.isfinite(low) or np.isfinite(high):
                    x, slope = low + np.exp(z) if np.isfinite(low) else high - np.exp(z), z
                else:
                    x, slope = self._centre[i] + self._spread[i] * np.sinh(z), np.logaddexp(z, -z)
                points[:, i] = np.exp(x) if self._log[i] else x
                stretch += slope + x if self._log[i] else slope
        return points, self.prior.logpdf(points) + stretch

    def sample(self, n: int, rng: Generator) -> Array:
        """The coordinates of `n` draws from the prior."""
        points = self.prior.sample(n, rng)
        return self.of(points + self._discrete * rng.uniform(-0.499, 0.499, points.shape))


@dataclass(frozen=True)
class Inputs:
    """The parameters whitened over a training set, with an indicator for each category."""

    parameters: Sequence[Parameter]
    knees: Array
    """For a parameter with one bound, how far from it the logarithm sets in."""
    standard: Standard
    whitening: Array

    @classmethod
    def fit(cls, points: Array, parameters: Sequence[Parameter]) -> Self:
        points = rounded(points, parameters)
        nearest = [np.abs(points[:, i, None] - p.bounds).min(1) for i, p in enumerate(parameters)]
        knees = np.quantile(np.minimum(nearest, 1e300), 0.05, axis=1) / 2
        knees = np.maximum(knees, [1.0 if p.discrete else 1e-100 for p in parameters])
        numbers = _numbers(points, parameters, knees)
        standard = Standard.fit(numbers)
        scaled = standard(numbers)
        variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
        variances = np.where(variances > 1e-10, variances, 1)
        return cls(parameters, knees, standard, axes / np.sqrt(variances) @ axes.T)

    def __call__(self, points: Array) -> Array:
        """Shape (n, p), from `points` (n, d)."""
        points = rounded(points, self.parameters)
        white = self.standard(_numbers(points, self.parameters, self.knees)) @ self.whitening
        indicators = [
            2.0 * (points[:, i, None] == np.arange(1, len(p.values))) - 2 / len(p.values)
            for i, p in enumerate(self.parameters)
            if p.domain == "category"
        ]
        return np.hstack([white, *indicators])


def _numbers(points: Array, parameters: Sequence[Parameter], knees: Array) -> Array:
    """The parameters that are no categories, as logarithms where they have one bound."""
    columns = [np.empty((len(points), 0))]
    for x, parameter, knee in zip(points.T, parameters, knees, strict=True):
        bounds = [bound for bound in parameter.bounds if np.isfinite(bound)]
        if parameter.domain == "log":
            columns.append(np.log(x))
        elif parameter.domain != "category":
            columns.append(np.arcsinh((x - bounds[0]) / knee) if len(bounds) == 1 else x)
    return np.column_stack(columns)
