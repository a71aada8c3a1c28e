"""Counts one generation's outcomes in index order, so that timing cannot affect the result."""

from dataclasses import replace

import numpy as np

from abcframe.errors import InputError
from abcframe.model.draws import DrawError, Failure, NothingWorksError, Outcome

# So many draws without a sound one end the run. NaN may mark a wide, unphysical part of a prior,
# and is cheap to find, so more of those are allowed.
ERRORS_IN_A_ROW = 100
_NANS_IN_A_ROW = 1000


class Tally:
    """The draws of one generation so far. It raises the error of a draw that ends the run."""

    def __init__(self, seed: int, generation: int) -> None:
        self._seed = seed
        self.generation = generation
        self.simulations = 0
        self.nans = 0
        self.errors: list[Failure] = []
        self.seconds = 0.0
        """The simulator's time."""
        self._first_trouble: Failure | None = None

    @property
    def failures(self) -> int:
        return self.nans + len(self.errors)

    def add(self, outcome: Outcome) -> None:
        for failure in outcome.failures:
            if failure.bad_input:
                raise InputError(failure.message)
            if failure.fatal:
                raise DrawError("A simulation failed.", self._seed, self.generation, failure)
        if self.failures == self.simulations:
            self._check_start(outcome.failures, outcome.nans.tolist(), outcome.stop)
        self.errors += [replace(failure, traceback="") for failure in outcome.failures]
        self.nans += len(outcome.nans)
        self.simulations = outcome.stop
        self.seconds += outcome.seconds

    def _check_start(self, errors: tuple[Failure, ...], nans: list[int], end: int) -> None:
        """Called while no draw has been sound."""
        self._first_trouble = self._first_trouble or next(iter(errors), None)
        spoilt = {*nans, *(failure.index for failure in errors)}
        sound = next((index for index in range(self.simulations, end) if index not in spoilt), end)
        broken = len(self.errors) + sum(failure.index < sound for failure in errors)
        if broken >= ERRORS_IN_A_ROW or sound >= _NANS_IN_A_ROW:
            raise NothingWorksError(
                f"Every draw failed: none of the first {sound:,} in generation {self.generation} "
                "gave a result.",
                self._seed,
                self.generation,
                self._first_trouble or Failure(0, {}, "the result is NaN"),
            )


def last_needed(
    outcome: Outcome, start: int, accepted: int, wanted: int | None, least_acceptance: float
) -> int | None:
    """Where a request from `start` ends, if in `outcome`, with so many `accepted` before that."""
    arrivals = outcome.accepted.index[: None if wanted is None else wanted - accepted]
    full = accepted + len(arrivals) == wanted
    end = int(arrivals[-1]) + 1 if full else outcome.stop
    if least_acceptance:
        counts = accepted + np.arange(len(arrivals) + (not full))
        # The numerator bounds a Poisson mean from above, at about three standard deviations.
        most = (counts + 3 * np.sqrt(counts + 1) + 4) / least_acceptance
        deadlines = start + np.ceil(np.minimum(most, 2.0**62)).astype(np.int64)
        missed = deadlines[np.append(arrivals, end)[: len(deadlines)] >= deadlines]
        if len(missed):
            return max(int(missed[0]), outcome.start)
    return end if full else None
