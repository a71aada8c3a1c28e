"""Algorithm 1 of Ishida et al. 2015."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcframe.errors import RunError
from abcframe.model.space import Space
from abcframe.protocols import Array, Kernel
from abcframe.protocols.population import Population, normalised
from abcframe.sampler.criterion import Criteria, Criterion
from abcframe.sampler.harvest import Evaluate, Harvest, Request
from abcframe.sampler.proposal import Candidates, Perturbation
from abcframe.sampler.rules import Plan, StopRules

_TIED = "stalled: the thresholds stopped falling, because all distances are tied"
_EXACT = "stalled: the thresholds stopped falling, because every distance is 0"


@dataclass(frozen=True)
class Ending:
    """Why the run ended, and the generation that it ended inside, if it did."""

    reason: str
    unfinished: Population | None = None


@dataclass(frozen=True)
class Sampler:
    """Population Monte Carlo ABC. Its only state is the history of populations."""

    space: Space
    kernel: Kernel
    criteria: Criteria
    plan: Plan
    stop: StopRules
    seed: int
    evaluate: Evaluate
    batch: int
    clock: Callable[[], float]
    """Seconds that the run has taken, earlier sittings included."""

    def populations(self, past: Sequence[Population] = ()) -> Generator[Population, None, Ending]:
        """Yield each whole generation that follows those in `past`."""
        history = list(past)
        while not history or not (reason := self.stop.met(history, self.plan)):
            if not history:
                harvest, threshold = self._from_prior()
                log_weights = np.zeros(len(harvest.accepted))
            else:
                last = history[-1]
                distances = self.criteria.remeasure(last)
                threshold = self.plan.threshold(len(history), distances)
                within = np.all(distances <= threshold, axis=1)
                if within.all() and not self.plan.thresholds:
                    return Ending(_TIED if distances.any() else _EXACT)

                proposal = Perturbation(self.space, self.kernel, last, within, self.seed)
                criterion = self.criteria.after(history, threshold)
                harvest = self._accept(self._request(history, proposal.sample, criterion))
                log_weights = self._log_weights(harvest.accepted.points, proposal)

            population = self._population(history, harvest, log_weights, threshold)
            if len(population.points) < self.plan.particles or len(threshold) == 0:
                return Ending(self._cut_short(harvest), population)
            history.append(population)
            yield population
        return Ending(reason)

    def _from_prior(self) -> tuple[Harvest, Array]:
        """Generation 0 and its threshold, which is empty if the draws were cut short."""
        n, m = self.plan.particles, self.plan.initial_draws
        if self.plan.thresholds:
            criterion = Criterion(np.atleast_1d(np.asarray(self.plan.thresholds[0], dtype=float)))
            harvest = self._accept(self._request([], self.space.sample, criterion))
            distances = harvest.accepted.distances
            return harvest, self.plan.threshold(0, distances) if len(distances) else np.empty(0)

        request = self._request([], self.space.sample, None)
        harvest = Harvest(self.seed, 0, len(self.space.names))
        harvest.every(n, replace(request, limit=m), self.evaluate, self.criteria)
        if harvest.draws == m and harvest.count < n:  # failures left too few
            harvest.first(n, replace(request, start=m), self.evaluate, self.stop)
        harvest.rank(n, self.criteria)
        distances = harvest.accepted.distances
        if harvest.draws < m or len(distances) < n:
            return harvest, np.empty(0)
        if np.isposinf(distances).any(axis=1).all():
            raise RunError(
                f"All {harvest.draws:,} draws from the prior were empty or infinitely far from "
                "the observed data. Check the priors, the simulator and the distance."
            )
        return harvest, distances.max(axis=0)

    def _request(
        self,
        history: Sequence[Population],
        sample: Callable[[int, np.random.Generator], Array],
        criterion: Criterion | None,
    ) -> Request:
        return Request(
            generation=len(history),
            candidates=Candidates(sample, self.space, self.seed, len(history)),
            criterion=criterion,
            wanted=None,
            limit=self.stop.allowance(history, self.batch),
            lesson_size=self.criteria.lesson_size,
            expired=lambda: self.stop.expired(self.clock()),
        )

    def _accept(self, request: Request) -> Harvest:
        harvest = Harvest(self.seed, request.generation, len(self.space.names))
        harvest.first(self.plan.particles, request, self.evaluate, self.stop)
        return harvest

    def _log_weights(self, points: Array, proposal: Perturbation) -> Array:
        """Equation 3: the prior over the very mixture that proposed."""
        if not len(points):
            return np.empty(0)
        log_weights = self.space.logpdf(points) - proposal.logpdf(points)
        if not np.isfinite(log_weights).all():
            raise RunError("The kernel's log density is not finite at a point that it proposed.")
        return log_weights

    def _population(
        self, history: Sequence[Population], harvest: Harvest, log_weights: Array, threshold: Array
    ) -> Population:
        rows = harvest.accepted
        totals = np.column_stack([rows.indices + 1, rows.clock])
        lesson_points, lesson_summaries = harvest.lesson
        return Population(
            generation=len(history),
            names=self.space.names,
            points=self.space.snap(rows.points),
            weights=normalised(log_weights),
            distances=rows.distances,
            threshold=threshold,
            simulations=harvest.draws,
            failures=len(harvest.errors) + harvest.nans,
            nans=harvest.nans,
            seconds=self.clock() - sum(past.seconds for past in history),
            _effort=np.diff(totals, axis=0, prepend=0),
            _summaries=rows.summaries,
            _lesson=(self.space.snap(lesson_points), lesson_summaries),
            _errors=tuple(harvest.errors),
        )

    def _cut_short(self, harvest: Harvest) -> str:
        where = f"generation {harvest.generation}"
        if harvest.hopeless:
            return (
                f"acceptance: {where} was given up with {len(harvest.accepted):,} accepted in "
                f"{harvest.draws:,} draws, under a tenth of the limit of {self.stop.acceptance:g}"
            )
        if self.stop.expired(self.clock()):
            return f"hours: the time limit of {self.stop.hours:g} h ran out in {where}"
        return f"simulations: the budget of {self.stop.simulations:,} ran out in {where}"
