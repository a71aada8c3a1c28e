"""Lets a method work in free coordinates, while the run keeps the parameters' own values."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from abcframe.errors import RunError
from abcframe.model.choice.alternatives import ModelSpace
from abcframe.model.parameters.coordinates import FreePrior
from abcframe.model.traits import MethodTraits
from abcframe.protocols import (
    Array,
    Estimator,
    Filter,
    Generation,
    Method,
    Population,
    Posterior,
    Sample,
    Simulations,
)
from abcframe.runner.choice.comparison import Choice, compare
from abcframe.runner.problem import RunningProblem

_Result = TypeVar("_Result", Generation, Posterior)


def infer(method: Method, problem: RunningProblem) -> Generator[Generation, None, Posterior | None]:
    """As `method.infer(problem)`."""
    if isinstance(problem.prior, ModelSpace):
        return (yield from compare(method, problem, problem.prior))
    prior = FreePrior(problem.prior, centred=not MethodTraits.of(method).non_centred)
    if not prior.differs:
        return (yield from method.infer(problem))
    view = _FreeProblem(problem, prior)
    with closing(method.infer(view)) as generations:
        while True:
            view.catch_up()
            try:
                generation = next(generations)
            except StopIteration as end:
                return None if end.value is None else view.restored(end.value)
            yield view.restored(generation)


def trained(method: Method, problem: RunningProblem) -> Estimator:
    """As `method.train(problem)`."""
    if isinstance(problem.prior, ModelSpace):
        return Choice(method, problem, problem.prior)
    traits = MethodTraits.of(method)
    assert traits.train is not None
    prior = FreePrior(problem.prior, centred=not traits.non_centred)
    if not prior.differs:
        return traits.train(problem)
    view = _FreeProblem(problem, prior)
    estimate = traits.train(view)
    return lambda observed, rng, draws: view.restored(estimate(observed, rng, draws))


class _FreeProblem:
    """A `Problem` whose every point is in the coordinates of `prior`."""

    def __init__(self, problem: RunningProblem, prior: FreePrior) -> None:
        self._problem = problem
        self.prior = prior
        self.history: list[Population] = []
        self.catch_up()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)

    def catch_up(self) -> None:
        """From the run's own populations, so that a resumed run sees the very same numbers."""
        self.history += [
            replace(past, points=self.prior.coordinates(past.points), names=self.prior.names)
            for past in self._problem.history[len(self.history) :]
        ]

    def restored(self, result: _Result) -> _Result:
        return replace(result, points=self._points(result.points))

    @property
    def simulations(self) -> Simulations:
        return self._free(self._problem.simulations)

    def simulate(self, count: int, proposal: Sample | None = None) -> Simulations:
        return self._free(self._problem.simulate(count, self._proposal(proposal)))

    def stream(
        self, accept: Filter, proposal: Sample | None = None, **limits: Any
    ) -> Iterator[tuple[Simulations, Simulations]]:
        for accepted, rest in self._problem.stream(accept, self._proposal(proposal), **limits):
            yield self._free(accepted), self._free(rest)

    def _proposal(self, proposal: Sample | None) -> Sample | None:
        return None if proposal is None else lambda n, rng: self._points(proposal(n, rng))

    def _points(self, free: Array) -> Array:
        free = np.asarray(free, dtype=float)
        if free.shape[1:] != (len(self.prior.names),):
            raise RunError(
                f"The method gave points of shape {free.shape}. Give one column for each of "
                f"problem.prior.names: {', '.join(self.prior.names)}."
            )
        return self.prior.points(free)

    def _free(self, draws: Simulations) -> Simulations:
        if not len(draws):
            return replace(draws, points=np.empty((0, len(self.prior.names))))
        return replace(draws, points=self.prior.coordinates(draws.points))
