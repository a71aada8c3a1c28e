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
from abcframe_neural.coordinates import Inputs
from abcframe_neural.network import Network
from abcframe_neural.screening import independent, informative
from abcframe_neural.training import MOST_TARGETS
from abcframe_neural.views import FOLDS, Effort, Reading, View, pooled

LEAST_ROWS = 20
"""With fewer usable simulations, only the chance of a usable one is learned."""
_MOST_ROWS = 60_000
_SHORT_SAMPLE = 20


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
    readings, compression = _readings(inputs, summaries, shape, structure, plan, rng)
    views, weights, levels = pooled(inputs, readings, plan, rng, report)
    return Likelihood(whiten, views, weights, usable, compression, levels)


def _readings(
    inputs: Array,
    summaries: Array,
    shape: tuple[int, ...],
    structure: Structure | None,
    plan: Effort,
    rng: Generator,
) -> tuple[list[Reading], Compression | None]:
    """The ways to read the data that are worth a network, each with its values for `summaries`."""
    readings: list[Reading] = []
    useful, compression = np.ptp(summaries, axis=0) > 0, None
    if useful.sum() > min(2 * inputs.shape[1], MOST_TARGETS):
        useful = informative(inputs, summaries)
        found = compress(inputs, summaries, shape, useful, structure, MOST_TARGETS, plan.thorough)
        compression = found[0][0]
        readings += [_scaled(*each) for each in found if np.ptp(each[1], axis=0).any()]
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


def _scaled(read: Callable[[Array], Array], values: Array) -> Reading:
    varied = independent(values)
    scale = values[:, varied].std(axis=0)
    return lambda x: read(x)[:, varied] / scale, values[:, varied] / scale


def _chance_of(
    fine: NDArray[np.bool_], inputs: Array, plan: Effort, rng: Generator
) -> list[Network]:
    if fine.all() or not fine.any() or len(fine) < LEAST_ROWS:
        return []
    signs = np.where(fine, 1.0, -1.0)[:, None]
    return [
        Network.classifier(inputs.shape[1], fine.mean(), rng).trained(
            inputs, signs, np.arange(len(fine)) % FOLDS == member, plan.steps, rng
        )
        for member in range(plan.members)
    ]
