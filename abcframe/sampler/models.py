"""PMC over several models, with one distance and one threshold for all."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from typing import cast

import numpy as np

from abcframe.config import AdjustSection
from abcframe.errors import InputError
from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.choice.evidence import Evidence, combined, warned
from abcframe.model.choice.oneview import OneModel
from abcframe.model.parameters.space import snap
from abcframe.model.traits import DistanceTraits
from abcframe.protocols import Distance, Generation, LearningDistance, Posterior
from abcframe.protocols.population import effective_size
from abcframe.sampler import doubts
from abcframe.sampler.adjust import pooled
from abcframe.sampler.conclusion import conclude
from abcframe.sampler.evidence import for_choice, regressed
from abcframe.sampler.jumps import Jumps, enough
from abcframe.sampler.pmc import Ending, Sampler
from abcframe.sampler.state import summaries_of

_POOLED_POPULATIONS = 4
_DRIFT = 0.1


def compare(
    sampler: Sampler,
    distance: Distance | LearningDistance,
    adjust: AdjustSection | None,
) -> Generator[Generation, None, Posterior | None]:
    problem, criteria = sampler.problem, sampler.criteria
    space = cast(ModelSpace, problem.prior)
    if len(problem.simulations):
        raise InputError(
            "[simulations] from: with [models], pmc cannot start from stored simulations. Remove "
            "them, or use the method rejection or neural."
        )
    jumps = Jumps(problem, space, sampler.kernel)
    criteria = replace(criteria, learner=for_choice(criteria.learner, problem))
    sampler = replace(sampler, criteria=criteria, propose=jumps)
    with closing(sampler.generations()) as generations:
        while True:
            try:
                yield _at_odds(next(generations), space)
            except StopIteration as end:
                ending: Ending = end.value
                break
    if not problem.history:
        return Posterior(np.empty((0, len(space.names))), np.empty(0), ending.reason)
    if ending.unfinished and len(ending.unfinished.points):
        ending = replace(ending, unfinished=_at_odds(ending.unfinished, space))
    regress = adjust is not None or DistanceTraits.of(distance).predicts
    evidence = (
        _regressed(sampler, space, ending) if regress else _shares(problem.history[-1], space)
    )
    if problem.history[1:]:
        evidence = replace(
            evidence, covariance=evidence.covariance + np.diag(jumps.constants[:, 1])
        )
    own = [_own(view, sampler, ending, adjust) for view in jumps.views]
    result = replace(combined(space, evidence, own), reason=ending.reason)
    return result if regress else warned(result, *_drifting(sampler, space))


def _at_odds(generation: Generation, space: ModelSpace) -> Generation:
    """The sampler's weights are for equal odds."""
    points = generation.points.copy()
    for model, rows, own in space.split(points):  # a column may be whole in only one model
        points[rows] = model.embedded(snap(model.space, own))
    weights = generation.weights * space.odds[labels_of(points)]
    return replace(generation, points=points, weights=weights)


def _shares(generation: Generation, space: ModelSpace) -> Evidence:
    labels = labels_of(generation.points)
    weights = generation.weights / space.odds[labels]
    return Evidence.of_particles(labels, weights, np.ones(len(space.models)))


def _regressed(sampler: Sampler, space: ModelSpace, ending: Ending) -> Evidence:
    """On the particles of the last generations, which a regression needs more of than one has."""
    particles = pooled(sampler.problem.history, ending.unfinished, sampler.criteria)
    for weights in particles.pools:
        if effective_size(weights) >= _POOLED_POPULATIONS * sampler.particles / 2:
            break
    labels, even = labels_of(particles.points), np.ones(len(space.models))
    weights = weights / space.odds[labels]
    return regressed(labels, weights, particles.offsets, even, sampler.problem.rng(1))


def _own(
    view: OneModel, sampler: Sampler, ending: Ending, adjust: AdjustSection | None
) -> Posterior | None:
    """From the last generation in which the model had enough particles, or else had the most."""
    history = list(map(view.particles, sampler.problem.history))
    sound = [past for past in history if enough(past)]
    last = sound[-1] if sound else max(history, key=lambda past: past.ess)
    if not last.ess:
        return None
    if not view.prior.names:
        every, observed = np.ones(len(last.points), bool), sampler.criteria.observed
        near = doubts.Accepted(last.points, last.weights, last.weights, every, summaries_of(last))
        misfit = doubts.misfit(near, observed, sampler.problem.summary_names)
        return Posterior(last.points, last.weights, warnings=misfit)
    view.history, latest = history[: last.generation + 1], last is history[-1]
    result = Posterior(last.points, last.weights)
    if sound:
        rest = view.particles(ending.unfinished) if latest and ending.unfinished else None
        own = Ending(ending.reason, rest)
        result = conclude(view.problem, sampler.criteria, own, adjust)
    if not latest:
        early = (
            f"Its posterior is that of generation {last.generation}, since the later ones hold too "
            "few of its particles, and so may be too wide. Use more particles."
        )
        result = replace(result, warnings=[*result.warnings, early])
    return view.restored(result)


def _drifting(sampler: Sampler, space: ModelSpace) -> Iterator[str]:
    """Whether the probabilities still follow the threshold."""
    history = sampler.problem.history
    now, then = (_shares(past, space) for past in (history[-1], history[max(len(history) - 4, 0)]))
    before, after = then.probabilities(space.odds), now.probabilities(space.odds)
    noise = np.hypot(now.errors(space.odds), then.errors(space.odds))
    excess = np.abs(after - before) - np.maximum(_DRIFT, 3 * noise)
    if excess[k := int(excess.argmax())] > 0:
        yield (
            f"The models' probabilities still follow the threshold: that of {space.models[k].name} "
            f"went from {before[k]:.2f} to {after[k]:.2f} in the last generations. Run to lower "
            "thresholds, or use the distance learned."
        )
