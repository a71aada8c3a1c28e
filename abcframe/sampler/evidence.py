"""The models' evidence from the draws that ABC accepts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.random import Generator

from abcframe.density import classifier, logistic
from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.choice.evidence import Evidence, at_odds, least_probability
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import DistanceTraits
from abcframe.protocols import Array, Distance, Generation, LearningDistance, Problem
from abcframe.protocols.population import effective_size
from abcframe.sampler.nearest import Nearest
from abcframe.sampler.shift import principal
from abcframe.sampler.state import summaries_of

_FEWEST_ROWS = 10
_REPLICATES = 40


@dataclass(frozen=True)
class ChoiceDistance:
    """A learning distance as it is fitted to the draws of several models."""

    learner: LearningDistance
    space: ModelSpace
    layout: tuple[tuple[int, ...], str | None]

    def learn(
        self, points: Array, summaries: Array, observed: Array, rng: Generator
    ) -> Callable[[Array], Array]:
        known = [(r, own) for _, r, own in self.space.split(points) if len(own) >= _FEWEST_ROWS]
        if DistanceTraits.of(self.learner).predicts and len(known) > 1:
            data = np.concatenate([summaries[rows] for rows, _ in known])
            own = [own for _, own in known]
            labels = np.repeat(np.arange(len(own)), list(map(len, own)))
            return classifier.train(data, labels, own, self.layout, rng, rough=True).summaries
        # It sees a column for each model, and the mean where a model lacks a parameter.
        values, lacking = np.nan_to_num(points[:, 1:]), np.isnan(points[:, 1:])
        means = values.sum(axis=0) / np.maximum((~lacking).sum(axis=0), 1)
        models = np.eye(len(self.space.models))[labels_of(points), 1:]
        targets = np.hstack([models, np.where(lacking, means, values)])
        return self.learner.learn(targets, summaries, observed, rng)


def for_choice(distance: Any, problem: Problem) -> Any:
    if not isinstance(distance, LearningDistance):
        return distance
    space = cast(ModelSpace, problem.prior)
    return ChoiceDistance(distance, space, (problem.observed.shape, problem.rows))


def regressed(
    labels: logistic.Labels, weights: Array, offsets: Array, draws: Array, rng: Generator
) -> Evidence:
    """At an offset of zero, by logistic regression on accepted draws (Beaumont 2008).

    A model with few of them keeps its share. `draws` are as for `Evidence.of_particles`.
    """
    used = weights > 0
    labels, offsets, weights = labels[used], offsets[used], weights[used] / weights.sum()
    plain = Evidence.of_particles(labels, weights, draws)
    known = np.flatnonzero(
        [effective_size(weights[labels == k]) >= _FEWEST_ROWS for k in range(len(draws))]
    )
    if len(known) < 2:
        return plain
    rows = np.isin(labels, known)
    share, size = weights[rows].sum(), effective_size(weights[rows])
    x = np.column_stack([np.ones(rows.sum()), principal(offsets[rows], weights[rows] / share)])
    places, counts = np.searchsorted(known, labels[rows]), weights[rows] / share * size
    penalties = np.append(1e-3, np.full(x.shape[1] - 1, 0.1))
    slopes = logistic.fit(x, places, counts, penalties, np.zeros((len(known), x.shape[1])))
    fits = [
        logistic.fit(x, places, counts * rng.exponential(size=len(x)), penalties, slopes)[:, 0]
        for _ in range(_REPLICATES)
    ]
    centred = (np.array(fits) - np.mean(fits, axis=0) + slopes[:, 0]).T
    logs = np.tile(plain.logs + np.log(draws), (_REPLICATES, 1))
    logs += rng.normal(size=logs.shape) * np.sqrt(np.diag(plain.covariance))
    logs[:, known] = logistic.log_chances(centred).T + np.log(share)
    found = Evidence.of_replicates(logs, least_probability(weights) / 10, draws)
    return replace(found, bounded=found.bounded | plain.bounded)


class NearestModels:
    """Called with an observed summary, it gives the evidence by the nearest draws of all models."""

    def __init__(
        self, problem: Problem, distance: Distance | LearningDistance, share: float, adjust: bool
    ) -> None:
        self._space, table = cast(ModelSpace, problem.prior), problem.simulations
        labels = labels_of(table.points[table.from_prior])
        self._draws = np.bincount(labels, minlength=len(self._space.models)).astype(float)
        for model in (model for model in self._space.models if not self._draws[model.number]):
            raise model.lacks_simulations()
        self._nearest = Nearest(problem, for_choice(distance, problem), share, None)
        self._adjust, self._seed = adjust, problem.seed

    def __call__(self, observed: Array) -> Evidence:
        return self._evidence(self._nearest.accepted(observed), observed)

    def accepted(self, observed: Array) -> Generation:
        found = self._nearest.accepted(observed)
        labels = labels_of(found.points)
        shares = Evidence.of_particles(labels, found.weights, self._draws).probabilities(
            self._space.odds
        )
        return replace(found, weights=at_odds(labels, found.weights, shares))

    def outlying(self, observed: Array) -> bool:
        return False  # each model's own posterior says so

    def _evidence(self, accepted: Generation, observed: Array) -> Evidence:
        labels = labels_of(accepted.points)
        if not self._adjust:
            return Evidence.of_particles(labels, accepted.weights, self._draws)
        offsets, rng = (
            summaries_of(accepted) - observed.ravel(),
            stream(self._seed, Purpose.ANALYSE),
        )
        return regressed(labels, accepted.weights, offsets, self._draws, rng)
