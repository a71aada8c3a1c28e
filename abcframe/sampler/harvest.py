"""Reads one generation's outcomes in index order, so that timing cannot affect the result."""

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from abcframe.errors import InputError
from abcframe.model.draws import DrawError, Failure, NothingWorksError, Outcome, Rows
from abcframe.protocols import Array
from abcframe.sampler.criterion import Criteria, Criterion
from abcframe.sampler.proposal import Candidates
from abcframe.sampler.rules import StopRules

# So many draws without a sound one end the run. NaN may mark a wide, unphysical part of a prior,
# and is cheap to find, so it gets more rope.
ERRORS_IN_A_ROW = 100
_NANS_IN_A_ROW = 1000
_RANKING_BLOCK = 50_000


@dataclass(frozen=True)
class Request:
    """Asks for the draws from `start` to `limit`, or until `wanted` of them are accepted."""

    generation: int
    candidates: Candidates
    criterion: Criterion | None
    """None accepts every draw that has a distance."""
    wanted: int | None
    limit: float
    lesson_size: int
    expired: Callable[[], bool]
    start: int = 0


Evaluate = Callable[[Request], Generator[Outcome, None, None]]
"""Simulates a request, and yields adjoining outcomes in index order."""


def ranking_scores(distances: Array) -> Array:
    """One number for each of `distances` (n, c): its signed value, or a vector's norm."""
    scores: Array = distances[:, 0] if distances.shape[1] == 1 else np.hypot.reduce(distances, 1)
    return scores


class Harvest:
    """The draws of one generation so far."""

    def __init__(self, seed: int, generation: int, dimension: int) -> None:
        self._seed = seed
        self.generation = generation
        self.draws = 0
        self.nans = 0
        self.errors: list[Failure] = []
        self.hopeless = False
        self._accepted = [Rows.none(dimension)]
        self._training = [Rows.none(dimension)]
        self.count = 0
        self._seconds = 0.0
        self._first_trouble: Failure | None = None

    @property
    def accepted(self) -> Rows:
        self._accepted = [Rows.join(self._accepted)]
        return self._accepted[0]

    @property
    def lesson(self) -> tuple[Array, Array]:
        training = Rows.join(self._training)
        return training.points, training.summaries

    def first(self, n: int, request: Request, evaluate: Evaluate, stop: StopRules) -> None:
        """Read on until `n` draws are accepted, the request ends, or acceptance is hopeless."""
        with closing(evaluate(replace(request, wanted=n - self.count))) as outcomes:
            for outcome in outcomes:
                arrivals = outcome.accepted.indices[: n - self.count]
                full = self.count + len(arrivals) == n
                end = int(arrivals[-1]) + 1 if full else outcome.stop
                deadlines = stop.patience(self.count + np.arange(len(arrivals) + (not full)))
                missed = deadlines[np.append(arrivals, end)[: len(deadlines)] >= deadlines]
                if len(missed):
                    self.hopeless, end = True, max(int(missed[0]), outcome.start)
                self._add(outcome.before(end))
                if full or self.hopeless:
                    return

    def every(self, n: int, request: Request, evaluate: Evaluate, criteria: Criteria) -> None:
        """Read the whole request, in memory bounded by the `n` best that `rank` will keep."""
        block = n + _RANKING_BLOCK
        with closing(evaluate(request)) as outcomes:
            for outcome in outcomes:
                self._add(outcome)
                # Blocks of one size keep rounding independent of how the draws were shared out.
                while self.count > block:
                    rows = self.accepted
                    self._keep(self._nearest(rows[:block], n, criteria), rows[block:])

    def rank(self, n: int, criteria: Criteria) -> None:
        """Keep the `n` nearest draws."""
        if self.count >= n:
            self._keep(self._nearest(self.accepted, n, criteria))

    def _nearest(self, rows: Rows, n: int, criteria: Criteria) -> Rows:
        if len((lesson := self.lesson)[0]) and (ruler := criteria.ruler(0, lesson)):
            rows = replace(rows, distances=ruler(rows.summaries))
        return rows[np.sort(np.argsort(ranking_scores(rows.distances), kind="stable")[:n])]

    def _keep(self, *parts: Rows) -> None:
        self._accepted, self.count = list(parts), sum(map(len, parts))

    def _add(self, outcome: Outcome) -> None:
        for failure in outcome.failures:
            if failure.bad_input:
                raise InputError(failure.message)
            if failure.fatal:
                raise DrawError("A simulation failed.", self._seed, self.generation, failure)
        if self.nans + len(self.errors) == self.draws:
            self._check_start(outcome.failures, outcome.nans.tolist(), outcome.stop)
        if len(accepted := outcome.accepted):
            self._accepted.append(replace(accepted, clock=accepted.clock + self._seconds))
        if len(outcome.training):
            self._training.append(outcome.training)
        self.errors += [replace(failure, traceback="") for failure in outcome.failures]
        self.nans += len(outcome.nans)
        self.draws = outcome.stop
        self.count += len(accepted)
        self._seconds += outcome.seconds

    def _check_start(self, errors: tuple[Failure, ...], nans: list[int], end: int) -> None:
        """Called while no draw has been sound."""
        self._first_trouble = self._first_trouble or next(iter(errors), None)
        spoilt = {*nans, *(failure.index for failure in errors)}
        sound = next((index for index in range(self.draws, end) if index not in spoilt), end)
        broken = len(self.errors) + sum(failure.index < sound for failure in errors)
        if broken >= ERRORS_IN_A_ROW or sound >= _NANS_IN_A_ROW:
            raise NothingWorksError(
                f"Every draw failed: none of the first {sound:,} in generation {self.generation} "
                "gave a distance.",
                self._seed,
                self.generation,
                self._first_trouble or Failure(0, {}, "the distance is NaN"),
            )
