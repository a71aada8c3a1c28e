"""PMC-ABC as a method that a run file can choose."""

from collections.abc import Generator
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from abcframe.component import Component
from abcframe.config import AdjustSection, SamplerSection, StopSection, initial_draws
from abcframe.errors import InputError
from abcframe.protocols import Array, Generation, JointPrior, LearningDistance, Posterior, Problem

if TYPE_CHECKING:
    from abcframe.sampler.pmc import Sampler

_PARTICLES_A_REGRESSOR = 5


class Pmc(Component):
    """Population Monte Carlo ABC (Ishida et al. 2015), with an optional regression adjustment."""

    # In the funnel of a hierarchical prior, a few particles would get all the weight.
    non_centred: ClassVar[bool] = True
    needs_simulations: ClassVar[bool] = False

    distance: Any
    """The run file's [distance]."""
    kernel: Any
    """The run file's [kernel]."""
    sampler: SamplerSection = Field(default_factory=SamplerSection)
    """The run file's [sampler]."""
    stop: StopSection = Field(default_factory=StopSection)
    """The run file's [stop]."""
    adjust: AdjustSection | None = None
    """The run file's [adjust]."""

    @property
    def learner(self) -> LearningDistance | None:
        return self.distance if isinstance(self.distance, LearningDistance) else None

    @property
    def needs_summaries(self) -> bool:
        return self.learner is not None or self.adjust is not None

    def check(self, prior: JointPrior, observed: Array | None) -> None:
        """Refuse settings with which not even one generation could be made."""
        sampler, dimension = self.sampler, len(prior.names)
        if sampler.particles < dimension + 2:
            raise InputError(
                f"[sampler] particles: {sampler.particles} are too few for {dimension} fitted "
                f"parameters. A covariance needs at least {dimension + 2}; use hundreds."
            )
        least = sampler.particles if sampler.thresholds else initial_draws(sampler, self.stop)
        if (self.stop.simulations or least) < least:
            raise InputError(
                f"[stop] simulations: generation 0 alone takes {least:,}. Raise the budget, or "
                "lower [sampler] particles and initial_draws."
            )
        if self.learner and (sampler.thresholds or self.stop.threshold is not None):
            raise InputError(
                "[distance]: this distance changes its scale every generation, so fixed thresholds "
                "mean nothing. Remove [sampler] thresholds and [stop] threshold."
            )
        regressors = observed.size if observed is not None and not self.learner else 0
        if self.adjust and regressors * _PARTICLES_A_REGRESSOR > sampler.particles:
            raise InputError(
                f"[adjust]: {sampler.particles:,} particles are too few to regress on "
                f"{regressors:,} numbers. Add a shorter [summary], use the 'learned' "
                "distance, or raise particles."
            )

    def compare(self, problem: Problem) -> Generator[Generation, None, Posterior | None]:
        from abcframe.sampler.models import compare

        return compare(self._sampler(problem), self.distance, self.adjust)

    def _sampler(self, problem: Problem) -> "Sampler":
        from abcframe.sampler.criterion import Criteria
        from abcframe.sampler.pmc import Sampler
        from abcframe.sampler.rules import Schedule

        criteria = Criteria(problem.seed, self.learner, problem.observed.ravel())
        schedule = Schedule(self.sampler.quantile, self.sampler.thresholds)
        sizes = self.sampler.particles, initial_draws(self.sampler, self.stop)
        return Sampler(problem, self.kernel, criteria, schedule, self.stop, *sizes)

    def infer(self, problem: Problem) -> Generator[Generation, None, Posterior]:
        from abcframe.sampler.conclusion import conclude

        sampler = self._sampler(problem)
        criteria, sizes = sampler.criteria, (sampler.particles, sampler.initial_draws)
        if not problem.history and problem.simulations.from_prior.any():
            from abcframe.sampler.nearest import first_generation

            if self.sampler.thresholds:
                raise InputError(
                    "[sampler] thresholds: stored simulations set the first threshold "
                    "themselves. Remove the list, or [simulations] from."
                )
            yield first_generation(problem, self.distance, criteria, *sizes)
        ending = yield from sampler.generations()
        if not problem.history:
            return Posterior(np.empty((0, len(problem.prior.names))), np.empty(0), ending.reason)
        return conclude(problem, criteria, ending, self.adjust)
