"""Tasks of the simulation-based inference benchmark (Lueckmann et al. 2021)."""

from collections.abc import Callable, Mapping
from functools import cache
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
    """Noise of standard deviation 1 or 0.1, with equal odds. The prior is uniform on (-10, 10)."""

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


class SlcpDistractors(Slcp):
    """The eight numbers of `toy.slcp`, scattered among 92 of correlated, heavy-tailed noise."""

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        return self.among_noise(super().simulate(params, rng), rng)

    @staticmethod
    def among_noise(data: Array, rng: Generator) -> Array:
        """From (n, 8) to (n, 100). The noise is a mixture of 20 t distributions of 2 degrees."""
        centres, factors, order = _distractors()
        which = rng.integers(len(centres), size=len(data))
        normal = np.einsum("nij,nj->ni", factors[which], rng.standard_normal((len(data), 92)))
        noise = centres[which] + normal / np.sqrt(rng.chisquare(2, (len(data), 1)) / 2)
        return np.hstack([data, noise])[:, order]


@cache
def _distractors() -> tuple[Array, Array, Any]:
    rng = np.random.default_rng(0)
    factors = np.tril(rng.normal(0, 3, (20, 92, 92)), -1) + np.eye(92) * 3
    return rng.normal(0, 15, (20, 92)), factors, rng.permutation(100)


class BernoulliGlmRaw(_Task):
    """A neuron's 100 spikes or silences, from an offset and a filter of nine lags."""

    dimension = 10

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        drive = self._theta(params) @ _stimulus().T
        return (rng.logistic(size=drive.shape) < drive).astype(float)


class BernoulliGlm(BernoulliGlmRaw):
    """The ten sufficient statistics of `toy.bernoulli_glm_raw`."""

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        return super().simulate(params, rng) @ _stimulus()


@cache
def _stimulus() -> Array:
    """The design matrix, shape (100, 10): ones, then white noise delayed by 0 to 8 steps."""
    noise = np.random.RandomState(42).randn(100)
    return np.column_stack([np.ones(100), *(np.pad(noise, (lag, 0))[:100] for lag in range(9))])


class Sir(_Task):
    """The infected among 1,000 people tested on ten days, from rates of contact and recovery."""

    dimension = 2

    batch: int = Field(default=250, ge=1)
    """Data sets drawn in one call."""

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        contact, recovery = self._theta(params).T

        def slopes(logs: Array) -> Array:
            susceptible, infected = np.exp(logs)
            return np.array([-contact * infected, contact * susceptible - recovery])

        start = np.log([[1 - 1e-6], [1e-6]]) * np.ones(len(contact))
        infected = np.exp(_solve(slopes, start, 17, 10, 34)[:, 1].T)
        return rng.binomial(1000, np.minimum(infected, 1)).astype(float)


class LotkaVolterra(_Task):
    """Ten counts of prey and then ten of predators, from the rates α, β, γ and δ."""

    dimension = 4

    batch: int = Field(default=250, ge=1)
    """Data sets drawn in one call."""

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        rates = self._theta(params).T
        logs = predator_prey(rates, np.log([[30], [1]]) * np.ones(rates.shape[1]), 2.1, 10)
        logs = np.clip(logs.transpose(2, 1, 0).reshape(-1, 20), np.log(1e-10), np.log(1e4))
        return np.exp(rng.normal(logs, 0.1))


def predator_prey(rates: Array, start: Array, interval: float, times: int) -> Array:
    """Log populations (times, 2, n) from `rates` (4, n) and the log populations `start` (2, n)."""
    alpha, beta, gamma, delta = rates

    def slopes(logs: Array) -> Array:
        prey, predators = np.exp(np.minimum(logs, 50))
        return np.array([alpha - beta * predators, delta * prey - gamma])

    return _solve(slopes, start, interval, times, round(interval / 0.05))


def _solve(
    slopes: Callable[[Array], Array], start: Array, interval: float, times: int, steps: int
) -> Array:
    """The state at `times` times from 0, by `steps` Runge-Kutta steps in each interval."""
    states, state, step = [start], start, interval / steps
    for _ in range(times - 1):
        for _ in range(steps):
            first = slopes(state)
            second = slopes(state + step / 2 * first)
            third = slopes(state + step / 2 * second)
            state = state + step / 6 * (first + 2 * (second + third) + slopes(state + step * third))
        states.append(state)
    return np.array(states)
