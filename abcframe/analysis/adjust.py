"""From a run's populations to its result, by regression adjustment if that is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcframe.config import AdjustSection
from abcframe.density.frame import Frame
from abcframe.density.regression import fit_regressions
from abcframe.density.unbounded import rebind, unbind
from abcframe.errors import RunError
from abcframe.protocols import Array
from abcframe.sampler.pmc import Ending, Sampler
from abcframe.sampler.population import Population, effective_size
from abcframe.sampler.streams import Purpose, stream

_SAMPLES_A_REGRESSOR = 3


@dataclass(frozen=True)
class Posterior:
    points: Array
    weights: Array
    adjustment: str | None = None
    """What was done, as a sentence; None for the last generation as it is."""


def conclude(
    sampler: Sampler, history: Sequence[Population], ending: Ending, adjust: AdjustSection | None
) -> Posterior:
    """The result of a run that has ended."""
    if not history:
        raise RunError(f"The run ended without a whole generation ({ending.reason}).")
    last = history[-1]
    if adjust is None:
        return Posterior(last.points, last.weights)
    points, weights, summaries = _pool(sampler, history, ending.unfinished)
    criteria = sampler.criteria
    ruler = criteria.ruler(last.generation, last._lesson)
    offsets = summaries - criteria.observed if ruler is None else ruler.offsets(summaries)
    regressors = _principal(offsets, weights)
    if effective_size(weights) < _SAMPLES_A_REGRESSOR * (regressors.shape[1] + 1):
        return Posterior(last.points, last.weights, "none: the effective sample is too small")
    adjusted, regressions = _shifted(sampler, points, weights, regressors, adjust.method)
    # Bounds hold by construction. Constraints and gaps in the prior cut the shifted sample.
    kept = sampler.space.logpdf(adjusted) > -np.inf
    if weights[kept].sum() < 0.5:
        return Posterior(last.points, last.weights, "none: it left the prior's support")
    kind = (
        f"a mixture of {regressions} linear regressions" if regressions > 1 else "linear regression"
    )
    note = f"{kind} on {kept.sum():,} particles pooled from all generations"
    return Posterior(adjusted[kept], weights[kept] / weights[kept].sum(), note)


def _pool(
    sampler: Sampler, history: Sequence[Population], unfinished: Population | None
) -> tuple[Array, Array, Array]:
    """The points, weights and summaries of all particles that meet the last criterion.

    Each generation is a weighted sample of the posterior given its summaries, and choosing by
    summaries keeps it one. So generations may be pooled, each by its effective size. The
    criterion is the unfinished generation's, if that leaves at least a population's worth.
    """
    last = history[-1]
    criteria = [sampler.criteria.after(history[:-1] or history, last.threshold)]
    populations = list(history)
    if unfinished is not None and len(unfinished.points):
        criteria.insert(0, sampler.criteria.after(history, unfinished.threshold))
        populations.append(unfinished)
    for criterion in criteria:
        parts = []
        for population in populations:
            met = criterion.judge(population.distances, population._summaries)[1]
            met |= population is last and criterion is criteria[-1]
            met &= np.isfinite(population._summaries).all(axis=1)
            if (weights := population.weights[met]).any():
                weights = weights / weights.sum() * effective_size(weights)
                parts.append((population.points[met], weights, population._summaries[met]))
        if sum(len(part[0]) for part in parts) >= len(last.points):
            break
    points, weights, summaries = map(np.concatenate, zip(*parts, strict=True))
    return points, weights / weights.sum(), summaries


def _principal(offsets: Array, weights: Array) -> Array:
    """Uncorrelated combinations of `offsets` with unit variance. Zero stays zero."""
    deviations = np.sqrt(weights @ (offsets - weights @ offsets) ** 2)
    varying = deviations > 1e-12 * np.abs(offsets).max(axis=0)
    scaled = offsets[:, varying] / deviations[varying]
    centred = scaled - weights @ scaled
    values, axes = np.linalg.eigh((centred.T * weights) @ centred)
    principal: Array = scaled @ axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
    return principal


def _shifted(
    sampler: Sampler, points: Array, weights: Array, regressors: Array, method: str
) -> tuple[Array, int]:
    """Each particle, moved to where it would be had its summaries been the observed ones.

    One regression is the method of Beaumont et al. 2002. A mixture lets each mode, and each part
    of a curved ridge, move its own way. Discrete parameters stay.
    """
    columns = sampler.space.columns("real", "log")
    if not columns or not regressors.shape[1]:
        return points, 1
    parameters = [sampler.space.parameters[i] for i in columns]
    free = unbind(points[:, columns], parameters)
    frame, rng = Frame.of(free, weights), stream(sampler.seed, Purpose.ANALYSE)
    x, y = np.column_stack([np.ones(len(free)), regressors]), frame.whiten(free)
    model = fit_regressions(x, y, weights, rng, single=method == "linear")
    components = model.assign(x, y, rng)
    x[:, 0] = 0
    adjusted = points.copy()
    adjusted[:, columns] = rebind(frame.colour(y - model.predict(x, components)), parameters)
    return adjusted, len(model.shares)
