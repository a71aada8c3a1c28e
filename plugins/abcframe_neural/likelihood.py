"""Learning the likelihood from simulations. Nothing here depends on the observed data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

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
from abcframe_neural.trend import Trend, TrendFit

LEAST_ROWS = 20
"""With fewer usable simulations, only the chance of a usable one is learned."""
_MOST_ROWS = 60_000
_FOLDS = 5
_GROUP = 100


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


@dataclass(frozen=True)
class View:
    """The likelihood of one reading of the data: their useful columns, or a compression."""

    read: Callable[[Array], Array]
    trend: Trend
    networks: list[Network]

    def members(self, inputs: Array, values: Array) -> Array:
        residuals = self.trend(inputs, values)
        return np.array([network(inputs, residuals) for network in self.networks])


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
    if fine.sum() < LEAST_ROWS:
        return Likelihood(whiten, [], np.empty(0), usable, None, np.empty(0))
    inputs, summaries = inputs[fine], summaries[fine]
    readings, compression = _readings(inputs, summaries, shape, structure, rng)
    fits = [TrendFit.of(inputs, values) for _, values in readings]
    views = [View(read, fit.trend, []) for (read, _), fit in zip(readings, fits, strict=True)]
    tests: list[list[Array]] = [[] for _ in views]
    weights = np.empty(0)
    for member in range(plan.members if views else 0):
        held_out = np.arange(member, len(inputs), _FOLDS)
        for view, fit, found in zip(views, fits, tests, strict=True):
            network = Network.density(inputs.shape[1], fit.values.shape[1], rng)
            view.networks.append(network.trained(inputs, fit.residuals, held_out, plan.steps, rng))
            found += _tested(view.networks[-1], fit, held_out, plan.groups)
        report((member + 1) / plan.members)
        if member in (1, plan.members - 1):
            weights = pooling_weights(np.array(tests))
            kept = np.flatnonzero(weights >= 0.15 * weights.sum())
            if len(kept) < len(views):
                views, fits, tests = [views[kept[0]]], [fits[kept[0]]], [tests[kept[0]]]
                weights = pooling_weights(np.array(tests))
    levels = coverage(np.array(tests), weights, rng) if views else np.empty(0)
    return Likelihood(whiten, views, weights, usable, compression, levels)


def _readings(
    inputs: Array,
    summaries: Array,
    shape: tuple[int, ...],
    structure: Structure | None,
    rng: Generator,
) -> tuple[list[tuple[Callable[[Array], Array], Array]], Compression | None]:
    """The ways to read the data that are worth a network, each with its values for `summaries`."""
    readings: list[tuple[Callable[[Array], Array], Array]] = []
    useful, compression = np.ptp(summaries, axis=0) > 0, None
    if useful.sum() > min(2 * inputs.shape[1], MOST_TARGETS):
        useful = informative(inputs, summaries)
        compression, values = compress(inputs, summaries, shape, useful, structure, MOST_TARGETS)
        if (varied := independent(values)).any():
            scale = values[:, varied].std(axis=0)
            readings.append(
                (lambda x: compression(x)[:, varied] / scale, values[:, varied] / scale)
            )
    if 0 < useful.sum() <= MOST_TARGETS:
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


def _tested(network: Network, fit: TrendFit, held_out: NDArray[np.intp], most: int) -> list[Array]:
    """For groups of held-out rows, the log likelihood of each one's data at each one's point."""
    size = min(_GROUP, len(fit.inputs) // _FOLDS)
    found = []
    for rows in held_out[: min(most, len(held_out) // size) * size].reshape(-1, size):
        residuals = fit.crossed(rows).reshape(size * size, -1)
        found.append(network(np.tile(fit.inputs[rows], (size, 1)), residuals).reshape(size, size))
    return found
