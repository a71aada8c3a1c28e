"""Algorithm 1 of Ishida et al. 2015."""

from collections.abc import Callable, Generator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from abcframe.config import StopSection
from abcframe.errors import RunError
from abcframe.protocols import Array, Generation, Kernel, Problem, Proposal, Sample
from abcframe.sampler.criterion import ANY_DISTANCE, Criteria, Criterion
from abcframe.sampler.particles import Particles
from abcframe.sampler.proposal import Perturbation
from abcframe.sampler.rules import Schedule, converged

_TIED = "stalled: the thresholds stopped falling, because all distances are tied"
_EXACT = "stalled: the thresholds stopped falling, because every distance is 0"
_HOPELESS = 10
"""A generation is given up at so many times less than the acceptance that ends the run."""


@dataclass(frozen=True)
class Ending:
    """Why the run ended, and the generation that it ended inside, if it did."""

    reason: str
    unfinished: Generation | None = None


@dataclass(frozen=True)
class Sampler:
    """Population Monte Carlo ABC. Its only state is the problem's history."""

    problem: Problem
    kernel: Kernel
    criteria: Criteria
    schedule: Schedule
    stop: StopSection
    particles: int
    """The size of each generation: N in Algorithm 1."""
    initial_draws: int
    """The draws from the prior that generation 0 is picked from: M in Algorithm 1."""
    propose: Callable[[NDArray[np.bool_]], Proposal] | None = None
    """In the place of the kernel's perturbation, from the last particles that are `within`."""

    def generations(self) -> Generator[Generation, None, Ending]:
        """Yield each whole generation that follows the history."""
        problem, history = self.problem, self.problem.history
        while not history or not (reason := converged(history, self.schedule, self.stop)):
            if not history:
                particles, threshold = self._from_prior()
                log_weights = np.zeros(len(particles))
            else:
                last = history[-1]
                distances = self.criteria.remeasure(last)
                threshold = self.schedule.threshold(len(history), distances)
                within = np.all(distances <= threshold, axis=1)
                if within.all() and not self.schedule.thresholds:
                    return Ending(_TIED if distances.any() else _EXACT)

                proposal = self._proposal(within)
                particles = Particles(problem.prior)
                self._fill(particles, self.criteria.after(history, threshold), proposal.sample)
                log_weights = self._log_weights(particles.accepted.points, proposal)

            generation = particles.weighted(log_weights, threshold)
            if len(particles) < self.particles or len(threshold) == 0:
                return Ending(self._cut_short(len(particles)), generation)
            yield generation
        return Ending(reason)

    def _proposal(self, within: NDArray[np.bool_]) -> Proposal:
        if self.propose:
            return self.propose(within)
        problem = self.problem
        return Perturbation(problem.prior, self.kernel, problem.history[-1], within, problem.seed)

    def _from_prior(self) -> tuple[Particles, Array]:
        """Generation 0 and its threshold, which is empty if the draws were cut short."""
        n, m, problem = self.particles, self.initial_draws, self.problem
        particles = Particles(problem.prior)
        if thresholds := self.schedule.thresholds:
            self._fill(particles, Criterion(np.atleast_1d(np.asarray(thresholds[0], dtype=float))))
            found = particles.accepted.distances
            return particles, self.schedule.threshold(0, found) if len(found) else np.empty(0)

        stream = problem.stream(ANY_DISTANCE, count=m, unfiltered=self.criteria.training_size)
        particles.take_nearest(stream, n, self.criteria)
        if problem.drawn == m and len(particles) < n:  # failures left too few
            self._fill(particles, ANY_DISTANCE)
        particles.keep_nearest(n, self.criteria)
        distances = particles.accepted.distances
        if problem.drawn < m or len(distances) < n:
            return particles, np.empty(0)
        if np.isposinf(distances).any(axis=1).all():
            raise RunError(
                f"All {problem.drawn:,} draws from the prior were empty or infinitely far from "
                "the observed data. Check the priors, the simulator and the distance."
            )
        return particles, distances.max(axis=0)

    def _fill(
        self, particles: Particles, criterion: Criterion, proposal: Sample | None = None
    ) -> None:
        stream = self.problem.stream(
            criterion,
            proposal,
            wanted=self.particles - len(particles),
            least_acceptance=self.stop.acceptance / _HOPELESS,
            unfiltered=self.criteria.training_size,
        )
        particles.take(stream)

    def _log_weights(self, points: Array, proposal: Proposal) -> Array:
        """Equation 3: the prior over the very mixture that proposed."""
        if not len(points):
            return np.empty(0)
        prior = self.problem.prior
        if not np.isfinite(log_prior := prior.logpdf(points)).all():
            raise RunError(
                f"The prior of {', '.join(prior.names)} gave a point a finite log density when it "
                "was proposed, and none now. Its logpdf must depend on each point alone."
            )
        log_weights = log_prior - proposal.logpdf(points)
        if not np.isfinite(log_weights).all():
            raise RunError("The kernel's log density is not finite at a point that it proposed.")
        return log_weights

    def _cut_short(self, accepted: int) -> str:
        problem = self.problem
        return problem.stopped or (
            f"acceptance: generation {len(problem.history)} was given up with {accepted:,} "
            f"accepted in {problem.drawn:,} draws, under a tenth of the limit of "
            f"{self.stop.acceptance:g}"
        )
