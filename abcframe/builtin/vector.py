"""Distances between vectors of a fixed length."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from abcframe import Array, Component, InputError
from abcframe.model.data.layout import same_order
from abcframe.model.data.roundoff import round_off


class Euclidean(Component):
    """The square root of the summed squares of the differences."""

    def bind(self, observed: Array) -> "_FromObserved":
        return _FromObserved(observed)


@dataclass(frozen=True)
class _FromObserved:
    observed: Array

    def __call__(self, simulated: Array) -> float:
        if simulated.shape != self.observed.shape:
            self._check(simulated.shape)
        difference = simulated.ravel() - self.observed.ravel()
        return float(np.sqrt(difference @ difference))

    def batch(self, stack: Array) -> Array:
        self._check(stack.shape[1:])
        differences = stack.reshape(len(stack), -1) - self.observed.ravel()
        distances: Array = np.sqrt(np.einsum("ij,ij->i", differences, differences))
        return distances

    def _check(self, shape: tuple[int, ...]) -> None:
        if not same_order(shape, self.observed.shape):
            raise InputError(
                f"[distance]: euclidean compares equal shapes, but a simulation has {shape} and "
                f"the observed data {self.observed.shape}. Fix the data, add a [summary], or "
                "use a distance for samples, such as quantile."
            )


class Adaptive(Component):
    """Euclidean, with each summary scaled by its spread in the last generation (Prangle 2017)."""

    def learn(self, points: Array, summaries: Array, observed: Array, rng: Generator) -> "Scaling":
        return Scaling.of(summaries, observed)


@dataclass(frozen=True)
class Scaling:
    """Centres each column on its median, and divides by its median absolute deviation."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, summaries: Array, observed: Array) -> "Scaling":
        centre = np.median(summaries, axis=0)
        deviations = np.abs(summaries - centre)
        spread, least = np.median(deviations, axis=0), round_off(summaries, observed)
        # Mostly tied values, such as sparse counts, have none. A constant tells nothing at all.
        spread = np.where(spread > least, spread, np.sqrt(np.mean(deviations**2, axis=0)))
        return cls(centre, np.where(spread > least, spread, np.inf))

    def __call__(self, summaries: Array) -> Array:
        return (summaries - self.centre) / self.spread
