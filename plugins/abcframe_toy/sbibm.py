"""Four tasks of the simulation-based inference benchmark (Lueckmann et al. 2021)."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from abcframe import Array, Component


class _Task(Component):
    dimension: ClassVar[int]

    batch: int = Field(default=50, ge=1)
    """Data sets drawn in one call."""

    @property
    def parameters(self) -> dict[str, None]:
        return {f"theta{i + 1}": None for i in range(self.dimension)}

    def _theta(self, params: Mapping[str, Any]) -> Array:
        """Shape (batch, dimension)."""
        columns = np.broadcast_arrays(*(params[name] for name in self.parameters))
        return np.column_stack(columns).astype(float)


class TwoMoons(_Task):
    """A crescent whose posterior has two modes. The task's prior is uniform on (-1, 1)."""

    dimension = 2

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        first, second = self._theta(params).T
        angle = rng.uniform(-np.pi / 2, np.pi / 2, len(first))
        radius = rng.normal(0.1, 0.01, len(first))
        x = radius * np.cos(angle) + 0.25 - np.abs(first + second) / np.sqrt(2)
        y = radius * np.sin(angle) + (second - first) / np.sqrt(2)
        return np.column_stack([x, y])


class GaussianMixture(_Task):
    """Noise of deviation 1 or 0.1, with equal odds. The task's prior is uniform on (-10, 10)."""

    dimension = 2

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        theta = self._theta(params)
        return rng.normal(theta, rng.choice([1.0, 0.1], (len(theta), 1)))


class GaussianLinear(_Task):
    """Ten means with noise of variance 0.1. The task's prior is normal, with the same variance."""

    dimension = 10

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        return rng.normal(self._theta(params), np.sqrt(0.1))


class Slcp(_Task):
    """Four points from a 2-D normal; four modes. The task's prior is uniform on (-3, 3)."""

    dimension = 5

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        theta = self._theta(params).T[:, :, None]
        variance_x, variance_y = theta[2] ** 4 + 1e-6, theta[3] ** 4 + 1e-6
        covariance = np.tanh(theta[4]) * theta[2] ** 2 * theta[3] ** 2
        along, across = rng.standard_normal((2, theta.shape[1], 4))
        shared = covariance / np.sqrt(variance_x)
        x = theta[0] + np.sqrt(variance_x) * along
        y = theta[1] + shared * along + np.sqrt(variance_y - shared**2) * across
        return np.stack([x, y], axis=2).reshape(-1, 8)
