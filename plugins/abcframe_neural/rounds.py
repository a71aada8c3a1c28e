"""The method from start to end: rounds of simulating and training, then the posterior."""

from collections.abc import Callable, Generator
from functools import partial

import numpy as np

from abcframe import Array, Generation, Posterior, Problem, RunError, Simulations
from abcframe_neural import doubts
from abcframe_neural.coordinates import Unbounded, rounded
from abcframe_neural.likelihood import LEAST_ROWS, Likelihood, train
from abcframe_neural.region import Region
from abcframe_neural.runtime import one_core
from abcframe_neural.sampling import Target, sample
from abcframe_neural.views import Effort

DRAWS = 10_000
"""The size of the posterior sample."""
_PARTICLES = 1500
_POWERS = 0.5, 0.85
"""Simulations are drawn from the prior times a power of the likelihood, rising over the run."""


def infer(problem: Problem) -> Generator[Generation, None, Posterior]:
    space = Unbounded(problem.prior)
    while problem.remaining >= 1 and not problem.stopped:
        region = current_region(problem)
        proposal = None if region is None else partial(_propose, space, region)
        if not len(problem.simulate(_round_size(problem), proposal)):
            break
        with one_core():
            generation = next_round(problem, space, region)
        yield generation
    with one_core():
        return final_posterior(problem, space, current_region(problem))


def next_round(problem: Problem, space: Unbounded, region: Region | None) -> Generation:
    """Train briefly on what is plausible so far, and narrow that down."""
    rng = problem.rng()
    plausible = _plausible(problem.simulations, space, region)
    likelihood = _trained(problem, plausible, Effort.rough, rng).given(problem.observed)
    problem.report("sampling", 0.0)
    spent = 1 - problem.remaining / (problem.budget or np.inf)
    power = np.interp(spent, [0.2, 0.7], _POWERS)
    target = Target(space, lambda points: power * likelihood.cautious(points), region)
    free = sample(target, _PARTICLES, rng, _PARTICLES)
    points = space.points(free)[0]
    rest = (1 - power) * likelihood.cautious(points)
    narrowed = Region.around(free, rng, problem.prior)
    kept = np.mean(narrowed.depth(space.of(plausible.points)) > 0)
    return Generation(
        rounded(points, problem.prior.parameters),
        np.exp(np.maximum(rest - rest.max(), -50)),
        state=narrowed.state() | {"kept": np.array([kept])},
    )


def final_posterior(problem: Problem, space: Unbounded, region: Region | None) -> Posterior:
    rng = problem.rng(1)
    plausible = _plausible(problem.simulations, space, region)
    if (usable := np.isfinite(plausible.summaries).all(axis=1).sum()) < LEAST_ROWS:
        raise RunError(
            f"The neural method has {usable} usable simulations, and needs at least {LEAST_ROWS}. "
            "Raise [stop] simulations, or fix what makes simulations fail or come back empty."
        )
    likelihood = _trained(problem, plausible, Effort.full, rng).given(problem.observed)
    problem.report("sampling", 0.0)
    free = sample(Target(space, likelihood, region), DRAWS, rng, 4000)
    points = rounded(space.points(free)[0], problem.prior.parameters)
    names, earlier = problem.prior.names, problem.history[-2] if problem.history[1:] else None
    warnings = [
        *doubts.unlike(likelihood, problem.observed, plausible, problem.summary_names),
        *doubts.unsettled(names, points, earlier, region.on_edge(free) if region else 0.0),
        *doubts.disagreeing(names, likelihood, points),
        *doubts.overconfident(likelihood.likelihood.coverage),
        *doubts.repeated(free),
    ]
    spent = problem.budget and not problem.remaining
    reason = f"simulations: the budget of {problem.budget:,} is spent" if spent else None
    compression = likelihood.likelihood.compression
    rows = (
        None if compression is None or compression.structure == "vector" else compression.structure
    )
    return Posterior(points, np.ones(DRAWS), reason, warnings=warnings, rows=rows)


def _trained(
    problem: Problem,
    simulations: Simulations,
    effort: Callable[[int], Effort],
    rng: np.random.Generator,
) -> Likelihood:
    problem.report("training", 0.0)
    return train(
        problem.prior.parameters,
        simulations.points,
        simulations.summaries,
        problem.observed.shape,
        rng,
        effort=effort,
        structure=problem.rows,
        report=partial(problem.report, "training"),
    )


def current_region(problem: Problem) -> Region | None:
    return Region.restored(problem.history[-1].state) if problem.history else None


def _plausible(simulations: Simulations, space: Unbounded, region: Region | None) -> Simulations:
    """Those within the region; if they are few, those just outside as well."""
    if region is None:
        return simulations
    depth = region.depth(space.of(simulations.points))
    usable = np.sort(depth[np.isfinite(simulations.summaries).all(axis=1)])
    least = usable[-10 * LEAST_ROWS] if len(usable) >= 10 * LEAST_ROWS else -np.inf
    chosen = depth >= min(0, least)
    # Only simulations at other values can show that one discrete value alone is plausible.
    for i in np.flatnonzero([parameter.discrete for parameter in space.prior.parameters]):
        column = np.rint(simulations.points[:, i])
        others = np.flatnonzero(column != np.median(column[chosen]))
        chosen[others[np.argsort(-depth[others], kind="stable")[: 3 * LEAST_ROWS]]] = True
    return simulations[chosen]


def _propose(space: Unbounded, region: Region, n: int, rng: np.random.Generator) -> Array:
    return space.points(region.mixture.sample(n, rng))[0]


def _round_size(problem: Problem) -> int:
    """A tenth of the budget, or more once the region has stopped shrinking."""
    budget = problem.budget or 10_000
    size = max(budget / 10, min(budget / 8, 500), 100)
    if not problem.history:
        size = max(size, min(budget / 5, 1000))
    elif len(problem.history) > 2 and problem.history[-1].state["kept"][0] > 0.9:
        size *= 2
    return int(problem.remaining if problem.remaining < 1.5 * size else size)
