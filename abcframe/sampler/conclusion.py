"""From the generations of PMC to its result: adjusted if that is asked for, and with its doubts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from abcframe.config import AdjustSection
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Population, Posterior, Problem
from abcframe.sampler import doubts
from abcframe.sampler.criterion import Criteria
from abcframe.sampler.pmc import Ending
from abcframe.sampler.state import summaries_of

_REACH = 1.75
"""Earlier particles count up to so many times the last threshold."""


def conclude(
    problem: Problem, criteria: Criteria, ending: Ending, adjust: AdjustSection | None
) -> Posterior:
    history, prior, observed = problem.history, problem.prior, criteria.observed
    least = np.zeros(1) if criteria.learner else doubts.least_distance(problem, problem.observed)
    near = _near(history, criteria, least)
    rule = ending.reason.partition(":")[0]
    advice = {
        "acceptance": "Lower [stop] acceptance and resume",
        "threshold": "Lower [stop] threshold and resume",
        "schedule": "Add lower [sampler] thresholds and resume",
        "stalled": "Use a distance that sees more of the data",
    }.get(rule, f"Raise [stop] {rule} and resume")
    advice += ", use fewer and better summaries, or use the neural method."
    last = history[-1]
    result = Posterior(
        last.points, last.weights, warnings=doubts.tolerance(prior, near, observed, advice)
    )
    if adjust is not None:
        from abcframe.sampler.adjust import adjusted, pooled

        particles = pooled(history, ending.unfinished, criteria)
        rng = stream(problem.seed, Purpose.ANALYSE)
        result = adjusted(prior, particles, observed, adjust.method, rng, result)
    misfit = doubts.misfit(near, observed, problem.summary_names)
    return replace(result, reason=ending.reason, warnings=misfit or result.warnings)


def _near(history: Sequence[Population], criteria: Criteria, least: Array) -> doubts.Accepted:
    """The last generation, and the earlier particles that came nearly as close."""
    last, width = history[-1], summaries_of(history[-1]).shape[1]
    criterion = criteria.after(history[: max(len(history) - 1, 1)], last.threshold)
    parts = []
    for past in reversed(history):
        summaries = summaries_of(past)
        if summaries.shape[1] != width:  # from a folder of format 1
            summaries = np.full((len(summaries), width), np.nan)
        distances = criterion.learned(summaries) if criterion.learned else past.distances
        scaled = doubts.scaled_distances(distances, last.threshold, least)
        rows = (scaled <= _REACH).all(axis=1) | (past is last)
        if not rows.any():
            break
        weights, squares = past.weights * past.ess, np.sum(scaled**2, axis=1)
        own = np.full(len(scaled), past is last)
        parts.append([part[rows] for part in (past.points, weights, squares, own, summaries)])
    return doubts.Accepted(*map(np.concatenate, zip(*parts, strict=True)))
