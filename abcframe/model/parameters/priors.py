"""SciPy's distributions as priors."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe.errors import InputError, spelt_out
from abcframe.model.parameters.simplex import DirichletPrior
from abcframe.protocols import Array, Prior

# SciPy wraps their draws onto one fixed turn, wherever loc and scale have put the density.
WRAPPED = ("vonmises", "vonmises_line", "wrapcauchy")
_TURN = 2 * np.pi
_TURN_AS_TYPED = 1.001
_LEAST_ARC_PROBABILITY = 1e-4
_SPARSEST_INTEGERS = 20


class FrozenPrior:
    """A frozen one-dimensional `scipy.stats` distribution, cut to `low` and `high`."""

    def __init__(self, law: Any, low: float = -np.inf, high: float = np.inf) -> None:
        self._law = law
        self.domain = "integer" if hasattr(law, "logpmf") else "real"
        support = law.support()
        if np.isnan(support).any() or np.ndim(support) > 1:
            given = spelt_out(law.kwds) or ", ".join(map(repr, law.args))
            raise InputError(f"the distribution is not defined for {given}.")
        self.fills_bounds = is_family(getattr(law, "dist", None))
        if family_name(law) == "pearson3":  # one-sided, though SciPy gives it the whole line
            (skew,), loc, scale = _arguments(law)
            support = np.sort([loc - 2 * scale / skew, skew * np.inf]) if skew else support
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
        if not self._cut and family_name(self._law) in WRAPPED:
            return _unwrapped(self._law, n, rng)
        if not self._cut:
            return np.asarray(self._law.rvs(size=n, random_state=rng), dtype=float)
        levels = rng.uniform(self._levels[0], self._levels[1], n)
        drawn: Array = np.clip(self._inverse(levels), *self.bounds)
        return drawn

    def logpdf(self, points: Array) -> Array:
        density = (self._law.logpmf if self.domain == "integer" else self._law.logpdf)(points)
        return np.where((points >= self.bounds[0]) & (points <= self.bounds[1]), density, -np.inf)


class _VonMisesPrior:
    """SciPy's density repeats for ever. This is one turn of it, by default around the mode."""

    fills_bounds = True

    def __init__(self, law: Any, low: float, high: float) -> None:
        _, loc, scale = _arguments(law)
        self._law, self._turn = law, _TURN * scale
        # One bound cuts the turn around the mode if it lies within it, or else starts a turn.
        start, end = loc - self._turn / 2, loc + self._turn / 2
        if np.isinf(low):
            low = start if start < high < end or np.isinf(high) else high - self._turn
        if np.isinf(high):
            high = end if start < low < end else low + self._turn
        if high - low > _TURN_AS_TYPED * self._turn:
            raise InputError(
                f"low = {low:g} and high = {high:g} span more than one turn, {self._turn:g}. "
                "Bring them closer."
            )
        self.bounds = (low, min(high, low + self._turn))
        if not law.cdf(high) - law.cdf(low) > _LEAST_ARC_PROBABILITY:
            raise InputError(f"hardly any probability lies between {low:g} and {high:g}.")

    def sample(self, n: int, rng: Generator) -> Array:
        (low, high), drawn = self.bounds, np.empty(0)
        while len(drawn) < n:
            angles = low + (_unwrapped(self._law, n, rng) - low) % self._turn
            drawn = np.append(drawn, angles[angles <= high])
        return drawn[:n]

    def logpdf(self, points: Array) -> Array:
        inside = (points >= self.bounds[0]) & (points <= self.bounds[1])
        return np.where(inside, self._law.logpdf(points), -np.inf)


@dataclass(frozen=True)
class _ListedPrior:
    """Values too sparse for a kernel to hit, or not whole numbers, as categories."""

    values: tuple[float, ...]
    chances: Array
    domain = "category"

    @property
    def bounds(self) -> tuple[float, float]:
        return 0, len(self.values) - 1

    def sample(self, n: int, rng: Generator) -> Array:
        return rng.choice(len(self.values), n, p=self.chances / self.chances.sum()).astype(float)

    def logpdf(self, points: Array) -> Array:
        places = np.clip(points, *self.bounds).astype(int)
        return np.where(places == points, np.log(self.chances)[places], -np.inf)


def _of_one_variable(law: Any, low: float, high: float) -> Prior:
    prior = FrozenPrior(law, -np.inf, np.inf)  # refuses arguments for which it is not defined
    if family_name(law) == "vonmises":
        _, loc, scale = _arguments(law)
        if not loc - np.pi * scale <= low < high <= loc + np.pi * scale:
            return _VonMisesPrior(law, low, high)
    if hasattr(getattr(law, "dist", None), "xk"):
        table = law.dist
        values = table.xk + _arguments(law)[1]
        kept = (table.pk > 0) & (values >= low) & (values <= high)
        whole = np.all(values == np.rint(values))
        if kept.any() and (not whole or np.ptp(values[kept]) > _SPARSEST_INTEGERS * kept.sum()):
            return _ListedPrior(tuple(values[kept].tolist()), table.pk[kept])
    return prior if (low, high) == (-np.inf, np.inf) else FrozenPrior(law, low, high)


def family_name(law: Any) -> str | None:
    """SciPy's name for the family of a frozen distribution."""
    return getattr(getattr(law, "dist", None), "name", None)


def is_family(thing: Any) -> bool:
    """Whether `thing` is one of the named families of `scipy.stats`, or a copy of one."""
    from scipy import stats

    return type(thing) is type(getattr(stats, str(getattr(thing, "name", None)), ...))


def _arguments(law: Any) -> tuple[list[float], float, float]:
    """The shapes, loc and scale of a frozen distribution."""
    shapes = (law.dist.shapes or "").replace(",", " ").split() if law.dist.numargs else []
    given = dict(zip([*shapes, "loc", "scale"], law.args, strict=False)) | law.kwds
    return [given[shape] for shape in shapes], given.get("loc", 0), given.get("scale", 1)


def _unwrapped(law: Any, n: int, rng: Generator) -> Array:
    shapes, loc, scale = _arguments(law)
    drawn: Array = loc + scale * law.dist.rvs(*shapes, size=n, random_state=rng)
    return drawn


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
    if hasattr(thing, "freeze"):
        if is_family(thing) or thing.numargs:
            name = thing.name
            raise InputError(f"Give scipy.stats.{name} its parameters, as in {name}(0, 1).")
        thing = thing.freeze()  # rv_histogram, rv_discrete(values=…) or a user's subclass
    if hasattr(thing, "rvs") and hasattr(thing, "support"):
        return _of_one_variable(thing, low, high)
    if (low, high) != (-np.inf, np.inf):
        raise InputError(f"{thing!r} cannot be cut. Give a frozen scipy.stats distribution.")
    if hasattr(thing, "icdf") and hasattr(thing, "support"):
        return _RandomVariablePrior(thing)
    if type(thing).__name__ == "dirichlet_frozen":
        return DirichletPrior(np.asarray(thing.alpha, dtype=float))
    if hasattr(thing, "rvs") and hasattr(thing, "logpdf"):
        return _FrozenJointPrior(thing)
    if isinstance(thing, Prior):
        return thing
    raise InputError(
        f"{thing!r} is no prior. Give a frozen scipy.stats distribution, or an object with the "
        "methods sample(n, rng) and logpdf(points)."
    )
