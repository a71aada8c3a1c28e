"""From a run's populations to its result, by regression adjustment if that is asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from abcframe.config import AdjustSection
from abcframe.density.regression import HELD_OUT
from abcframe.density.unbounded import without_bounds
from abcframe.errors import RunError
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array
from abcframe.protocols.population import Population, effective_size
from abcframe.sampler.criterion import Criteria
from abcframe.sampler.pmc import Ending, Sampler
from abcframe.sampler.shift import Design, principal, weighted

_SAMPLES_A_REGRESSOR = 3
_SAMPLES_TO_COMPARE = 200


@dataclass(frozen=True)
class Posterior:
    points: Array
    weights: Array
    adjustment: str | None = None
    """What was done, in words; None for the last generation as it is."""


def conclude(
    sampler: Sampler, history: Sequence[Population], ending: Ending, adjust: AdjustSection | None
) -> Posterior:
    """The result of a run that has ended."""
    if not history:
        raise RunError(f"The run ended without a whole generation ({ending.reason}).")
    raw = Posterior(history[-1].points, history[-1].weights)
    if adjust is None:
        return raw
    cut_short = [ending.unfinished] if ending.unfinished and len(ending.unfinished.points) else []
    return _adjusted(sampler, history, [*history, *cut_short], adjust.method, raw)


def _adjusted(
    sampler: Sampler,
    history: Sequence[Population],
    populations: Sequence[Population],
    method: str,
    raw: Posterior,
) -> Posterior:
    """Each particle, moved to where it would be had its summaries been the observed ones.

    One regression is the method of Beaumont et al. 2002. A mixture lets each mode, and each part
    of a curved ridge, move its own way. Discrete parameters stay.
    """
    points = np.concatenate([population.points for population in populations])
    offsets = _offsets(sampler.criteria, populations, len(history))
    pools = _pools(sampler, history, populations)
    weights = next(pools)
    x = np.column_stack([np.ones(len(points)), principal(offsets, weights)])
    columns = sampler.space.columns("real", "log")
    if not columns or x.shape[1] == 1:
        return Posterior(*weighted(points, weights), "pooling only, as there is nothing to shift")
    if effective_size(weights) < _SAMPLES_A_REGRESSOR * x.shape[1]:
        return replace(raw, adjustment="none, as the effective sample is too small")

    parameters = [sampler.space.parameters[i] for i in columns]
    rng = stream(sampler.seed, Purpose.ANALYSE)
    design = Design.of(x, points[:, columns], weights, parameters)
    if method == "mixture" and design.sample.size >= _SAMPLES_TO_COMPARE:
        # Held-out particles test the shift alone, and discrete parameters have none.
        wider = list(pools) if len(columns) == points.shape[1] else []
        held = (weights > 0) & (rng.random(len(points)) < HELD_OUT)
        designs = [design]
        if (straight := list(map(without_bounds, parameters))) != parameters:
            designs.append(Design.of(x, points[:, columns], weights, straight))
        design = max((each.widest(wider, held, rng) for each in designs), key=attrgetter("score"))
    points, weights = weighted(points, design.sample.weights)
    points[:, columns] = design.shifted(rng)

    weights *= sampler.space.logpdf(points) > -np.inf
    if weights.sum() < 0.5:
        return replace(raw, adjustment="none, as it would leave the prior's support")
    kind = "a mixture of linear regressions" if design.components > 1 else "linear regression"
    note = f"{kind} on {np.count_nonzero(weights):,} particles pooled from the generations"
    if still := [parameter.name for parameter in sampler.space.parameters if parameter.discrete]:
        note += f"; {', '.join(still)} cannot be shifted, and may be too broad"
    return Posterior(*weighted(points, weights), note)


def _offsets(criteria: Criteria, populations: Sequence[Population], whole: int) -> Array:
    """Each particle's summaries, or learned features, minus the observed ones."""
    summaries = np.concatenate([population._summaries for population in populations])
    summaries = np.where(np.isfinite(summaries), summaries, criteria.observed)  # in no pool
    # The distance is learned once more, with the unfinished generation's draws too.
    if lessons := [each._lesson for each in populations[whole - 1 :] if each._lesson[1].size]:
        taught, seen = map(np.vstack, zip(*lessons, strict=True))
        if ruler := criteria.ruler(populations[-1].generation, (taught, seen)):
            return ruler.offsets(summaries)
    return summaries - criteria.observed


def _pools(
    sampler: Sampler, history: Sequence[Population], populations: Sequence[Population]
) -> Iterator[Array]:
    """Weights for the particles of all `populations`, within ever wider thresholds.

    Each generation is a weighted sample of the posterior given its summaries, and choosing by
    summaries keeps it one. So generations may be pooled, each by its effective size. The first
    pool is the narrowest that holds a population's worth of particles, or up to four times as many
    if their weights are so uneven that the tails would be missing.
    """
    for inner in reversed(populations):
        criterion = sampler.criteria.after(history[: max(inner.generation, 1)], inner.threshold)
        parts = []
        for population in populations:
            met = criterion.judge(population.distances, population._summaries)[1]
            met |= population.generation >= inner.generation
            weights = population.weights * (met & np.isfinite(population._summaries).all(axis=1))
            parts.append(weights * effective_size(weights) / (weights.sum() or 1))
        pool = np.concatenate(parts)
        count, n = np.count_nonzero(pool), len(history[-1].points)
        if (count >= n and effective_size(pool) >= n / 2) or count >= 4 * n or not inner.generation:
            yield pool / pool.sum()
