"""Which of a run's samples is looked at."""

from copy import copy

from abcframe.analysis.result import Run
from abcframe.errors import InputError


def selected(run: Run, generation: int | None) -> Run:
    """`run`, with that generation standing as its result if one is given."""
    if generation is None:
        return run
    count = len(run.generations)
    if not 0 <= generation < count:
        held = f"generations 0 to {count - 1}" if count else "no whole generation"
        raise InputError(f"--generation {generation}: {run.folder} holds {held}.")
    earlier, population = copy(run), run.generations[generation]
    earlier._take(population.points, population.weights)
    return earlier
