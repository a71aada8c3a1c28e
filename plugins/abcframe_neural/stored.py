"""The rounds on stored simulations alone: each picks the rows that the last left plausible."""

from collections.abc import Generator
from typing import Any, cast

import numpy as np

from abcframe import Generation, Posterior, Problem, Simulations
from abcframe_neural import rounds
from abcframe_neural.coordinates import Unbounded
from abcframe_neural.runtime import one_core

_MOST_ROUNDS = 4
_ROUGH_ROWS, _FINAL_ROWS = 10_000, 60_000
_FEWEST_ROWS = 2000
_BLOCK = 50_000


def infer(problem: Problem) -> Generator[Generation, None, Posterior]:
    space, history = Unbounded(problem.prior), problem.history
    while not history or (len(history) < _MOST_ROUNDS and history[-1].state["kept"][0] < 0.3):
        view = _view(problem, space, _ROUGH_ROWS)
        if history and len(view.simulations) < _ROUGH_ROWS:
            break  # the last training will see them all
        with one_core():
            generation = rounds.next_round(view, space, rounds.current_region(problem))
        yield generation
    with one_core():
        return rounds.final_posterior(
            _view(problem, space, _FINAL_ROWS), space, rounds.current_region(problem)
        )


def _view(problem: Problem, space: Unbounded, most: int) -> Problem:
    """`problem` with at most so many simulations, chosen by their parameters alone."""
    table, region = problem.simulations, rounds.current_region(problem)
    rows = problem.rng(2).permutation(len(table))
    if region is not None:
        blocks = (table.points[start : start + _BLOCK] for start in range(0, len(table), _BLOCK))
        depth = np.concatenate([region.depth(space.of(points)) for points in blocks])
        least = np.sort(depth)[-min(_FEWEST_ROWS, len(depth))]
        inside = depth[rows] >= min(least, 0)
        # A few from outside, for the round to draw on where one discrete value alone is inside.
        rows = np.concatenate([rows[~inside][:_FEWEST_ROWS], rows[inside]])
    return cast(Problem, _Narrowed(problem, table[rows[:most]]))


class _Narrowed:
    def __init__(self, problem: Problem, simulations: Simulations) -> None:
        self._problem, self.simulations = problem, simulations

    def __getattr__(self, name: str) -> Any:
        return getattr(self._problem, name)
