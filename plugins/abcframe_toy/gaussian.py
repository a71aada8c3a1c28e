"""The toy model of Ishida et al. 2015 (section 2) and its distance."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from pydantic import Field

from abcframe import Array, Component, InputError


class Gaussian(Component):
    """n values drawn from a normal distribution."""

    parameters: ClassVar = {"mean": None, "std": None, "n": 1000}
    limits: ClassVar = {"mean": (-np.inf, np.inf), "std": (0, np.inf), "n": (1, 10**8)}

    batch: int = Field(default=100, ge=1)
    """Data sets drawn in one call."""

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array | list[Array]:
        mean, std, n = np.broadcast_arrays(*(np.atleast_1d(params[key]) for key in self.parameters))
        if np.any(n != np.rint(n)):
            raise InputError('[parameters] n: give a whole number, or prior = "integer".')
        if np.ptp(n):
            return [rng.normal(m, s, int(size)) for m, s, size in zip(mean, std, n, strict=True)]
        values = rng.standard_normal((len(n), int(n[0])))
        values *= std[:, None]
        values += mean[:, None]
        return values


class Moments(Component):
    """The relative differences of the mean and the standard deviation, summed."""

    def bind(self, observed: Array) -> "_FromMoments":
        if observed.ndim != 1:
            raise InputError(
                f"toy.moments needs one column, but the observed data have shape {observed.shape}. "
                "Pick one with [observed] columns."
            )
        if observed.mean() == 0 or observed.std() == 0:
            raise InputError(
                "toy.moments divides by the observed mean and standard deviation; one is 0."
            )
        return _FromMoments(float(observed.mean()), float(observed.std()))


@dataclass(frozen=True)
class _FromMoments:
    mean: float
    std: float

    def __call__(self, simulated: Array) -> float:
        return float(self.batch(simulated[None])[0])

    def batch(self, stack: Array) -> Array:
        if stack.ndim != 2:
            raise InputError(f"toy.moments needs one column; a simulation has {stack.shape[1:]}.")
        means = stack.mean(axis=1)
        centred = stack - means[:, None]
        stds = np.sqrt(np.vecdot(centred, centred) / stack.shape[1])
        distances: Array = np.abs(means / self.mean - 1) + np.abs(stds / self.std - 1)
        return distances
