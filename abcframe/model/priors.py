"""SciPy's distributions as priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe.errors import InputError, spelt_out
from abcframe.protocols import Array, Prior


class FrozenPrior:
    """A frozen one-dimensional `scipy.stats` distribution, cut to `low` and `high`."""

    def __init__(self, law: Any, low: float = -np.inf, high: float = np.inf) -> None:
        self._law = law
        self.domain = "integer" if hasattr(law, "logpmf") else "real"
        support = law.support()
        if np.isnan(support).any() or np.ndim(support) > 1:
            given = spelt_out(law.kwds) or ", ".join(map(repr, law.args))
            raise InputError(f"the distribution is not defined for {given}.")
        self.bounds = (max(low, float(support[0])), min(high, float(support[1])))
        self._cut = low > support[0] or high < support[1]
        below = np.ceil(low) - 1 if self.domain == "integer" else low
        # Far out in the upper tail the distribution function rounds to 1; its complement does not.
        upper = low > law.median()
        self._inverse = law.isf if upper else law.ppf
        self._levels = np.sort((law.sf if upper else law.cdf)([below, high]))
        if not self._levels[0] < self._levels[1]:
            raise InputError(f"no probability lies between low = {low} and high = {high}.")

    def sample(self, n: int, rng: Generator) -> Array:
        if not self._cut:
            return np.asarray(self._law.rvs(size=n, random_state=rng), dtype=float)
        levels = rng.uniform(self._levels[0], self._levels[1], n)
        drawn: Array = np.clip(self._inverse(levels), *self.bounds)
        return drawn

    def logpdf(self, points: Array) -> Array:
        density = (self._law.logpmf if self.domain == "integer" else self._law.logpdf)(points)
        return np.where((points >= self.bounds[0]) & (points <= self.bounds[1]), density, -np.inf)


@dataclass(frozen=True)
class _FrozenJointPrior:
    law: Any

    def sample(self, n: int, rng: Generator) -> Array:
        return np.asarray(self.law.rvs(size=n, random_state=rng), dtype=float).reshape(n, -1)

    def logpdf(self, points: Array) -> Array:
        return np.atleast_1d(self.law.logpdf(points))


@dataclass(frozen=True)
class _RandomVariablePrior:
    """One of SciPy's newer distributions, such as `scipy.stats.Normal`."""

    law: Any

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = self.law.support()
        return float(low), float(high)

    @property
    def domain(self) -> str:
        return "integer" if np.isposinf(self.law.logpdf(self.law.median())) else "real"

    def sample(self, n: int, rng: Generator) -> Array:
        return np.asarray(self.law.sample(n, rng=rng), dtype=float)

    def logpdf(self, points: Array) -> Array:
        density = self.law.logpmf if self.domain == "integer" else self.law.logpdf
        return np.asarray(density(points), dtype=float)


def as_prior(thing: Any, low: float = -np.inf, high: float = np.inf) -> Prior:
    """A `Prior` as it is, or a `scipy.stats` distribution as one.

    A frozen distribution of one variable may be cut to `low` and `high`.
    """
    if (low, high) != (-np.inf, np.inf):
        if not hasattr(thing, "ppf"):
            raise InputError(f"{thing!r} cannot be cut. Give a frozen scipy.stats distribution.")
        return FrozenPrior(thing, low, high)
    if hasattr(thing, "freeze"):
        raise InputError(f"Give scipy.stats.{thing.name} its parameters, as in {thing.name}(0, 1).")
    if hasattr(thing, "icdf") and hasattr(thing, "support"):
        return _RandomVariablePrior(thing)
    if hasattr(thing, "rvs"):
        return FrozenPrior(thing) if hasattr(thing, "support") else _FrozenJointPrior(thing)
    if isinstance(thing, Prior):
        return thing
    raise InputError(
        f"{thing!r} is no prior. Give a frozen scipy.stats distribution, or an object with the "
        "methods sample(n, rng) and logpdf(points)."
    )
