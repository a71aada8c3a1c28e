"""Several likelihoods of the same simulations, and the powers with which to multiply them."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, Self, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array
from abcframe_neural.contrast import coverage, pooling_weights, too_easy
from abcframe_neural.network import Network
from abcframe_neural.ratio import Ratio
from abcframe_neural.trend import Trend

FOLDS = 5
_GROUP = 100
_TRIAL_MEMBERS = 2
"""After so many members, the views that add little are dropped."""

Reading: TypeAlias = tuple[Callable[[Array], Array], Array]
"""A function of data sets (n, s), and its values for the training set."""


@dataclass(frozen=True)
class Effort:
    """How long to train."""

    members: int
    """Networks for each view of the data; at most five."""
    steps: int
    """The most training steps of each."""
    groups: int
    """Groups of 100 held-out simulations on which each is tested."""
    thorough: bool
    """Whether to try a sparse compression too, and `Ratio` beside `Density`."""

    @classmethod
    def rough(cls, rows: int) -> "Effort":
        """Enough to tell where to simulate next."""
        return cls(2, int(np.clip(rows / 6, 300, 2000)), 1, thorough=False)

    @classmethod
    def full(cls, rows: int) -> "Effort":
        return cls(FOLDS, int(np.clip(rows / 2, 1000, 10_000)), 4, thorough=True)


class Member(Protocol):
    """A likelihood that was fitted to four fifths of the rows."""

    def __call__(self, inputs: Array, values: Array) -> Array:
        """The log likelihood of one data set's `values` (1, s) at `inputs` (n, p)."""

    def crossed(self, inputs: Array, values: Array) -> Array:
        """Shape (m, m): the log likelihood of each row's values at each row's inputs."""


def _standard_normal(inputs: Array, residuals: Array) -> Array:
    return np.asarray(np.einsum("ns,ns->n", residuals, residuals) / -2)


@dataclass(frozen=True)
class Density:
    """A trend, and a density for its residuals."""

    trend: Trend
    noise: Callable[[Array, Array], Array]
    """A network; or, with no training steps, a normal density, which few simulations may favour."""

    @classmethod
    def fit(
        cls, inputs: Array, values: Array, held: NDArray[np.bool_], steps: int, rng: Generator
    ) -> Self:
        residuals = np.empty_like(values)
        trend, residuals[~held] = Trend.fit(inputs[~held], values[~held])
        if not steps:
            return cls(trend, _standard_normal)
        residuals[held] = values[held] - trend.at(inputs[held])
        network = Network.density(inputs.shape[1], values.shape[1], rng)
        return cls(trend, network.trained(inputs, residuals @ trend.whitening, held, steps, rng))

    def __call__(self, inputs: Array, values: Array) -> Array:
        whitening = self.trend.whitening
        residuals = (values - self.trend.at(inputs)) @ whitening
        density: Array = self.noise(inputs, residuals) + np.log(whitening.diagonal()).sum()
        return density

    def crossed(self, inputs: Array, values: Array) -> Array:
        rows = len(inputs)
        data, means = (each @ self.trend.whitening for each in (values, self.trend.at(inputs)))
        residuals = (data[:, None] - means).reshape(rows * rows, -1)
        return self.noise(np.tile(inputs, (rows, 1)), residuals).reshape(rows, rows)


@dataclass(frozen=True)
class View:
    """One kind of likelihood for one reading of the data."""

    read: Callable[[Array], Array]
    ensemble: list[Member]

    def members(self, inputs: Array, values: Array) -> Array:
        return np.array([member(inputs, values) for member in self.ensemble])


@dataclass(frozen=True)
class _Candidate:
    """A view in training, with each member's tables for the rows that it held out."""

    reading: Reading
    fit: Callable[[Array, Array, NDArray[np.bool_]], Member]
    ensemble: list[Member] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)

    def grow(self, inputs: Array, members: int, groups: int) -> None:
        values, size = self.reading[1], min(_GROUP, len(inputs) // FOLDS)
        for fold in range(len(self.ensemble), members):
            held = np.arange(len(inputs)) % FOLDS == fold
            self.ensemble.append(member := self.fit(inputs, values, held))
            tested = np.flatnonzero(held)[: min(groups, held.sum() // size) * size]
            for rows in tested.reshape(-1, size):
                self.tables.append(member.crossed(inputs[rows], values[rows]))


def pooled(
    inputs: Array,
    readings: list[Reading],
    plan: Effort,
    rng: Generator,
    report: Callable[[float], None],
) -> tuple[list[View], Array, Array]:
    """The views that held-out rows favour, their powers, and those rows' credible levels."""
    if not readings:
        return [], np.empty(0), np.empty(0)

    def grown(candidates: list[_Candidate], members: int, start: float, end: float) -> Array:
        for number, candidate in enumerate(candidates, 1):
            candidate.grow(inputs, members, plan.groups)
            report(start + (end - start) * number / len(candidates))
        return np.array([candidate.tables for candidate in candidates])

    candidates = [
        _Candidate(reading, partial(Density.fit, steps=steps, rng=rng))
        for reading in readings
        for steps in (plan.steps, 0)
    ]
    tables = grown(candidates, _TRIAL_MEMBERS, 0, 0.3)
    if plan.thorough and not too_easy(tables):
        fit = partial(Ratio.fit, steps=plan.steps, rng=rng)
        candidates += [_Candidate(reading, fit) for reading in readings]
        tables = grown(candidates, _TRIAL_MEMBERS, 0.3, 0.6)
    candidates = _useful(candidates, tables)
    candidates = _useful(candidates, grown(candidates, plan.members, 0.6, 1))
    tables = np.array([candidate.tables for candidate in candidates])
    weights = pooling_weights(tables)
    views = [View(candidate.reading[0], candidate.ensemble) for candidate in candidates]
    return views, weights, coverage(tables, weights, rng)


def _useful(candidates: list[_Candidate], tables: Array) -> list[_Candidate]:
    weights = pooling_weights(tables)
    return list(itertools.compress(candidates, weights >= 0.2 * weights.max()))
