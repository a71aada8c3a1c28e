"""Regression adjustment: each particle moves to where it would be had it matched the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
from numpy.random import Generator

from abcframe.density.regression import HELD_OUT
from abcframe.density.unbounded import without_bounds
from abcframe.model.data.roundoff import varying
from abcframe.model.parameters.space import columns
from abcframe.protocols import Array, Generation, JointPrior, Population, Posterior
from abcframe.protocols.population import effective_size
from abcframe.sampler import doubts
from abcframe.sampler.criterion import Criteria
from abcframe.sampler.diagnostics import outlying
from abcframe.sampler.shift import Design, principal, weighted
from abcframe.sampler.state import summaries_of, training_set

_SAMPLES_A_REGRESSOR = 3
_SAMPLES_TO_COMPARE = 200


@dataclass(frozen=True)
class Pooled:
    """The particles that may be adjusted."""

    points: Array
    summaries: Array
    offsets: Array
    """(n, f): their summaries, or learned features, minus the observed ones."""
    pools: Iterator[Array]
    """Ever wider weights for them."""
    origin: str = ""
    """In words that follow "particles"."""


def pooled(
    history: Sequence[Population], unfinished: Generation | None, criteria: Criteria
) -> Pooled:
    """The particles of all generations, with those of one that was cut short."""
    generations: list[Generation] = [*history]
    if unfinished and len(unfinished.points):
        generations.append(
            replace(unfinished, weights=unfinished.weights / unfinished.weights.sum())
        )
    summaries = np.concatenate(list(map(summaries_of, generations)))
    return Pooled(
        np.concatenate([generation.points for generation in generations]),
        summaries,
        _offsets(criteria, summaries, generations, len(history)),
        _pools(criteria, history, generations),
        " pooled from the generations",
    )


def adjusted(
    prior: JointPrior,
    particles: Pooled,
    observed: Array,
    method: str,
    rng: Generator,
    raw: Posterior,
) -> Posterior:
    """The particles, moved to an offset of zero; or else `raw`, with the reason.

    One regression is the method of Beaumont et al. 2002. A mixture lets each mode, and each part
    of a curved ridge, move its own way. Discrete parameters stay.
    """
    points, offsets, weights = particles.points, particles.offsets, next(particles.pools)
    x = np.column_stack([np.ones(len(points)), principal(offsets, weights)])

    def unadjusted(why: str) -> Posterior:
        return replace(raw, adjustment=f"none, as {why}")

    if not (moving := columns(prior, "real", "log")) or x.shape[1] == 1:
        note = f"{'pooling only' if particles.origin else 'none'}, as there is nothing to adjust"
        return Posterior(*weighted(points, weights), adjustment=note, warnings=raw.warnings)
    if effective_size(weights) < _SAMPLES_A_REGRESSOR * x.shape[1]:
        return unadjusted("the effective sample is too small")
    if outlying(x[weights > 0, 1:], np.zeros(x.shape[1] - 1)):
        return unadjusted("it would extrapolate beyond all simulations")

    design = Design.of(x, points[:, moving], weights, [prior.parameters[i] for i in moving])
    if method == "mixture" and design.sample.size >= _SAMPLES_TO_COMPARE:
        # Held-out particles test the shift alone, and discrete parameters have none.
        wider = list(particles.pools) if len(moving) == points.shape[1] else []
        design = _best_design(design, points[:, moving], wider, rng)
    rows = np.flatnonzero(design.sample.weights)
    moved, weights = weighted(points, design.sample.weights)
    moved[:, moving] = design.shifted(rng)
    weights *= prior.logpdf(moved) > -np.inf
    if weights.sum() < 0.5:
        return unadjusted("it would leave the prior's support")
    rows, (moved, weights) = rows[weights > 0], weighted(moved, weights)
    squares, every = np.sum(x[rows, 1:] ** 2, axis=1), np.ones(len(rows), bool)
    result = doubts.Accepted(moved, weights, squares, every, particles.summaries[rows])
    return Posterior(
        moved,
        weights,
        adjustment=_description(design, weights, prior, particles.origin),
        warnings=doubts.adjustment(prior, result, points[rows], x[rows, 1:], observed),
    )


def differences(summaries: Array, observed: Array) -> Array:
    """`summaries` (n, s) minus the observed ones; zero for those that vary only by round-off."""
    finite = np.isfinite(summaries).all(axis=1)
    offsets: Array = np.where(np.isfinite(summaries), summaries, observed) - observed
    return offsets * varying(summaries[finite], observed) if finite.any() else offsets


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


def _offsets(
    criteria: Criteria, summaries: Array, generations: Sequence[Generation], whole: int
) -> Array:
    # The distance is learned once more, with the unfinished generation's draws too.
    if sets := [each for each in map(training_set, generations[whole - 1 :]) if each[1].size]:
        points, seen = map(np.vstack, zip(*sets, strict=True))
        if learned := criteria.learned(len(generations) - 1, (points, seen)):
            # Rows that are not finite are in no pool.
            return learned.offsets(np.where(np.isfinite(summaries), summaries, criteria.observed))
    return differences(summaries, criteria.observed)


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
