"""The fitted parameters and their joint prior."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.errors import InputError, cause
from abcframe.model.parameters.conditional import Conditional, Distributions
from abcframe.model.parameters.constraints import Constraint
from abcframe.model.parameters.simplex import on_simplex
from abcframe.model.parameters.vectors import stem
from abcframe.model.traits import PriorTraits
from abcframe.protocols import Array, Domain, JointPrior, Parameter, Prior

_LEAST_BLOCK = 256
_DRAWS_TO_TELL_SHARES = 64


def describe(names: Sequence[str], prior: Prior | Conditional) -> Iterator[Parameter]:
    """What the optional attributes of `prior` say of each of its parameters."""
    traits = PriorTraits.of(prior)
    pairs = np.broadcast_to(traits.bounds, (len(names), 2))
    values = tuple(traits.values) if traits.domain == "category" else ()
    for name, (low, high) in zip(names, pairs, strict=True):
        yield Parameter(name, traits.domain, (float(low), float(high)), values)


def columns(prior: JointPrior, *domains: Domain) -> list[int]:
    """The positions of the parameters with one of these domains."""
    return [i for i, parameter in enumerate(prior.parameters) if parameter.domain in domains]


def snap(prior: JointPrior, points: Array) -> Array:
    """A copy of `points` (n, d) with their discrete parameters rounded."""
    discrete, snapped = columns(prior, "integer", "category"), points.copy()
    snapped[:, discrete] = np.rint(points[:, discrete]) + 0.0  # adding zero turns -0 into 0
    return snapped


@dataclass(frozen=True)
class Space:
    """Independent priors, each over one or several columns, and priors that depend on them.

    The whole is cut by the constraints.
    """

    names: tuple[str, ...]
    priors: Mapping[tuple[str, ...], Prior]
    constraints: tuple[Constraint, ...] = ()
    conditionals: tuple[Conditional, ...] = ()
    """Each after those that it depends on."""
    vectors: Mapping[str, str] = field(default_factory=dict)
    """The vector that a column belongs to, if any."""

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        found = {p.name: p for names, prior in self._blocks for p in describe(names, prior)}
        return tuple(replace(found[name], vector=self.vectors.get(name)) for name in self.names)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        used = {name for prior in self.conditionals for name in prior.parents}
        return tuple(name for name in self.names if stem(name) in used)

    @cached_property
    def simplices(self) -> list[tuple[str, ...]]:
        """The columns of each joint prior whose draws are shares that sum to 1."""
        real = [names for names, p in self._blocks if PriorTraits.of(p).domain in ("real", "log")]
        if not (joint := [names for names in real if len(names) > 1]):
            return []
        with np.errstate(all="ignore"):
            points = self.unconstrained(_DRAWS_TO_TELL_SHARES, np.random.default_rng(0))
        blocks = {names: points[:, self.positions(names)] for names in joint}
        defined = {names: own[np.isfinite(own).all(axis=1)] for names, own in blocks.items()}
        return [names for names, own in defined.items() if len(own) and on_simplex(own)]

    @property
    def fills_bounds(self) -> bool:
        """Whether bounds and constraints alone say where the continuous parameters may lie."""
        if all(parameter.discrete for parameter in self.parameters):
            return True
        plain = map(PriorTraits.of, self.priors.values())
        return (
            all(each.fills_bounds or each.domain in ("integer", "category") for each in plain)
            and all(prior.fills_bounds for prior in self.conditionals)
            and not self.simplices
        )

    @property
    def _blocks(self) -> list[tuple[tuple[str, ...], Prior | Conditional]]:
        return [*self.priors.items(), *((prior.names, prior) for prior in self.conditionals)]

    def sample(self, n: int, rng: Generator) -> Array:
        """`n` draws that meet the constraints, shape (n, d)."""
        parts = [np.empty((0, len(self.names)))]
        while sum(map(len, parts)) < n:
            points = self.unconstrained(max(n, _LEAST_BLOCK), rng)
            parts.append(points[self.logpdf(points) > -np.inf])
        return np.concatenate(parts)[:n]

    def unconstrained(self, n: int, rng: Generator) -> Array:
        """`n` draws, shape (n, d), before the constraints: `logpdf` tells which to keep."""
        points = np.empty((n, len(self.names)))
        for names, prior in self.priors.items():
            with _errors_of(names, "sample"):
                drawn = prior.sample(n, rng)
            points[:, self.positions(names)] = _shaped(drawn, (n, len(names)), names, "sample")
        for dependent in self.conditionals:
            with np.errstate(all="ignore"):
                drawn = self.given(dependent, points).sample(n, rng)
            points[:, self.positions(dependent.names)] = drawn
        return points

    def logpdf(self, points: Array) -> Array:
        """Log density of `points` (n, d) up to a constant; -inf outside the support."""
        points = snap(self, points)
        total = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for names, prior in self.priors.items():
                total += self.density(names, prior, points[:, self.positions(names)])
            for dependent in self.conditionals:
                own = points[:, self.positions(dependent.names)]
                total += self.given(dependent, points).logpdf(own)
        # A pole, such as that of a beta prior at its bound, is a single point: leave it out.
        total[~(np.isfinite(total) & admitted(points, self.parameters, self.constraints))] = -np.inf
        return total

    @staticmethod
    def density(names: Sequence[str], prior: Prior, own: Array) -> Array:
        """What the `logpdf` of one prior gives for its `own` columns, shape (n,)."""
        with _errors_of(names, "logpdf"):
            density = prior.logpdf(own[:, 0] if len(names) == 1 else own)
        return _shaped(density, (len(own), 1), names, "logpdf")[:, 0]

    def given(self, prior: Conditional, points: Array) -> Distributions:
        """The distribution of the columns of `prior` at each of `points` (n, d)."""
        used = prior.parents
        own = [i for i, name in enumerate(self.names) if stem(name) in used]
        return prior.given(decoded([self.parameters[i] for i in own], points[:, own]), len(points))

    def positions(self, names: Sequence[str]) -> list[int]:
        return [self._places[name] for name in names]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}


def decoded(parameters: Sequence[Parameter], points: Array) -> dict[str, NDArray[Any]]:
    """The values in each column of `points`. What is no category is taken for the nearest."""
    return {
        p.name: p.decode(np.clip(np.nan_to_num(x), 0, len(p.values) - 1) if p.values else x)
        for p, x in zip(parameters, points.T, strict=True)
    }


@contextmanager
def _errors_of(names: Sequence[str], method: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The prior of {', '.join(names)}: {method} failed.\n{cause(error)}"
        ) from error


def admitted(
    points: Array, parameters: Sequence[Parameter], constraints: Sequence[Constraint]
) -> NDArray[np.bool_]:
    """Which of `points` (n, d) lie within the bounds and meet every constraint."""
    low, high = np.reshape([parameter.bounds for parameter in parameters], (-1, 2)).T
    inside: NDArray[np.bool_] = np.all((points >= low) & (points <= high), axis=1)
    for constraint in constraints:
        inside[inside] = constraint(decoded(parameters, points[inside]))
    return inside


def _shaped(result: Any, shape: tuple[int, int], names: Sequence[str], method: str) -> Array:
    array = np.asarray(result, dtype=float)
    if array.shape != shape and (array.shape, shape[1]) != (shape[:1], 1):
        raise InputError(
            f"The prior of {', '.join(names)}: {method} returned shape {array.shape} for "
            f"{shape[0]} points. Return {shape if shape[1] > 1 else shape[:1]}."
        )
    return array.reshape(shape)
