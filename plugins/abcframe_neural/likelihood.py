"""Learning the likelihood from simulations. Nothing here depends on the observed data."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy.special import logsumexp

from abcframe import Array, Parameter
from abcframe_neural.columns import Columns
from abcframe_neural.compression import Compression, Structure, compress
from abcframe_neural.contrast import coverage, pooling_weights
from abcframe_neural.coordinates import Inputs
from abcframe_neural.network import MOST_TARGETS, Network
from abcframe_neural.screening import independent, informative
from abcframe_neural.trend import Trend, monomials

LEAST_ROWS = 20
"""With fewer usable simulations, only the chance of a usable one is learned."""
_MOST_ROWS = 60_000
_SHORT_SAMPLE = 20
_FOLDS = 5
_GROUP = 100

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

    @classmethod
    def rough(cls, rows: int) -> "Effort":
        """Enough to tell where to simulate next."""
        return cls(2, int(np.clip(rows / 6, 300, 2000)), 1)

    @classmethod
    def full(cls, rows: int) -> "Effort":
        return cls(_FOLDS, int(np.clip(rows / 2, 1000, 10_000)), 3)


def _standard_normal(inputs: Array, residuals: Array) -> Array:
    return np.asarray(np.einsum("ns,ns->n", residuals, residuals) / -2)


@dataclass(frozen=True)
class Member:
    """A trend and a density for its residuals, both fitted to the same four fifths of the rows."""

    trend: Trend
    noise: Callable[[Array, Array], Array]
    """A network; or, with no training steps, a normal density, which few simulations may favour."""

    @classmethod
    def fit(cls, inputs: Array, values: Array, fold: int, steps: int, rng: Generator) -> "Member":
        held = np.arange(len(inputs)) % _FOLDS == fold
        residuals = np.empty_like(values)
        trend, residuals[~held] = Trend.fit(inputs[~held], values[~held])
        if not steps:
            return cls(trend, _standard_normal)
        residuals[held] = values[held] - trend.mean(monomials(inputs[held], trend.degree))
        network = Network.density(inputs.shape[1], values.shape[1], rng)
        residuals = residuals @ trend.whitening
        return cls(trend, network.trained(inputs, residuals, np.flatnonzero(held), steps, rng))

    def __call__(self, inputs: Array, terms: Array, values: Array) -> Array:
        """The log density of `values` at `inputs`, whose monomials are `terms`."""
        whitening = self.trend.whitening
        residuals = (values - self.trend.mean(terms)) @ whitening
        density: Array = self.noise(inputs, residuals) + np.log(whitening.diagonal()).sum()
        return density

    def crossed(self, inputs: Array, values: Array) -> Array:
        """Shape (m, m): the log density of each row's values at each row's inputs."""
        rows, terms = len(inputs), monomials(inputs, self.trend.degree)
        data, means = (each @ self.trend.whitening for each in (values, self.trend.mean(terms)))
        residuals = (data[:, None] - means).reshape(rows * rows, -1)
        return self.noise(np.tile(inputs, (rows, 1)), residuals).reshape(rows, rows)


@dataclass(frozen=True)
class View:
    """The likelihood of one reading of the data: their useful columns, or a compression."""

    read: Callable[[Array], Array]
    ensemble: list[Member]

    def members(self, inputs: Array, values: Array) -> Array:
        terms = monomials(inputs, max(member.trend.degree for member in self.ensemble))
        return np.array([member(inputs, terms, values) for member in self.ensemble])


@dataclass(frozen=True)
class Likelihood:
    """A trained likelihood. It holds where its simulations were, for any observed data."""

    inputs: Inputs
    views: list[View]
    weights: Array
    """The power of each view's likelihood. They sum to at most 1."""
    usable: list[Network]
    """For the chance that a simulation neither fails nor is empty; none if none did."""
    compression: Compression | None
    coverage: Array
    """For each held-out simulation, the least credible level that holds its parameters."""

    def given(self, observed: Array) -> "Observed":
        """The likelihood of one data set, as a function of the parameters."""
        return Observed(self, [view.read(observed.reshape(1, -1)) for view in self.views])


@dataclass(frozen=True)
class Observed:
    """Log likelihoods of one data set at points (n, d), each up to a constant."""

    likelihood: Likelihood
    values: list[Array]

    def __call__(self, points: Array) -> Array:
        """The networks' consensus."""
        return self._combined(points, lambda members: members.mean(axis=0))

    def cautious(self, points: Array) -> Array:
        """High wherever any of the networks is."""
        return self._combined(points, lambda members: logsumexp(members, axis=0))

    def members(self, points: Array) -> Array:
        """Each member of the ensemble by itself, shape (members, n)."""
        return np.atleast_2d(self._combined(points, lambda members: members))

    def _combined(self, points: Array, combine: Callable[[Array], Any]) -> Array:
        model = self.likelihood
        inputs, total = model.inputs(points), np.zeros(len(points))
        for view, weight, values in zip(model.views, model.weights, self.values, strict=True):
            total = total + weight * combine(view.members(inputs, values))
        if model.usable:
            chances = [network(inputs, np.ones((len(points), 1))) for network in model.usable]
            total += logsumexp(chances, axis=0)
        return total


def train(
    parameters: Sequence[Parameter],
    points: Array,
    summaries: Array,
    shape: tuple[int, ...],
    rng: Generator,
    *,
    effort: Callable[[int], Effort] = Effort.full,
    structure: Structure | None = None,
    report: Callable[[float], None] = lambda fraction: None,
) -> Likelihood:
    """Learn from `summaries` (n, s) simulated at `points` (n, d), wherever those were drawn.

    `shape` is that of one data set before it was flattened. A row that is not finite stands for a
    failed or empty simulation. Choosing rows by their points biases nothing; by their data does.
    """
    order = rng.permutation(len(points))[:_MOST_ROWS]
    points, summaries = points[order], summaries[order]
    fine = np.asarray(np.isfinite(summaries).all(axis=1))
    whiten, plan = Inputs.fit(points, parameters), effort(len(points))
    inputs = whiten(points)
    usable = _chance_of(fine, inputs, plan, rng)
    if fine.sum() < LEAST_ROWS or not np.ptp(inputs[fine], axis=0).any():
        return Likelihood(whiten, [], np.empty(0), usable, None, np.empty(0))
    inputs, summaries = inputs[fine], summaries[fine]
    readings, compression = _readings(inputs, summaries, shape, structure, rng)
    views, weights, levels = _pooled(inputs, readings, plan, rng, report)
    return Likelihood(whiten, views, weights, usable, compression, levels)


def _pooled(
    inputs: Array,
    readings: list[Reading],
    plan: Effort,
    rng: Generator,
    report: Callable[[float], None],
) -> tuple[list[View], Array, Array]:
    """The views that held-out rows favour, their powers, and those rows' credible levels."""
    if not readings:
        return [], np.empty(0), np.empty(0)
    size = min(_GROUP, len(inputs) // _FOLDS)
    entries: list[tuple[View, Array, int, list[Array]]] = [
        (View(read, []), values, steps, [])
        for read, values in readings
        for steps in (plan.steps, 0)
    ]
    for fold in range(plan.members):
        held_out = np.arange(fold, len(inputs), _FOLDS)
        groups = held_out[: min(plan.groups, len(held_out) // size) * size].reshape(-1, size)
        for view, values, steps, tests in entries:
            view.ensemble.append(member := Member.fit(inputs, values, fold, steps, rng))
            tests += [member.crossed(inputs[rows], values[rows]) for rows in groups]
        report((fold + 1) / plan.members)
        if len(entries) > 1 and fold in (1, plan.members - 1):
            weights = pooling_weights(np.array([tests for *_, tests in entries]))
            entries = list(itertools.compress(entries, weights >= 0.2 * weights.max()))
    tables = np.array([tests for *_, tests in entries])
    weights = pooling_weights(tables)
    return [view for view, *_ in entries], weights, coverage(tables, weights, rng)


def _readings(
    inputs: Array,
    summaries: Array,
    shape: tuple[int, ...],
    structure: Structure | None,
    rng: Generator,
) -> tuple[list[Reading], Compression | None]:
    """The ways to read the data that are worth a network, each with its values for `summaries`."""
    readings: list[Reading] = []
    useful, compression = np.ptp(summaries, axis=0) > 0, None
    if useful.sum() > min(2 * inputs.shape[1], MOST_TARGETS):
        useful = informative(inputs, summaries)
        compression, values = compress(inputs, summaries, shape, useful, structure, MOST_TARGETS)
        if values.size and (varied := independent(values)).any():
            scale = values[:, varied].std(axis=0)
            readings.append(
                (lambda x: compression(x)[:, varied] / scale, values[:, varied] / scale)
            )
    # Of a long unordered sample, the compression keeps more than a network finds in the rows.
    unordered = compression is not None and compression.structure == "sample"
    if 0 < useful.sum() <= (_SHORT_SAMPLE if unordered else MOST_TARGETS):
        chosen = np.flatnonzero(useful)
        chosen = chosen[independent(summaries[:, chosen])]
        columns = Columns.fit(inputs, summaries[:, chosen])
        readings.append(
            (lambda x: columns(x[:, chosen]), columns.blurred(summaries[:, chosen], rng))
        )
    return readings, compression


def _chance_of(
    fine: NDArray[np.bool_], inputs: Array, plan: Effort, rng: Generator
) -> list[Network]:
    if fine.all() or not fine.any() or len(fine) < LEAST_ROWS:
        return []
    signs = np.where(fine, 1.0, -1.0)[:, None]
    return [
        Network.classifier(inputs.shape[1], fine.mean(), rng).trained(
            inputs, signs, np.arange(member, len(fine), _FOLDS), plan.steps, rng
        )
        for member in range(plan.members)
    ]
