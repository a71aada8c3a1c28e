"""The fitted parameters and their joint prior."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.constraints import Constraint
from abcframe.model.traits import PriorTraits
from abcframe.protocols import Array, Domain, JointPrior, Parameter, Prior

_LEAST_BLOCK = 256


def describe(names: Sequence[str], prior: Prior) -> Iterator[Parameter]:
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
    """Independent priors, each over one or several parameters, cut by constraints."""

    names: tuple[str, ...]
    priors: Mapping[tuple[str, ...], Prior]
    constraints: tuple[Constraint, ...] = ()

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        found = {p.name: p for names, prior in self.priors.items() for p in describe(names, prior)}
        return tuple(found[name] for name in self.names)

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
            drawn = _shaped(prior.sample(n, rng), (n, len(names)), names, "sample")
            points[:, self._positions(names)] = drawn
        return points

    def logpdf(self, points: Array) -> Array:
        """Log density of `points` (n, d) up to a constant; -inf outside the support."""
        points = snap(self, points)
        total = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for names, prior in self.priors.items():
                own = points[:, self._positions(names)]
                density = prior.logpdf(own[:, 0] if len(names) == 1 else own)
                total += _shaped(density, (len(points), 1), names, "logpdf")[:, 0]
        # A pole, such as that of a beta prior at its bound, is a single point: leave it out.
        total[~(np.isfinite(total) & admitted(points, self.parameters, self.constraints))] = -np.inf
        return total

    def _positions(self, names: Sequence[str]) -> list[int]:
        return [self.names.index(name) for name in names]


def admitted(
    points: Array, parameters: Sequence[Parameter], constraints: Sequence[Constraint]
) -> NDArray[np.bool_]:
    """Which of `points` (n, d) lie within the bounds and meet every constraint."""
    low, high = np.transpose([parameter.bounds for parameter in parameters])
    inside: NDArray[np.bool_] = np.all((points >= low) & (points <= high), axis=1)
    for constraint in constraints:
        rows = points[inside]
        inside[inside] = constraint(
            {p.name: p.decode(rows[:, i]) for i, p in enumerate(parameters)}
        )
    return inside


def _shaped(result: Any, shape: tuple[int, int], names: Sequence[str], method: str) -> Array:
    array = np.asarray(result, dtype=float)
    if array.shape != shape and (array.shape, shape[1]) != (shape[:1], 1):
        raise InputError(
            f"The prior of {', '.join(names)}: {method} returned shape {array.shape} for "
            f"{shape[0]} points. Return {shape if shape[1] > 1 else shape[:1]}."
        )
    return array.reshape(shape)
