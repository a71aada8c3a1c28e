"""So many simulations on a study's workers, guarded and numbered as those of a run are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from abcframe.execution.dispatch import Progress
from abcframe.protocols import Array, Pool
from abcframe.runner.inference import Problem, Target
from abcframe.sampler.criterion import Criteria
from abcframe.sampler.harvest import Harvest, Request
from abcframe.sampler.proposal import Candidates


@dataclass(frozen=True)
class Draws:
    """Every draw in index order, whatever came of it."""

    points: Array
    """(n, d)."""
    distances: Array
    """(n, c). The row of an empty data set is infinite, and that of a failure NaN."""
    errors: list[str]
    """The message of each draw that failed, which only `on_error = "reject"` lets pass."""


def draw(
    problem: Problem,
    target: Target,
    pool: Pool,
    sample: Callable[[int, Generator], Array],
    count: int,
    seed: int,
    report: Callable[[Progress], object],
) -> Draws:
    """Simulate at `count` points from `sample`. A learning distance is fitted to these draws."""
    sampler, dispatcher = problem.start(target, seed, pool)
    dispatcher.report = report
    criteria = sampler.criteria if target.model.distance is None else Criteria(seed)
    space = problem.space
    candidates = Candidates(sample, space, seed, 0)
    request = Request(0, candidates, None, None, count, criteria.lesson_size, lambda: False)
    harvest = Harvest(seed, 0, len(space.names))
    harvest.every(count, request, dispatcher, criteria)
    rows, lesson = harvest.accepted, harvest.lesson
    ruler = criteria.ruler(0, lesson) if len(lesson[0]) else None
    measured = rows.distances if ruler is None else ruler(rows.summaries)
    distances = np.full((count, measured.shape[1]), np.nan)
    distances[rows.indices] = measured
    points = space.snap(Candidates(sample, space, seed, 0).take(0, count))
    return Draws(points, distances, [failure.message for failure in harvest.errors])
