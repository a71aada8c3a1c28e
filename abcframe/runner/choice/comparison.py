"""Model choice for any method that can learn from simulations that are made for it.

A classifier gives the probabilities, unless the method can `weigh` the models itself. The method
then finds each model's own posterior.
"""

from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from abcframe.errors import InputError, RunError
from abcframe.model.choice.alternatives import Alternative, ModelSpace, labels_of
from abcframe.model.choice.evidence import Compared, Evidence, at_odds, combined
from abcframe.model.choice.oneview import OneModel
from abcframe.model.traits import MethodTraits
from abcframe.protocols import Array, Estimator, Generation, Method, Posterior, Problem, Simulations
from abcframe.runner.choice.evidence import LearnedEvidence
from abcframe.runner.choice.region import Region

_LEAST_DEFAULT_BUDGET = 100_000
_REGION_ROWS = 4000
"""For each model, in each of the two later rounds."""
_OWN_ROWS, _UNLIKELY_ROWS = 15_000, 3000
_UNLIKELY = 0.001
_DRAWS_WITHOUT_PARAMETERS = 1000


def default_budget(method: Method, models: int) -> int | None:
    """Telling models apart takes more simulations than fitting one."""
    budget = MethodTraits.of(method).default_budget
    return budget and max(budget, _LEAST_DEFAULT_BUDGET * models)


def check_method(method: Method, name: str) -> None:
    traits = MethodTraits.of(method)
    if not (traits.compare or traits.train):
        raise InputError(
            f"[models]: the method {name} cannot compare models, as it has no `train`. Use neural, "
            "rejection or pmc."
        )


def compare(
    method: Method, problem: Problem, space: ModelSpace
) -> Generator[Generation, None, Posterior | None]:
    """As `method.infer` is for one model."""
    traits = MethodTraits.of(method)
    if traits.compare:
        return (yield from traits.compare(problem))
    in_rounds = traits.distance is None
    while not problem.history or (problem.remaining >= 1 and not problem.stopped):
        _simulate(problem, space, in_rounds)
        if not (problem.drawn or (len(problem.simulations) and not problem.history)):
            break
        if traits.weigh:
            yield traits.weigh(problem).accepted(problem.observed)
        else:
            yield _generation(problem, space, in_rounds)
    if not problem.history:
        return None
    result = Choice(method, problem, space)(problem.observed, problem.rng(2))
    if problem.remaining or not problem.budget:
        return result
    return replace(result, reason=f"simulations: the budget of {problem.budget:,} is spent")


class Choice:
    """Called with an observed summary, it gives the posterior over the models and within each."""

    def __init__(self, method: Method, problem: Problem, space: ModelSpace) -> None:
        self._traits, self._problem, self._space = MethodTraits.of(method), problem, space
        weigh = self._traits.weigh
        self._evidence = weigh(problem) if weigh else LearnedEvidence(problem, space)
        self._trained: dict[tuple[int, int | None], tuple[OneModel, Estimator]] = {}

    def __call__(
        self, observed: Array, rng: np.random.Generator, draws: int | None = None
    ) -> Compared:
        evidence: Evidence = self._evidence(observed)
        unlikely = evidence.bounded | (evidence.probabilities(self._space.odds) < _UNLIKELY)
        own = [self._own(m, observed, rng, draws, unlikely[m.number]) for m in self._space.models]
        return combined(self._space, evidence, own, self._evidence.outlying(observed))

    def given(
        self, number: int, observed: Array, rng: np.random.Generator, draws: int
    ) -> tuple[Posterior, Array]:
        """The posterior of only that model, in the columns of all; and all the probabilities."""
        own = self._own(model := self._space.models[number], observed, rng, draws, False)
        assert own is not None
        shares = self._evidence(observed).probabilities(self._space.odds)
        return replace(own, points=model.embedded(own.points)), shares

    def _own(
        self,
        model: Alternative,
        observed: Array,
        rng: np.random.Generator,
        draws: int | None,
        unlikely: bool,
    ) -> Posterior | None:
        """One model's posterior. An unlikely model may have none."""
        if not model.parameters:
            count = draws or _DRAWS_WITHOUT_PARAMETERS
            return Posterior(np.empty((count, 0)), np.ones(count))
        # One data set's unlikely model is not worth a long training.
        most = None if not self._problem.budget else _OWN_ROWS
        most = _UNLIKELY_ROWS if unlikely and self._problem.history else most
        try:
            if (key := (model.number, most)) not in self._trained:
                view = OneModel(self._problem, model, not self._traits.non_centred)
                view.simulations = self._simulations(view, most)
                assert self._traits.train
                self._trained[key] = view, self._traits.train(view.problem)
            view, estimator = self._trained[key]
            return view.restored(estimator(observed, rng, draws))
        except RunError as error:
            if not unlikely:
                raise RunError(f"Model {model.name}: {error}") from error
            return None

    def _simulations(self, view: OneModel, most: int | None) -> Simulations:
        table = self._problem.simulations
        own = view.model.rows(table.points)
        if self._traits.distance is not None:
            # Such a method keeps to the draws from the prior, so a large table need not be copied.
            points = np.zeros((len(table), len(view.prior.names)))
            points[own] = view.free(table.points[own])
            return replace(table, points=points, from_prior=table.from_prior & own)
        rows = self._problem.rng(3).permutation(np.flatnonzero(own))
        if most and len(rows) > most:  # a part from everywhere, and the rest from the last rounds
            early = rows[table.from_prior[rows]][: most // 4]
            rest = rows[~np.isin(rows, early)]
            rest = rest[np.lexsort([-table.generation[rest], table.from_prior[rest]])]
            rows = np.concatenate([early, rest])[:most]
        return replace(table[rows], points=view.free(table.points[rows]))


def _simulate(problem: Problem, space: ModelSpace, in_rounds: bool) -> None:
    """From the priors. With `in_rounds`, two small rounds for the models' own posteriors follow.

    Those keep to each model's region. What a larger budget adds later is from the priors again.
    """
    budget, history = problem.budget or 0, problem.history
    size = int(min(budget / 10, _REGION_ROWS * len(space.models))) if in_rounds else 0
    count, proposal = problem.remaining if history else budget - 2 * size, None
    if in_rounds and len(history) in (1, 2):
        count = min(count, size) if len(history) == 1 or count > 2 * size else count
        regions = [Region.after(model, history) for model in space.models]
        chances = np.sqrt(history[-1].state["probabilities"]) + 0.25
        proposal = partial(_propose, regions, chances / chances.sum())
    if count >= 1 and not problem.stopped:
        problem.simulate(int(count), proposal)


def _propose(regions: list[Region], chances: Array, n: int, rng: np.random.Generator) -> Array:
    counts = rng.multinomial(n, chances)
    parts = [f.model.embedded(f.sample(k, rng)) for f, k in zip(regions, counts, strict=True)]
    return rng.permutation(np.concatenate(parts))


def _generation(problem: Problem, space: ModelSpace, in_rounds: bool) -> Generation:
    """A rough posterior, and the regions that it leaves for the next round."""
    history = problem.history
    regions = [Region.after(model, history) for model in space.models]
    learned = LearnedEvidence(problem, space, regions)
    if any(region.ellipsoids for region in regions):
        shares = history[-1].state["probabilities"]
    else:
        shares = learned(problem.observed).probabilities(space.odds)
    parts, state = [], {"probabilities": shares}
    for region, model in zip(regions, space.models, strict=True):
        near = learned.nearest(model.number, problem.observed)
        narrows = in_rounds and len(history) < 2 and problem.budget
        if narrows and (ellipsoid := region.narrowed(near, problem.rng())) is not None:
            state[Region.key(model)] = ellipsoid
        parts.append(model.embedded(near))
    points = np.concatenate(parts)
    return Generation(points, at_odds(labels_of(points), np.ones(len(points)), shares), state=state)
