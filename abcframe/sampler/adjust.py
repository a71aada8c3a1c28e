"""Regression adjustment: each particle moves to where it would be had it matched the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
from numpy.random import Generator

from abcframe.density.regression import HELD_OUT
from abcframe.density.unbounded import without_bounds
from abcframe.model.space import columns
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Generation, JointPrior, Population, Posterior, Problem
from abcframe.protocols.population import effective_size
from abcframe.sampler.criterion import Criteria
from abcframe.sampler.shift import Design, principal, weighted
from abcframe.sampler.state import summaries_of, training_set

_SAMPLES_A_REGRESSOR = 3
_SAMPLES_TO_COMPARE = 200


def adjusted(
    problem: Problem, criteria: Criteria, unfinished: Generation | None, method: str
) -> Posterior:
    """The particles of all generations, pooled and shifted; or the last as it is, with the reason.

    One regression is the method of Beaumont et al. 2002. A mixture lets each mode, and each part
    of a curved ridge, move its own way. Discrete parameters stay.
    """
    history, prior = problem.history, problem.prior
    generations: list[Generation] = [*history]
    if unfinished and len(unfinished.points):
        generations.append(
            replace(unfinished, weights=unfinished.weights / unfinished.weights.sum())
        )
    points = np.concatenate([generation.points for generation in generations])
    pools = _pools(criteria, history, generations)
    offsets, rng = (
        _offsets(criteria, generations, len(history)),
        stream(problem.seed, Purpose.ANALYSE),
    )
    last = Posterior(history[-1].points, history[-1].weights)
    return shifted(prior, points, offsets, pools, method, rng, last, " pooled from the generations")


def shifted(
    prior: JointPrior,
    points: Array,
    offsets: Array,
    pools: Iterator[Array],
    method: str,
    rng: Generator,
    otherwise: Posterior,
    origin: str,
) -> Posterior:
    """`points` (n, d) moved to where their `offsets` (n, f) from the observed would be zero.

    `pools` are ever wider weights for them. If they cannot be moved, the result is `otherwise`.
    """
    weights = next(pools)
    x = np.column_stack([np.ones(len(points)), principal(offsets, weights)])

    def unadjusted(why: str) -> Posterior:
        return replace(otherwise, adjustment=f"none, as {why}")

    if not (moving := columns(prior, "real", "log")) or x.shape[1] == 1:
        note = f"{'pooling only' if origin else 'none'}, as there is nothing to shift"
        return Posterior(*weighted(points, weights), adjustment=note)
    if effective_size(weights) < _SAMPLES_A_REGRESSOR * x.shape[1]:
        return unadjusted("the effective sample is too small")

    design = Design.of(x, points[:, moving], weights, [prior.parameters[i] for i in moving])
    if method == "mixture" and design.sample.size >= _SAMPLES_TO_COMPARE:
        # Held-out particles test the shift alone, and discrete parameters have none.
        wider = list(pools) if len(moving) == points.shape[1] else []
        design = _best_design(design, points[:, moving], wider, rng)
    points, weights = weighted(points, design.sample.weights)
    points[:, moving] = design.shifted(rng)
    weights *= prior.logpdf(points) > -np.inf
    if weights.sum() < 0.5:
        return unadjusted("it would leave the prior's support")
    return Posterior(
        *weighted(points, weights), adjustment=_description(design, weights, prior, origin)
    )


def _best_design(first: Design, points: Array, wider: Sequence[Array], rng: Generator) -> Design:
    """The coordinates, the pool and the number of regressions that predict held-out rows best."""
    x, weights = first.sample.x, first.sample.weights
    held = (weights > 0) & (rng.random(len(points)) < HELD_OUT)
    designs = [first]
    if (straight := list(map(without_bounds, first.parameters))) != first.parameters:
        designs.append(Design.of(x, points, weights, straight))
    return max((each.widest(wider, held, rng) for each in designs), key=attrgetter("score"))


def _description(design: Design, weights: Array, prior: JointPrior, origin: str) -> str:
    kind = "a mixture of linear regressions" if design.components > 1 else "linear regression"
    note = f"{kind} on {np.count_nonzero(weights):,} particles{origin}"
    if still := [parameter.name for parameter in prior.parameters if parameter.discrete]:
        note += f"; it leaves the discrete {', '.join(still)} unadjusted, and perhaps too broad"
    return note


def _offsets(criteria: Criteria, generations: Sequence[Generation], whole: int) -> Array:
    """Each particle's summaries, or learned features, minus the observed ones."""
    summaries: Array = np.concatenate(list(map(summaries_of, generations)))
    summaries = np.where(np.isfinite(summaries), summaries, criteria.observed)  # in no pool
    # The distance is learned once more, with the unfinished generation's draws too.
    if sets := [each for each in map(training_set, generations[whole - 1 :]) if each[1].size]:
        points, seen = map(np.vstack, zip(*sets, strict=True))
        if learned := criteria.learned(len(generations) - 1, (points, seen)):
            return learned.offsets(summaries)
    return summaries - criteria.observed


def _pools(
    criteria: Criteria, history: Sequence[Population], generations: Sequence[Generation]
) -> Iterator[Array]:
    """Weights for the particles of all `generations`, within ever wider thresholds.

    Each generation is a weighted sample of the posterior given its summaries, and choosing by
    summaries keeps it one. So generations may be pooled, each by its effective size. The first
    pool is the narrowest that holds a population's worth of particles, or up to four times as many
    if their weights are so uneven that the tails would be missing.
    """
    for inner in reversed(range(len(generations))):
        criterion = criteria.after(history[: max(inner, 1)], generations[inner].threshold)
        parts = []
        for number, generation in enumerate(generations):
            summaries = summaries_of(generation)
            met = criterion(generation.distances, summaries)[1] | (number >= inner)
            weights = generation.weights * (met & np.isfinite(summaries).all(axis=1))
            parts.append(weights * effective_size(weights) / (weights.sum() or 1))
        pool = np.concatenate(parts)
        count, n = np.count_nonzero(pool), len(history[-1].points)
        if (count >= n and effective_size(pool) >= n / 2) or count >= 4 * n or not inner:
            yield pool / pool.sum()
