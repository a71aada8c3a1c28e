"""The components of a run, joined to observed data and to workers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from abcframe.config import ExecutionSection, StopSection
from abcframe.errors import InputError, user_traceback
from abcframe.execution.dispatch import Dispatcher
from abcframe.execution.job import Limits, PackedModel, once
from abcframe.model.forward import Forward, Model, as_data
from abcframe.model.space import Space
from abcframe.model.traits import MethodTraits
from abcframe.protocols import Array, LearningDistance, Method, Pool, Summary
from abcframe.runner.problem import RunningProblem, reserve


@dataclass(frozen=True)
class Target:
    """The model as bound to one observed data set."""

    model: Model
    summary: Array
    """What the method sees of the observed data."""


@dataclass(frozen=True)
class Inference:
    """Everything that defines a run except the observed data and the seed."""

    space: Space
    forward: Forward
    summary: Summary | None
    method: Method
    stop: StopSection
    """With the method's default budget."""
    execution: ExecutionSection
    varying_length: bool = False
    """Whether data sets differ in length, so that the method's `sample_summary` is needed."""

    @cached_property
    def traits(self) -> MethodTraits:
        return MethodTraits.of(self.method)

    @property
    def inline(self) -> bool:
        return self.execution.backend == "inline"

    @property
    def limits(self) -> Limits:
        return Limits(self.execution.timeout, self.execution.threads)

    @property
    def reduction(self) -> Summary | None:
        """The summary that is applied, whether it is the user's or the method's."""
        own = self.traits.sample_summary if self.varying_length else None
        return own if self.summary is None else self.summary

    def check(self, observed: Array | None = None) -> None:
        """Let the method refuse its settings."""
        if self.traits.check:
            self.traits.check(self.space, observed)

    def guarded(self, function: Callable[[], Any], what: str) -> Any:
        """Call user code once, protected as the draws of a run would be."""
        return once(function, None if self.inline else self.limits, what)

    def target(self, observed: Array) -> Target:
        """Bind the summary and the distance to `observed`."""
        summary = bound = None
        if (reduction := self.reduction) is not None:
            summary = _attempt("[summary]", reduction.bind, observed)
            observed = as_data(_attempt("[summary]", summary, observed), "The summary")
            if not observed.size or not np.isfinite(observed).all():
                raise InputError("[summary]: the observed data's summary is empty or not finite.")
        distance = self.traits.distance
        if distance is not None and not isinstance(distance, LearningDistance):
            bound = _attempt("[distance]", distance.bind, observed)
        self.check(observed)
        kept = observed.size if self.traits.needs_summaries else 0
        return Target(Model(self.forward, summary, bound, kept), observed)

    def start(self, target: Target, seed: int, pool: Pool) -> RunningProblem:
        """A problem whose draws run on `pool`."""
        dispatcher = Dispatcher(
            pool,
            PackedModel.of(target.model),
            self.forward.batch or 1,
            seed,
            reject=self.execution.on_error == "reject",
            limits=self.limits,
            reserve=reserve(self.stop.simulations),
        )
        return RunningProblem(self.space, target.summary, self.stop, dispatcher)


def _attempt(place: str, function: Callable[[Array], Any], observed: Array) -> Any:
    try:
        return function(observed.copy())
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except Exception as error:
        detail = user_traceback(error).rstrip() or repr(error)
        raise InputError(f"{place} failed on the observed data.\n{detail}") from error
