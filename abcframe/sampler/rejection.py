"""Rejection ABC as a method that a run file can choose."""

from collections.abc import Callable, Generator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

from pydantic import Field

from abcframe.component import Component
from abcframe.config import AdjustSection, Number
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import DistanceTraits
from abcframe.protocols import Generation, LearningDistance, Posterior, Problem
from abcframe.registry import installed

if TYPE_CHECKING:
    from abcframe.sampler.nearest import Nearest


class Rejection(Component):
    """Keeps the nearest share of draws from the prior, with an optional regression adjustment."""

    share: Annotated[Number, Field(gt=0, lt=1)] = 0.01
    """The share of the simulations to keep."""
    distance: Any = Field(default_factory=lambda: installed().find("distance", "adaptive").value())
    """The run file's [distance]; adaptive if there is none."""
    adjust: AdjustSection | None = None
    """The run file's [adjust]."""

    default_budget: ClassVar[int] = 100_000

    @property
    def needs_summaries(self) -> bool:
        return isinstance(self.distance, LearningDistance) or self.adjust is not None

    def infer(self, problem: Problem) -> Generator[Generation, None, Posterior | None]:
        """One generation; and another whenever a resumed run has a larger budget."""
        if not problem.stopped:
            whole = problem.remaining if problem.history else problem.budget
            problem.simulate(int(whole or 0))
            if not problem.drawn and not len(problem.simulations):
                return None
        nearest = self.train(problem)
        accepted = nearest.accepted(problem.observed)
        if problem.drawn or not problem.history:
            yield accepted
        result = nearest.posterior(
            accepted, problem.observed, stream(problem.seed, Purpose.ANALYSE)
        )
        if problem.remaining:
            return result
        kept = f"{len(accepted.points):,} of {len(nearest.rows):,}"
        return replace(result, reason=f"simulations: kept the nearest {kept}")

    @property
    def weigh(self) -> Callable[[Problem], Any] | None:
        """Models are compared by the distance, unless there is none or it is to be learned."""
        from abcframe.sampler.evidence import NearestModels

        if "distance" not in self.model_fields_set or DistanceTraits.of(self.distance).predicts:
            return None
        adjust = self.adjust is not None
        return partial(NearestModels, distance=self.distance, share=self.share, adjust=adjust)

    def train(self, problem: Problem) -> "Nearest":
        from abcframe.sampler.nearest import Nearest

        adjustment = self.adjust.method if self.adjust else None
        return Nearest(problem, self.distance, self.share, adjustment)
