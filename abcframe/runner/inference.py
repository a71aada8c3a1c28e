"""Joins components, observed data and workers into a sampler."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import Any

import numpy as np

from abcframe.config import (
    AdjustSection,
    ExecutionSection,
    SamplerSection,
    StopSection,
    initial_draws,
)
from abcframe.errors import InputError, RunError, user_traceback
from abcframe.execution.dispatch import Dispatcher
from abcframe.execution.job import Limits, Parcel, once
from abcframe.model.forward import Forward, Model, as_data
from abcframe.model.space import Space
from abcframe.model.streams import draw_stream
from abcframe.protocols import Array, Distance, Kernel, LearningDistance, Pool, Summary
from abcframe.sampler.criterion import Criteria
from abcframe.sampler.pmc import Sampler
from abcframe.sampler.proposal import from_prior
from abcframe.sampler.rules import Plan, StopRules

_PARTICLES_A_REGRESSOR = 5


@dataclass(frozen=True)
class Target:
    """The model as bound to one observed data set."""

    model: Model
    summary: Array
    """What the distance sees of the observed data, flattened."""


@dataclass(frozen=True)
class Problem:
    """Everything that defines a run except the observed data and the seed."""

    space: Space
    forward: Forward
    summary: Summary | None
    distance: Distance | LearningDistance
    kernel: Kernel
    sampler: SamplerSection
    stop: StopSection
    execution: ExecutionSection
    adjust: AdjustSection | None = None

    @property
    def learner(self) -> LearningDistance | None:
        return self.distance if isinstance(self.distance, LearningDistance) else None

    @property
    def keeps_summaries(self) -> bool:
        return self.learner is not None or self.adjust is not None

    @property
    def inline(self) -> bool:
        return self.execution.backend == "inline"

    @property
    def limits(self) -> Limits:
        return Limits(self.execution.timeout, self.execution.threads)

    @property
    def rules(self) -> StopRules:
        return StopRules(**self.stop.model_dump())

    def guarded(self, function: Callable[[], Any], what: str) -> Any:
        """Call user code once, protected as the draws of a run would be."""
        return once(function, None if self.inline else self.limits, what)

    def check_batch(self, observed: Array, seed: int) -> int:
        """Try a shorter batch if a whole one could hide a wrong axis. Returns the draws it took.

        One data set, or a transposed batch, passes for a batch as long as the data.
        """
        batch = self.forward.batch or 1
        size = int(min(batch - 1, 2, self.rules.reserve))
        if not size or batch not in observed.shape:
            return 0
        points = from_prior(self.space, seed, batch)

        def failure(n: int) -> RunError | None:
            call = partial(self.forward.simulate_batch, points[:n], draw_stream(seed, 0, 0))
            try:
                self.guarded(call, f"A batch of {n}")
            except RunError as error:
                return error
            return None

        # If a whole batch fails too, a draw is at fault, and that is for the run to handle.
        if (error := failure(size)) and not failure(batch):
            raise InputError(
                f"[simulator] batch: the simulator works only on exactly {batch} values. It must "
                f"return one data set for each of up to {batch}; or remove batch. {error}"
            )
        return size

    def target(self, observed: Array) -> Target:
        """Bind the summary and the distance to `observed`."""
        summary = distance = None
        if self.summary is not None:
            summary = _attempt("[summary]", self.summary.bind, observed)
            observed = as_data(_attempt("[summary]", summary, observed), "The summary")
            if not observed.size or not np.isfinite(observed).all():
                raise InputError("[summary]: the observed data's summary is empty or not finite.")
        if not isinstance(self.distance, LearningDistance):
            distance = _attempt("[distance]", self.distance.bind, observed)
            if self.adjust and observed.size * _PARTICLES_A_REGRESSOR > self.sampler.particles:
                raise InputError(
                    f"[adjust]: {self.sampler.particles:,} particles are too few to regress on "
                    f"{observed.size:,} numbers. Add a shorter [summary], use the 'learned' "
                    "distance, or raise particles."
                )
        kept = observed.size if self.keeps_summaries else 0
        return Target(Model(self.forward, summary, distance, kept), observed.ravel())

    def start(
        self, target: Target, seed: int, pool: Pool, seconds: float = 0.0
    ) -> tuple[Sampler, Dispatcher]:
        """A sampler that draws on `pool`, with `seconds` on its clock, and its dispatcher."""
        draws = initial_draws(self.sampler, self.stop)
        plan = Plan(self.sampler.particles, draws, self.sampler.quantile, self.sampler.thresholds)
        batch = self.forward.batch or 1
        dispatcher = Dispatcher(
            pool,
            Parcel.of(target.model),
            batch,
            seed,
            reject=self.execution.on_error == "reject",
            limits=self.limits,
            reserve=self.rules.reserve,
        )
        criteria = Criteria(seed, self.learner, target.summary)
        zero = monotonic() - seconds
        sampler = Sampler(
            self.space,
            self.kernel,
            criteria,
            plan,
            self.rules,
            seed,
            dispatcher,
            batch,
            clock=lambda: monotonic() - zero,
        )
        return sampler, dispatcher


def check_sizes(problem: Problem) -> None:
    """Refuse settings with which not even one generation could be made."""
    sampler, dimension = problem.sampler, len(problem.space.names)
    if sampler.particles < dimension + 2:
        raise InputError(
            f"[sampler] particles: {sampler.particles} are too few for {dimension} fitted "
            f"parameters. A covariance needs at least {dimension + 2}; use hundreds."
        )
    least = sampler.particles if sampler.thresholds else initial_draws(sampler, problem.stop)
    if (problem.stop.simulations or least) < least:
        raise InputError(
            f"[stop] simulations: generation 0 alone takes {least:,}. Raise the budget, or lower "
            "[sampler] particles and initial_draws."
        )
    if problem.learner and (sampler.thresholds or problem.stop.threshold is not None):
        raise InputError(
            "[distance]: this distance changes its scale every generation, so fixed thresholds "
            "mean nothing. Remove [sampler] thresholds and [stop] threshold."
        )


def _attempt(place: str, function: Callable[[Array], Any], observed: Array) -> Any:
    try:
        return function(observed.copy())
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except Exception as error:
        detail = user_traceback(error).rstrip() or repr(error)
        raise InputError(f"{place} failed on the observed data.\n{detail}") from error
