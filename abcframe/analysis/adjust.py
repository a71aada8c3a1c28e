"""From a run's populations to its result, by regression adjustment if that is asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.config import AdjustSection
from abcframe.density.frame import Frame
from abcframe.density.regression import HELD_OUT, Regressions, Sample, best_size, fit_regressions
from abcframe.density.unbounded import log_stretch, rebind, unbind, without_bounds
from abcframe.errors import RunError
from abcframe.protocols import Array
from abcframe.sampler.pmc import Ending, Sampler
from abcframe.sampler.population import Population, effective_size
from abcframe.sampler.space import Parameter
from abcframe.sampler.streams import Purpose, stream

_SAMPLES_A_REGRESSOR = 3
_WORTHWHILE_GROWTH = 1.4
_SAMPLES_TO_COMPARE = 200
_CHANCE = 2.5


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
    summaries = np.concatenate([population._summaries for population in populations])
    summaries = np.where(np.isfinite(summaries), summaries, sampler.criteria.observed)  # no weight
    teachers = [each._lesson for each in populations[len(history) - 1 :] if each._lesson[1].size]
    offsets = summaries - sampler.criteria.observed
    if teachers:  # the distance is learned once more, with the unfinished generation's draws too
        taught, seen = map(np.vstack, zip(*teachers, strict=True))
        if ruler := sampler.criteria.ruler(populations[-1].generation, (taught, seen)):
            offsets = ruler.offsets(summaries)
    pools = _pools(sampler, history, populations)
    weights = next(pools)
    x = np.column_stack([np.ones(len(points)), _principal(offsets, weights)])
    columns = sampler.space.columns("real", "log")
    if not columns or x.shape[1] == 1:
        return Posterior(*_weighted(points, weights), "pooling only, as there is nothing to shift")
    if effective_size(weights) < _SAMPLES_A_REGRESSOR * x.shape[1]:
        return replace(raw, adjustment="none, as the effective sample is too small")

    parameters = [sampler.space.parameters[i] for i in columns]
    rng = stream(sampler.seed, Purpose.ANALYSE)
    design = _Design.of(x, points[:, columns], weights, parameters)
    if method == "mixture" and design.sample.size >= _SAMPLES_TO_COMPARE:
        # Held-out particles test the shift alone, and discrete parameters have none.
        wider = list(pools) if len(columns) == points.shape[1] else []
        held = (weights > 0) & (rng.random(len(points)) < HELD_OUT)
        designs = [design]
        if (straight := list(map(without_bounds, parameters))) != parameters:
            designs.append(_Design.of(x, points[:, columns], weights, straight))
        design = max((each.widest(wider, held, rng) for each in designs), key=attrgetter("score"))
    points, weights = _weighted(points, design.sample.weights)
    points[:, columns] = design.shifted(rng)

    weights *= sampler.space.logpdf(points) > -np.inf
    if weights.sum() < 0.5:
        return replace(raw, adjustment="none, as it would leave the prior's support")
    kind = "a mixture of linear regressions" if design.components > 1 else "linear regression"
    note = f"{kind} on {np.count_nonzero(weights):,} particles pooled from the generations"
    return Posterior(*_weighted(points, weights), note)


@dataclass(frozen=True)
class _Design:
    """One way to regress: in which coordinates, on which pool, with how many regressions."""

    parameters: Sequence[Parameter]
    frame: Frame
    sample: Sample
    log_stretch: Array
    """From the parameters to the sample's coordinates, so that designs can be compared."""
    components: int = 1
    score: float = -np.inf

    @classmethod
    def of(cls, x: Array, points: Array, weights: Array, parameters: Sequence[Parameter]) -> Self:
        free = unbind(points, parameters)
        frame = Frame.of(*_weighted(free, weights))
        stretch = log_stretch(free, parameters) - frame.log_volume
        return cls(parameters, frame, Sample(x, frame.whiten(free), weights), stretch)

    def widest(self, pools: Sequence[Array], held: NDArray[np.bool_], rng: Generator) -> Self:
        """With the pool and the number of regressions that best predict the `held` particles.

        Where the regressions hold far from the observed summaries, far particles add precision.
        A few that do not belong hardly lower the score, but fatten the tails: so the moments of
        the result must also stay within the Monte Carlo error of the narrowest pool's.
        """
        best, test = self, self.sample[held]
        narrowest = None
        for weights in (self.sample.weights, *pools):
            pool = replace(self.sample, weights=weights)
            if best is self or pool.size >= _WORTHWHILE_GROWTH * best.sample.size:
                components, score, model = best_size(pool[(weights > 0) & ~held], test, rng)
                score += float(test.weights @ self.log_stretch[held])
                moments = _moments(_shift(model, pool[weights > 0], rng), weights[weights > 0])
                narrowest = narrowest or moments
                if score < best.score or np.any(abs(moments[0] - narrowest[0]) > narrowest[1]):
                    break
                best = replace(self, sample=pool, components=components, score=score)
        return best

    def shifted(self, rng: Generator) -> Array:
        """The parameters of the particles that have weight, at no offset from the observed."""
        sample = self.sample[self.sample.weights > 0]
        model = fit_regressions(sample, rng, self.components)
        return rebind(self.frame.colour(_shift(model, sample, rng)), self.parameters)


def _shift(model: Regressions, sample: Sample, rng: Generator) -> Array:
    offsets = sample.x.copy()
    offsets[:, 0] = 0
    return sample.y - model.predict(offsets, model.assign(sample.x, sample.y, rng))


def _moments(white: Array, weights: Array) -> tuple[Array, Array]:
    """The first two moments of each column, and by how much they may differ by chance."""
    powers = np.hstack([white, white**2])
    means = weights @ powers
    return means, _CHANCE * np.sqrt(weights**2 @ (powers - means) ** 2)


def _pools(
    sampler: Sampler, history: Sequence[Population], populations: Sequence[Population]
) -> Iterator[Array]:
    """Weights for the particles of all `populations`, within ever wider thresholds.

    Each generation is a weighted sample of the posterior given its summaries, and choosing by
    summaries keeps it one. So generations may be pooled, each by its effective size. The first
    pool is the narrowest that holds a population's worth of particles.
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
        if inner.generation < len(history) or np.count_nonzero(pool) >= len(history[-1].points):
            yield pool / pool.sum()


def _weighted(points: Array, weights: Array) -> tuple[Array, Array]:
    """The points that have weight, and their weights with a sum of 1."""
    return points[weights > 0], weights[weights > 0] / weights.sum()


def _principal(offsets: Array, weights: Array) -> Array:
    """Uncorrelated combinations of `offsets` with unit variance. Zero stays zero."""
    deviations = np.sqrt(weights @ (offsets - weights @ offsets) ** 2)
    varying = deviations > 1e-12 * np.abs(offsets[weights > 0]).max(axis=0)
    scaled = offsets[:, varying] / deviations[varying]
    centred = scaled - weights @ scaled
    values, axes = np.linalg.eigh((centred.T * weights) @ centred)
    principal: Array = scaled @ axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
    return principal
