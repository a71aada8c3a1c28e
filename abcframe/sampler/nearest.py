"""The draws from the prior that came nearest to the observed data (Pritchard et al. 1999)."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.errors import InputError, RunError
from abcframe.model.parameters.space import snap
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Distance, Generation, LearningDistance, Posterior, Problem
from abcframe.protocols.simulations import stack_distances
from abcframe.sampler import doubts
from abcframe.sampler.adjust import Pooled, adjusted, differences
from abcframe.sampler.criterion import Criteria, ranking_scores
from abcframe.sampler.state import state, summaries_of

Rows = NDArray[np.intp]

_BLOCK_NUMBERS = 100_000
_CACHED_NUMBERS = 30_000_000
_MOST_TIES = 20_000
_MANY_SUMMARIES = 5
"""For each parameter."""


class Nearest:
    """Called with an observed summary, it gives its posterior. The table is never copied."""

    def __init__(
        self,
        problem: Problem,
        distance: Distance | LearningDistance,
        share: float,
        adjustment: str | None,
    ) -> None:
        self._prior, self._table, self._seed = problem.prior, problem.simulations, problem.seed
        self._distance, self._adjustment = distance, adjustment
        self._problem, self._names = problem, problem.summary_names
        self.rows = np.flatnonzero(self._table.from_prior)
        """The draws from the prior, with those that failed."""
        if not len(self.rows):
            raise InputError(
                f"[simulations] from: none of the {len(self._table):,} stored simulations was "
                "drawn from this prior, as rejection needs. Give a [simulator] to make some, or "
                "use the method neural."
            )
        self._count = max(ceil(share * len(self.rows) - 1e-9), len(self._prior.names) + 2)
        summaries = self._table.summaries
        finite = [np.isfinite(summaries[rows]).all(axis=1) for rows in self._blocks(self.rows)]
        usable = np.concatenate(finite)
        if not (adjustment or isinstance(distance, LearningDistance)):
            usable |= self._table.generation[self.rows] >= 0  # their distances are enough
        self._usable = self.rows[usable]
        self._features: list[Array] = []
        if isinstance(distance, LearningDistance) and len(self._usable):
            problem.report("training", 0.0)
            self._learn(distance)

    def __call__(self, observed: Array, rng: Generator, draws: int | None = None) -> Posterior:
        accepted = self.accepted(observed)
        if draws is None:
            return self.posterior(accepted, observed, rng)
        return self._adjusted(accepted, observed.ravel(), rng, [])  # no doubts are wanted

    def accepted(self, observed: Array) -> Generation:
        """The nearest draws. Ties share the last places, so that their order decides nothing."""
        distances = self._distances(observed) if len(self._usable) else np.empty((0, 1))
        scores = ranking_scores(distances)
        if not (count := min(self._count, int((scores < np.inf).sum()))):
            raise RunError(
                f"All {len(self.rows):,} draws from the prior failed, were empty or were "
                "infinitely far from the observed data. Check the priors, the simulator and "
                "the distance."
            )
        limit = np.partition(scores, count - 1)[count - 1]
        nearer, tied = np.flatnonzero(scores < limit), np.flatnonzero(scores == limit)
        if len(tied) > (most := max(count, _MOST_TIES)):
            tied = stream(self._seed, Purpose.DITHER).choice(tied, most, replace=False)
        chosen = np.sort(np.concatenate([nearer, tied]))
        weights = np.where(scores[chosen] < limit, 1.0, (count - len(nearer)) / len(tied))
        kept = self._table[self._usable[chosen]]
        return Generation(
            points=snap(self._prior, kept.points),
            weights=weights / weights.sum(),
            distances=distances[chosen],
            threshold=distances[chosen].max(axis=0),
            state={"summaries": kept.summaries} if kept.summaries.size else {},
        )

    def posterior(self, accepted: Generation, observed: Array, rng: Generator) -> Posterior:
        """The `accepted` draws, adjusted if that is asked for, and the doubts about them."""
        points, weights, summaries = accepted.points, accepted.weights, summaries_of(accepted)
        learns, flat = isinstance(self._distance, LearningDistance), observed.ravel()
        least = np.zeros(1) if learns else doubts.least_distance(self._problem, observed)
        scaled = doubts.scaled_distances(accepted.distances, accepted.threshold, least)
        every = np.ones(len(points), bool)
        near = doubts.Accepted(points, weights, np.sum(scaled**2, axis=1), every, summaries)
        verb = "Use" if self._adjustment else "Add [adjust], or use"
        advice = f"{verb} a smaller share of more simulations."
        if summaries.size and self._compared(flat) > _MANY_SUMMARIES * points.shape[1]:
            advice += ' With so many summaries, [distance] name = "learned" helps most.'
        result = self._adjusted(
            accepted, flat, rng, doubts.tolerance(self._prior, near, flat, advice)
        )
        return replace(result, warnings=doubts.misfit(near, flat, self._names) or result.warnings)

    def _adjusted(
        self, accepted: Generation, flat: Array, rng: Generator, warnings: Sequence[str]
    ) -> Posterior:
        """`warnings` hold for the draws as they are."""
        raw = Posterior(accepted.points, accepted.weights, warnings=warnings)
        if not self._adjustment:
            return raw
        summaries = summaries_of(accepted)
        if isinstance(self._distance, LearningDistance):
            offsets = self._project(summaries) - self._project(flat[None])
        else:
            offsets = differences(summaries, flat)
        particles = Pooled(raw.points, summaries, offsets, iter([raw.weights]))
        return adjusted(self._prior, particles, flat, self._adjustment, rng, raw)

    def _compared(self, flat: Array) -> int:
        """How many numbers the distance compares."""
        learns = isinstance(self._distance, LearningDistance)
        return self._project(flat[None]).size if learns else flat.size

    def _learn(self, learner: LearningDistance) -> None:
        """Once for all observed data, so around the middle of the simulations."""
        summaries, rng = self._table.summaries, stream(self._seed, Purpose.LEARN)
        size = Criteria(self._seed, learner, summaries[0]).training_size
        training = self._table[rng.permutation(self._usable)[:size]]
        middle = np.median(training.summaries, axis=0)
        points = snap(self._prior, training.points)
        self._project = learner.learn(points, training.summaries, middle, rng)
        if len(self._usable) * self._project(middle[None]).size <= _CACHED_NUMBERS:
            self._features = list(self._projected())

    def _projected(self) -> Iterator[Array]:
        return (self._project(self._table.summaries[rows]) for rows in self._blocks(self._usable))

    def _distances(self, observed: Array) -> Array:
        """Of the usable draws, shape (n, c)."""
        if isinstance(self._distance, LearningDistance):
            aim = self._project(observed.reshape(1, -1))
            offsets = (block - aim for block in self._features or self._projected())
            squares: Array = np.concatenate([np.einsum("ij,ij->i", x, x) for x in offsets])
            return np.sqrt(squares)[:, None]
        stored = self._table.generation[self._usable] < 0  # the workers measured the others
        own = self._table.distances[self._usable]
        if not stored.any():
            return own
        distance, blocks = self._problem.distance_from(observed), self._blocks(self._usable[stored])
        found = stack_distances([distance(self._table.summaries[rows]) for rows in blocks])
        distances = np.empty((len(own), max(found.shape[1], own.shape[1])))
        distances[stored], distances[~stored] = found, own[~stored]
        return distances

    def _blocks(self, rows: Rows) -> Iterator[Rows]:
        size = max(_BLOCK_NUMBERS // max(self._table.summaries.shape[1], 1), 1)
        return (rows[start : start + size] for start in range(0, len(rows), size))


def first_generation(
    problem: Problem, distance: Distance | LearningDistance, criteria: Criteria, n: int, draws: int
) -> Generation:
    """PMC's generation 0: the nearest `n` of the stored draws, made up to `draws` with new ones."""
    if (lacking := draws - int(problem.simulations.from_prior.sum())) > 0:
        problem.simulate(lacking)
    table = problem.simulations
    nearest = Nearest(problem, distance, n / table.from_prior.sum(), None)
    accepted = nearest.accepted(problem.observed)
    training = table[problem.rng().permutation(nearest.rows)[: criteria.training_size]]
    training = training[np.isfinite(training.summaries).all(axis=1)]
    kept = state(summaries_of(accepted), (snap(problem.prior, training.points), training.summaries))
    return replace(accepted, state=kept)
