"""The `Problem` that a method is handed: its requests become draws within the run's limits."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from math import inf
from time import monotonic
from typing import TypeAlias

import numpy as np

from abcframe.config import StopSection
from abcframe.errors import RunError
from abcframe.execution import interrupt
from abcframe.execution.dispatch import Dispatcher, Progress
from abcframe.execution.job import pack
from abcframe.execution.ledger import Request
from abcframe.execution.tally import Tally, last_needed
from abcframe.model.data.layout import Rows
from abcframe.model.draws import Outcome
from abcframe.model.parameters.candidates import Candidates
from abcframe.model.parameters.space import Space
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Filter, Generation, Population, Posterior, Sample, Simulations

Procedure: TypeAlias = Callable[["RunningProblem"], Generator[Generation, None, Posterior | None]]

_EVERY_DRAW = 2**62
_COLLAPSE = 1e-3


def reserve(budget: int | None) -> float:
    """The part of a budget kept for trial draws, and for those that workers make ahead of need.

    It is set aside whether or not it is used, so that the result does not depend on timing.
    """
    return inf if budget is None else budget // 100


class RunningProblem:
    """One run in progress. `abcframe.Problem` documents the part that a method may use."""

    def __init__(
        self,
        prior: Space,
        observed: Array,
        stop: StopSection,
        dispatcher: Dispatcher,
        distance_from: Callable[[Array], Callable[[Array], Array]],
    ) -> None:
        self.prior = prior
        self.observed = observed
        self.rows: Rows | None = None
        self.summary_names: Sequence[str] = ()
        self.seed = dispatcher.seed
        self.budget = stop.simulations
        self.history: list[Population] = []
        self.dispatcher = dispatcher
        self.on_progress: Callable[[Progress], object] = id
        self.distance_from = distance_from
        self.tally = Tally(self.seed, 0)
        """Of the generation in progress."""
        self.unsaved: list[Simulations] = []
        """What `simulate` has returned in that generation."""
        self.streamed: list[Simulations] | None = None
        """A list here collects every draw that `stream` makes in that generation."""
        self.inherited = 0
        """How many draws came from elsewhere."""
        self.refused = False
        """Whether a stop rule left that generation's first request without any draw."""
        self.batch_remainder = 0
        """Draws of its last batch that came after the last one needed."""
        self.noiseless = False
        """Whether the posterior would shrink for ever, unless the run file says where to stop."""
        self._stop = stop
        self._earlier = [Simulations.none(len(prior.names), observed.size)]
        self._open_ended = False
        self._zero = monotonic()
        dispatcher.report = self._report

    def resume(
        self, history: Sequence[Population], simulations: Sequence[Simulations], seconds: float
    ) -> None:
        """Go on after these generations and their draws, with so many seconds on the clock."""
        self.history += history
        self._earlier += simulations
        self._zero = monotonic() - seconds
        self.tally = Tally(self.seed, len(self.history))

    def inherit(self, stored: Simulations) -> None:
        self._earlier.append(stored)
        self.inherited = len(stored)

    def advance(self, population: Population) -> None:
        """End the generation in progress."""
        self.resume([population], self.unsaved, self.clock())
        self.unsaved, self.refused, self.batch_remainder, self._open_ended = [], False, 0, False
        self.streamed = None if self.streamed is None else []

    def clock(self) -> float:
        """Seconds that the run has taken, before a resumption too."""
        return monotonic() - self._zero

    @property
    def simulations(self) -> Simulations:
        self._earlier = [Simulations.join(self._earlier)]
        return Simulations.join([*self._earlier, *self.unsaved])

    @property
    def drawn(self) -> int:
        return self.tally.simulations

    @property
    def remaining(self) -> float:
        return max(self._allowance - self.drawn, 0)

    @property
    def complete(self) -> bool:
        """Whether the run has all the generations that it may have."""
        return len(self.history) >= (self._stop.generations or inf) or self._collapsed()

    @property
    def stopped(self) -> str | None:
        where = f"generation {len(self.history)}"
        if self._collapsed():
            return "stalled: the simulator has no noise, so the posterior shrinks to a point"
        if self.complete:
            return f"generations: reached the limit of {self._stop.generations}"
        if self._expired():
            return f"hours: the time limit of {self._stop.hours:g} h ran out in {where}"
        if self.budget == 0:
            return f"simulations: it needed none but the {self.inherited:,} stored ones"
        if not self.remaining:
            return f"simulations: the budget of {self.budget:,} ran out in {where}"
        return None

    def rng(self, key: int = 0) -> np.random.Generator:
        return stream(self.seed, Purpose.METHOD, len(self.history), key)

    def report(self, phase: str, fraction: float) -> None:
        interrupt.check()
        self._report(Progress(len(self.history), self.drawn, 0, 0, fraction, 1, phase))

    def simulate(self, count: int, proposal: Sample | None = None) -> Simulations:
        request = self._request(None, proposal, count, None, 0)
        parts = [outcome.accepted for outcome in self._outcomes(request, 0.0)]
        draws = Simulations.join([self._earlier[0][:0], *parts])
        self.unsaved.append(replace(draws, from_prior=np.full(len(draws), proposal is None)))
        return self.unsaved[-1][np.arange(len(draws))]  # a copy, which the method may change

    def stretches(self, count: int) -> Iterator[Simulations]:
        """As `simulate` from the prior, but as the draws come in, and without remembering them."""
        request = self._request(None, None, count, None, 0)
        return (outcome.accepted for outcome in self._outcomes(request, 0.0))

    def stream(
        self,
        accept: Filter,
        proposal: Sample | None = None,
        *,
        count: int | None = None,
        wanted: int | None = None,
        least_acceptance: float = 0.0,
        unfiltered: int = 0,
    ) -> Iterator[tuple[Simulations, Simulations]]:
        sent = unfiltered if self.streamed is None else _EVERY_DRAW
        request = self._request(pack(accept), proposal, count, wanted, sent)
        for outcome in self._outcomes(request, least_acceptance):
            rest = outcome.unfiltered
            if self.streamed is not None:
                failed = np.isnan(rest.distances).any(axis=1, keepdims=True)
                kept = replace(rest, summaries=np.where(failed, np.nan, rest.summaries))
                self.streamed.append(replace(kept, from_prior=np.full(len(rest), not proposal)))
            finite = np.isfinite(rest.summaries).all(axis=1)
            yield outcome.accepted, rest[finite & (rest.index < unfiltered)]

    def _request(
        self,
        accept: bytes | None,
        proposal: Sample | None,
        count: int | None,
        wanted: int | None,
        unfiltered: int,
    ) -> Request:
        if self._open_ended:
            # Workers may have drawn beyond its end, and the journal holds those draws.
            raise RunError("The method went on simulating after a stream that it ended early.")
        generation, limit = len(self.history), self._allowance
        if count is not None:
            if self.budget and wanted is None and not generation:  # none can be ahead of need
                limit = max(limit, self.budget - self.dispatcher.ahead_of_need)
            limit = min(limit, self.drawn + int(count))
        sample = proposal or self.prior.unconstrained
        candidates = Candidates(sample, self.prior, self.seed, generation)
        limit = self.drawn if self.complete else limit
        return Request(
            generation, candidates, accept, wanted, limit, unfiltered, self._expired, self.drawn
        )

    def _outcomes(self, request: Request, least_acceptance: float) -> Iterator[Outcome]:
        """In index order, counted, and cut at the last draw that is needed."""
        accepted, self._open_ended = 0, True
        with closing(self.dispatcher(request)) as outcomes:
            for whole in outcomes:
                end = last_needed(whole, request.start, accepted, request.wanted, least_acceptance)
                outcome = whole if end is None else whole.before(end)
                rows = replace(
                    outcome.accepted, seconds=outcome.accepted.seconds + self.tally.seconds
                )
                self.tally.add(outcome)
                accepted += len(rows)
                yield replace(outcome, accepted=rows)
                if end is not None:
                    self.batch_remainder = min(
                        (request.start - end) % self.dispatcher.batch, whole.stop - end
                    )
                    return
        self._open_ended = False
        self.refused = not self.drawn and self.stopped is not None

    @property
    def _allowance(self) -> float:
        """How many draws the generation in progress may take."""
        if self.budget is None:
            return inf
        return self.budget - reserve(self.budget) - self._spent

    @property
    def _spent(self) -> int:
        """A generation with a threshold ends inside a batch, and that batch is charged whole."""
        batch = self.dispatcher.batch
        return sum(
            past.simulations + (-past.simulations % batch if len(past.threshold) else 0)
            for past in self.history
        )

    def _collapsed(self) -> bool:
        if not self.noiseless or len(self.history) < 2:
            return False
        first, last = self.history[0], self.history[-1]
        # The threshold tells too, as some parameter may not be fixed by the data at all.
        with np.errstate(invalid="ignore"):
            shrunk = [np.abs(last.threshold) <= _COLLAPSE * np.abs(first.threshold)]
        shrunk.append(last.points.std(axis=0) <= _COLLAPSE * first.points.std(axis=0))
        return any(len(marks) and marks.all() for marks in shrunk)

    def _expired(self) -> bool:
        return self._stop.hours is not None and self.clock() >= 3600 * self._stop.hours

    def _report(self, progress: Progress) -> None:
        if self.budget:
            used = self._spent + max(progress.simulations, self.drawn)
            progress = replace(progress, spent=min(used / (self.budget - reserve(self.budget)), 1))
        self.on_progress(progress)
