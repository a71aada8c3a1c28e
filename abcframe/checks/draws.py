"""So many simulations on a study's workers, guarded and numbered as those of a run are."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from abcframe.config import StopSection
from abcframe.execution.dispatch import Progress
from abcframe.model.parameters.space import snap
from abcframe.protocols import Array, Pool, Sample
from abcframe.runner.inference import Inference, Target
from abcframe.runner.stored.simulations import lacks_simulator


@dataclass(frozen=True)
class Draws:
    """Every draw in index order, whatever came of it."""

    points: Array
    """(n, d)."""
    summaries: Array
    distances: Array
    """(n, c). The row of an empty data set is infinite, and that of a failure NaN."""
    errors: list[str]
    """The message of each draw that failed, which only `on_error = "reject"` lets pass."""


def draw(
    inference: Inference,
    target: Target,
    pool: Pool,
    proposal: Sample | None,
    count: int,
    seed: int,
    report: Callable[[Progress], object],
) -> Draws:
    """Simulate at `count` points from `proposal` or the prior, whatever the run's stop rules."""
    if not inference.simulates:
        raise lacks_simulator()
    problem = replace(inference, stop=StopSection()).start(target, seed, pool)
    problem.on_progress = report
    draws = problem.simulate(count, proposal)
    errors = [failure.message for failure in problem.tally.errors]
    return Draws(snap(inference.space, draws.points), draws.summaries, draws.distances, errors)
