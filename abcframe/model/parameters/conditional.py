"""Priors whose options are other parameters, so that each point has a distribution of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.random import Generator

from abcframe.model.parameters.expressions import Columns, Expression
from abcframe.model.parameters.priors import WRAPPED
from abcframe.protocols import Array, Domain

_FARTHEST_SCORE = 37.0


class Distributions(Protocol):
    """One normalised distribution over k elements for each of n points."""

    @property
    def bounds(self) -> tuple[Any, Any]:
        """Each broadcasts to (n, k)."""

    def sample(self, n: int, rng: Generator) -> Array:
        """A draw from each, shape (n, k); NaN where the options are not valid."""

    def logpdf(self, points: Array) -> Array:
        """Shape (n,), from `points` (n, k)."""


@dataclass(frozen=True)
class Conditional:
    """The prior of the columns `names`, given the parameters that its `options` use."""

    names: tuple[str, ...]
    options: Mapping[str, Expression]
    make: Callable[[dict[str, Array]], Distributions]
    """From the values of the options, each of shape (n, k)."""
    domain: Domain = "real"
    bounds: Any = (-np.inf, np.inf)
    """Whatever the options' values."""
    fills_bounds: bool = False

    @property
    def parents(self) -> set[str]:
        """The numbers and vectors that the options use."""
        return {name for option in self.options.values() for name in option.names}

    def given(self, columns: Columns, n: int) -> Distributions:
        shape = n, len(self.names)
        values = {key: option.numbers(columns) for key, option in self.options.items()}
        return self.make({k: np.broadcast_to(v.astype(float), shape) for k, v in values.items()})


@dataclass(frozen=True)
class Elementwise:
    """Independent elements from a family of `scipy.stats`, cut to `low` and `high`."""

    family: Any
    arguments: Mapping[str, Any]
    low: Any = -np.inf
    high: Any = np.inf
    exact_bounds: tuple[Any, Any] | None = None
    """The family's own, where SciPy would compute them with a rounding error."""

    @property
    def bounds(self) -> tuple[Array, Array]:
        low, high = self.family.support(**self.arguments)
        if self.exact_bounds:
            low, high = (np.where(np.isnan(low), np.nan, end) for end in self.exact_bounds)
        return np.maximum(low, self.low), np.minimum(high, self.high)

    @property
    def has_scores(self) -> bool:
        """Whether it is continuous, with a quantile function that is no search."""
        from scipy.stats import rv_continuous

        generic = getattr(rv_continuous, "_ppf", None)
        return not self._discrete and getattr(type(self.family), "_ppf", generic) is not generic

    def sample(self, n: int, rng: Generator) -> Array:
        shape = np.broadcast(self.low, self.high, *self.arguments.values()).shape
        if self._cut:
            return self.from_scores(rng.standard_normal(shape))
        valid = np.broadcast_to(~np.isnan(self.bounds[0]), shape)
        arguments, drawn = self._where(valid), np.full(shape, np.nan)
        wrapped = self.family.name in WRAPPED
        loc, scale = (arguments.pop("loc", 0), arguments.pop("scale", 1)) if wrapped else (0, 1)
        if valid.any():
            draws = self.family.rvs(**arguments, size=valid.sum(), random_state=rng)
            drawn[valid] = loc + scale * draws
        return self._inside(drawn)

    def logpdf(self, points: Array) -> Array:
        function = self.family.logpmf if self._discrete else self.family.logpdf
        density = function(points, **self.arguments) - np.log(self._mass)
        inside = (points >= self.low) & (points <= self.high)
        total: Array = np.where(inside, density, -np.inf).sum(axis=1)
        return total

    def to_scores(self, points: Array) -> Array:
        """The standard normal values with the same quantiles."""
        from scipy.special import ndtri

        if self.family.name == "norm" and not self._cut:
            plain: Array = (points - self.arguments.get("loc", 0)) / self.arguments.get("scale", 1)
            return plain
        below = self._between(self.low, points) / self._mass
        above = self._between(points, self.high) / self._mass
        scores: Array = np.where(below < above, ndtri(below), -ndtri(above))
        return np.clip(scores, -_FARTHEST_SCORE, _FARTHEST_SCORE)

    def from_scores(self, scores: Array) -> Array:
        """The inverse of `to_scores`. Each tail is measured from its own end, for its digits."""
        from scipy.special import ndtr

        family, arguments = self.family, self.arguments
        if family.name == "norm" and not self._cut:
            plain: Array = arguments.get("loc", 0) + arguments.get("scale", 1) * scores
            return plain
        below, above = ndtr(scores) * self._mass, ndtr(-scores) * self._mass
        if self._cut:
            below += family.cdf(self._start, **arguments)
            above += family.sf(self.high, **arguments)
        lower, points = below < above, np.empty(scores.shape)
        points[lower] = family.ppf(below[lower], **self._where(lower))
        points[~lower] = family.isf(above[~lower], **self._where(~lower))
        return self._inside(points)

    def _inside(self, points: Array) -> Array:
        """A value that rounds onto a bound may have no finite density, and is moved within."""
        low, high = self.bounds
        if not self._discrete:
            tiny = np.finfo(float).tiny
            low, high = np.nextafter(low + tiny, np.inf), np.nextafter(high - tiny, -np.inf)
        clipped: Array = np.clip(points, low, high)
        return clipped

    def _where(self, chosen: Any) -> dict[str, Array]:
        return {key: np.broadcast_to(v, chosen.shape)[chosen] for key, v in self.arguments.items()}

    def _between(self, start: Any, end: Any) -> Array:
        cdf, sf, arguments = self.family.cdf, self.family.sf, self.arguments
        first = cdf(start, **arguments)
        upper = sf(start, **arguments) - sf(end, **arguments)
        mass: Array = np.where(first > 0.5, upper, cdf(end, **arguments) - first)
        return mass

    @cached_property
    def _mass(self) -> Any:
        mass = self._between(self._start, self.high) if self._cut else 1.0
        return np.where(mass > 0, mass, np.nan)

    @property
    def _start(self) -> Any:
        return np.ceil(self.low) - 1 if self._discrete else self.low

    @property
    def _cut(self) -> bool:
        return bool(np.any(self.low != -np.inf) or np.any(self.high != np.inf))

    @property
    def _discrete(self) -> bool:
        return hasattr(self.family, "logpmf")
