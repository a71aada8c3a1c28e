"""The models' evidence, from a classifier that is trained on their simulations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from abcframe.density import classifier
from abcframe.density.isolation import Isolation
from abcframe.errors import RunError
from abcframe.model.choice.alternatives import ModelSpace
from abcframe.model.choice.evidence import Evidence, least_probability
from abcframe.protocols import Array, Problem
from abcframe.runner.choice.region import Region

Rows = NDArray[np.intp]

_MOST_ROWS, _ROUGH_ROWS = 300_000, 20_000
_MOST_NUMBERS = 15_000_000
_FEWEST_ROWS = 10
_BLOCK = 20_000
_NEAR = 300
_COMPARED = 3000
_UNSEEN_ERROR = 1.5
"""The members share their features and penalty, and miss by so many times their scatter."""


class LearnedEvidence:
    """Called with an observed summary, it gives the evidence.

    It learns from the draws from the priors. Regions would bend the odds at their edges, and a
    regression carries that to their middle. So given `regions`, it is good only for `nearest`.
    """

    def __init__(
        self, problem: Problem, space: ModelSpace, regions: Sequence[Region] | None = None
    ) -> None:
        self._table = table = problem.simulations
        self._space, rng, rough = space, problem.rng(1), regions is not None
        most = min(_ROUGH_ROWS if rough else _MOST_ROWS, _MOST_NUMBERS // problem.observed.size)
        self.rows: list[Rows] = []
        """Of each model: those whose summaries are finite."""
        self._draws = np.ones(len(space.models))
        for k, model in enumerate(space.models):
            own = model.rows(table.points)
            if not (own & table.from_prior).any():
                raise model.lacks_simulations()
            rows = np.flatnonzero(own & (table.from_prior | (rough & (table.generation >= 0))))
            if regions:
                rows = rows[regions[k].holds(model.own(table.points[rows]))]
            kept = rng.permutation(rows)[: most // len(space.models)]
            self._draws[k] = max(len(kept), 1)  # a draw that failed counts against its model
            blocks = np.array_split(kept, len(kept) // _BLOCK + 1)
            finite = [np.isfinite(table.summaries[block]).all(axis=1) for block in blocks]
            self.rows.append(kept[np.concatenate(finite)])
        self._known = [k for k, rows in enumerate(self.rows) if len(rows) >= _FEWEST_ROWS]
        if not self._known:
            raise RunError(
                f"No model has {_FEWEST_ROWS} usable simulations. Use more simulations, or fix "
                "what makes them fail or come back empty."
            )
        # A lone model is told from itself, which gives its estimates all the same.
        classes = self._known * 2 if len(self._known) == 1 else self._known
        rows = np.concatenate([self.rows[k] for k in classes])
        labels = np.repeat(np.arange(len(classes)), [len(self.rows[k]) for k in classes])
        self._least = least_probability(np.ones(len(rows)))
        problem.report("training", 0.0)
        self._classifier = classifier.train(
            table.summaries[rows],
            labels,
            [self.points(k) for k in classes],
            (problem.observed.shape, problem.rows),
            rng,
            rough=rough,
            report=partial(problem.report, "training"),
        )

    def __call__(self, observed: Array) -> Evidence:
        learned = self._classifier(observed.reshape(1, -1))[:, : len(self._known), 0]
        logs = np.full((len(learned), len(self._draws)), -1e3)
        logs[:, self._known] = learned
        found = Evidence.of_replicates(logs, self._least, self._draws)
        return replace(found, covariance=found.covariance * _UNSEEN_ERROR**2)

    def points(self, k: int) -> Array:
        """The parameters of the `rows` of model `k`."""
        return self._space.models[k].own(self._table.points[self.rows[k]])

    def nearest(self, k: int, observed: Array) -> Array:
        """Those whose estimates are nearest to the observed data's: a posterior, if a wide one."""
        points = self.points(k)
        if k not in self._known:
            return points
        inputs = self._classifier.inputs
        estimates = inputs.models[self._known.index(k)]
        found = estimates(inputs.reading(self._table.summaries[self.rows[k]]))
        gaps = np.linalg.norm(found - estimates(inputs.reading(observed.reshape(1, -1))), axis=1)
        count = min(max(_NEAR, 30 * points.shape[1]), len(points) // 2)
        near: Array = points[gaps <= np.partition(gaps, count)[count]]
        return near[: 10 * count]

    def outlying(self, observed: Array) -> bool:
        """Whether the data lie farther from their nearest simulations than any of those does."""
        return self._isolation.exceeds(self._classifier.features(observed.reshape(1, -1)))

    @cached_property
    def _isolation(self) -> Isolation:
        rows = np.concatenate([own[: _COMPARED // len(self.rows)] for own in self.rows])
        return Isolation(self._classifier.features(self._table.summaries[rows]))
