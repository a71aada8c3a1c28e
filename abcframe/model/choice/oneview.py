"""One model of several, as a method sees it: a problem whose simulations are all made."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NoReturn, TypeVar, cast

import numpy as np

from abcframe.errors import InputError
from abcframe.model.choice.alternatives import Alternative
from abcframe.model.parameters.coordinates import FreePrior
from abcframe.model.parameters.space import snap
from abcframe.protocols import Array, Generation, Population, Posterior, Problem, Simulations

_Rows = TypeVar("_Rows", bound=Generation)


class OneModel:
    """Its points are the model's own, in free coordinates."""

    budget, remaining, drawn = 0, 0, 0
    stopped = "simulations: the models have all theirs"

    def __init__(self, problem: Problem, model: Alternative, centred: bool = False) -> None:
        self._problem, self.model = problem, model
        self.prior = FreePrior(model.space, centred)
        self.history: Sequence[Population] = []
        self.simulations = Simulations.none(len(self.prior.names), problem.observed.size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    @property
    def problem(self) -> Problem:
        return cast(Problem, self)

    def simulate(self, *arguments: Any, **limits: Any) -> NoReturn:
        raise InputError("[models]: this method cannot work from simulations that are made for it.")

    stream = simulate

    def free(self, points: Array) -> Array:
        """Of rows of this model in the table of all."""
        return self.prior.coordinates(self.model.own(points))

    def particles(self, generation: _Rows) -> _Rows:
        """Those of this model, which may be none."""
        rows, state = self.model.rows(generation.points), dict(generation.state)
        if "summaries" in state:
            state["summaries"] = state["summaries"][rows]
        weights = generation.weights[rows]
        return replace(
            generation,
            points=self.free(generation.points[rows]),
            weights=weights / (weights.sum() or 1),
            distances=generation.distances[rows],
            effort=np.empty((0, 2)),
            state=state,
        )

    def restored(self, result: Posterior) -> Posterior:
        """With the parameters' own values."""
        return replace(result, points=snap(self.model.space, self.prior.points(result.points)))
