"""Priors given by a formula.

`given(options)` gives a prior for each point, where other parameters set some options. Those in
`whole_options` take all the elements of a vector at once, and the others one number for each.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import ConfigDict, Field, FiniteFloat, model_validator

from abcframe import Array, Component, InputError, Prior
from abcframe.model.parameters.conditional import Distributions, Elementwise
from abcframe.model.parameters.priors import as_prior

Options = dict[str, Array]
Positive = Annotated[FiniteFloat, Field(gt=0)]

# Everyday names, whose nearest spelling is often another distribution.
_CALLED = {
    "binomial": "binom",
    "exponential": "expon",
    "flat": "uniform",
    "gaussian": "normal",
    "lognormal": "lognorm",
}


class _Bounded(Component):
    fills_bounds: ClassVar[bool] = True
    whole_options: ClassVar[tuple[str, ...]] = ()
    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"low = {self.low} must be below high = {self.high}.")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    def _inside(self, points: Array, density: Array | float) -> Array:
        return np.where((points >= self.low) & (points <= self.high), density, -np.inf)


class Uniform(_Bounded):
    """Flat between two bounds."""

    low: FiniteFloat
    """The lower bound."""
    high: FiniteFloat
    """The upper bound."""

    def sample(self, n: int, rng: Generator) -> Array:
        return rng.uniform(self.low, self.high, n)

    def logpdf(self, points: Array) -> Array:
        return self._inside(points, -np.log(self.high - self.low))

    def given(self, options: Options) -> Distributions:
        return Elementwise(_family("uniform"), _stretched(dict(self) | options))


class LogUniform(_Bounded):
    """Flat in the logarithm, in which it is also perturbed."""

    domain: ClassVar[str] = "log"
    low: Positive
    """The lower bound of the parameter itself."""
    high: Positive
    """The upper bound of the parameter itself."""

    def sample(self, n: int, rng: Generator) -> Array:
        return np.exp(rng.uniform(np.log(self.low), np.log(self.high), n))

    def logpdf(self, points: Array) -> Array:
        width = np.log(self.high) - np.log(self.low)
        return self._inside(points, -np.log(np.maximum(points, self.low)) - np.log(width))

    def given(self, options: Options) -> Distributions:
        values = dict(self) | options
        return Elementwise(_family("loguniform"), {"a": values["low"], "b": values["high"]})


class Normal(_Bounded):
    """A normal distribution, cut at the bounds if there are any."""

    mean: FiniteFloat
    """The mean before cutting."""
    std: Positive
    """The standard deviation before cutting."""
    low: float = -np.inf
    """The lower bound."""
    high: float = np.inf
    """The upper bound."""

    def sample(self, n: int, rng: Generator) -> Array:
        if self.bounds == (-np.inf, np.inf):
            return rng.normal(self.mean, self.std, n)
        from scipy.special import log_ndtr, ndtri_exp

        # In the logarithm of the lower tail, a cut far from the mean keeps its precision.
        side = -1 if self.low > self.mean else 1
        first, last = np.sort(log_ndtr(side * (np.array(self.bounds) - self.mean) / self.std))
        levels = last + np.log1p(rng.random(n) * np.expm1(first - last))
        drawn: Array = self.mean + side * self.std * ndtri_exp(levels)
        return drawn

    def logpdf(self, points: Array) -> Array:
        squares = ((points - self.mean) / self.std) ** 2
        return self._inside(points, -squares / 2 - np.log(self.std * np.sqrt(2 * np.pi)))

    def given(self, options: Options) -> Distributions:
        values = dict(self) | options
        mean, std, low, high = (values[key] for key in ("mean", "std", "low", "high"))
        if np.all(np.isneginf(low) & np.isposinf(high)):
            return Elementwise(_family("norm"), {"loc": mean, "scale": std})
        cut = {"a": (low - mean) / std, "b": (high - mean) / std, "loc": mean, "scale": std}
        return Elementwise(_family("truncnorm"), cut, exact_bounds=(low, high))


class Beta(_Bounded):
    """A beta distribution, stretched between two bounds."""

    a: Positive
    """The first shape parameter, α."""
    b: Positive
    """The second shape parameter, β."""
    low: FiniteFloat = 0.0
    """The lower bound."""
    high: FiniteFloat = 1.0
    """The upper bound."""

    def sample(self, n: int, rng: Generator) -> Array:
        return self.low + (self.high - self.low) * rng.beta(self.a, self.b, n)

    def logpdf(self, points: Array) -> Array:
        inside = (points > self.low) & (points < self.high)
        unit = np.where(inside, (points - self.low) / (self.high - self.low), 0.5)
        density = (self.a - 1) * np.log(unit) + (self.b - 1) * np.log1p(-unit)
        return np.where(inside, density, -np.inf)

    def given(self, options: Options) -> Distributions:
        values = dict(self) | options
        shapes = {"a": values["a"], "b": values["b"]}
        return Elementwise(_family("beta"), shapes | _stretched(values))


class Integer(_Bounded):
    """Every whole number between two bounds, equally likely."""

    domain: ClassVar[str] = "integer"
    low: int = Field(gt=-(2**52))
    """The smallest value."""
    high: int = Field(lt=2**52)
    """The largest value, which is included."""

    def sample(self, n: int, rng: Generator) -> Array:
        return rng.integers(self.low, self.high, n, endpoint=True).astype(float)

    def logpdf(self, points: Array) -> Array:
        return self._inside(points, -np.log(self.high - self.low + 1))

    def given(self, options: Options) -> Distributions:
        values = dict(self) | options
        return Elementwise(_family("randint"), {"low": values["low"], "high": values["high"] + 1})


class Categorical(Component):
    """One of a list of values that have no order, such as the names of habitats."""

    domain: ClassVar[str] = "category"
    fills_bounds: ClassVar[bool] = True
    values: list[bool | int | FiniteFloat | str] = Field(min_length=2)
    """The values, as the simulator gets them."""
    weights: list[Positive] | None = None
    """Their relative probabilities; equal by default."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len({*map(str, self.values)}) < len(self.values):
            raise ValueError("values holds the same value twice.")
        if self.weights is not None and len(self.weights) != len(self.values):
            raise ValueError(f"give one weight for each of the {len(self.values)} values.")
        return self

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, len(self.values) - 1

    @property
    def _chances(self) -> Array:
        weights = self.weights or [1.0] * len(self.values)
        return np.array([weight / sum(weights) for weight in weights])

    def sample(self, n: int, rng: Generator) -> Array:
        return rng.choice(len(self.values), n, p=self._chances).astype(float)

    def logpdf(self, points: Array) -> Array:
        places = np.clip(points, *self.bounds).astype(int)
        return np.where(places == points, np.log(self._chances)[places], -np.inf)


class Scipy(Component):
    """Any distribution of scipy.stats, as "gamma" or "scipy.gamma", with its own keywords."""

    model_config = ConfigDict(extra="allow")
    whole_options: ClassVar[tuple[str, ...]] = ()

    name: str
    """The distribution's name. Its shape parameters, loc and scale are further options."""
    low: float = -np.inf
    """Cuts the distribution below this value."""
    high: float = np.inf
    """Cuts the distribution above this value."""

    @classmethod
    def claims(cls, name: str) -> bool:
        return name in _CALLED or (":" not in name and _family(name) is not None)

    @model_validator(mode="after")
    def _usable(self) -> Self:
        self.over(())
        return self

    def over(self, names: Sequence[str]) -> Prior:
        if len(names) > 1:
            raise InputError(f"this prior is for one parameter, not for {', '.join(names)}.")
        return self._prior

    def given(self, options: Options) -> Distributions:
        family = _family(self.name)
        family = _family("vonmises_line") if family.name == "vonmises" else family
        values = {key: value for key, value in (dict(self) | options).items() if key != "name"}
        cut = {key: values.pop(key) for key in ("low", "high") if key not in (family.shapes or "")}
        return Elementwise(family, values, cut.get("low", -np.inf), cut.get("high", np.inf))

    @cached_property
    def _prior(self) -> Prior:
        family, options = _family(self.name), dict(self.model_extra or {})
        if self.name in _CALLED:
            raise ValueError(f'the {self.name} prior is called "{_CALLED[self.name]}".')
        if family is None:
            raise ValueError('name a distribution of scipy.stats, such as "scipy.gamma".')
        shapes = (family.shapes or "").replace(",", " ").split()
        placing = ["loc"] if hasattr(family, "logpmf") else ["loc", "scale"]
        if unknown := [key for key in options if key not in (*shapes, *placing)]:
            raise ValueError(
                f"unknown key {unknown[0]!r}. {self.name} takes {', '.join(shapes + placing)}, as "
                "in scipy.stats, besides low, high and latex."
            )
        cut = {"low": self.low, "high": self.high}
        options |= {key: cut.pop(key) for key in ("low", "high") if key in shapes}
        if lacking := [shape for shape in shapes if shape not in options]:
            raise ValueError(f"{self.name} needs {', '.join(lacking)}.")
        if wrong := [key for key, value in options.items() if type(value) not in (int, float)]:
            raise ValueError(f"{', '.join(wrong)} should be a number.")
        if not self.low < self.high:
            raise ValueError(f"low = {self.low} must be below high = {self.high}.")
        return as_prior(family(**options), **cut)


def _stretched(values: dict[str, Any]) -> dict[str, Any]:
    return {"loc": values["low"], "scale": values["high"] - values["low"]}


def _family(name: str) -> Any:
    from scipy import stats

    family = getattr(stats, name.removeprefix("scipy.").removeprefix("stats."), None)
    return family if isinstance(family, stats.rv_continuous | stats.rv_discrete) else None
