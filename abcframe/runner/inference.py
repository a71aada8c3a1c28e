"""The components of a run, joined to observed data and to workers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from abcframe.config import ExecutionSection, StopSection
from abcframe.errors import InputError, cause
from abcframe.execution.dispatch import Dispatcher
from abcframe.execution.job import Limits, PackedModel, once
from abcframe.model.data.layout import DataLayout, Rows
from abcframe.model.data.matching import Matcher
from abcframe.model.data.names import elements
from abcframe.model.forward import Forward, Model
from abcframe.model.parameters.space import Space
from abcframe.model.traits import MethodTraits
from abcframe.model.usercode.adapters import bind
from abcframe.protocols import Array, LearningDistance, Method, Pool, Summary
from abcframe.protocols.simulations import distance_rows
from abcframe.runner.problem import Procedure, RunningProblem, reserve
from abcframe.runner.stored.simulations import NoSimulator, Stored, lacks_simulator

_LONGEST_OPTIONAL = 100


@dataclass(frozen=True)
class Target:
    """The model as bound to one observed data set."""

    model: Model
    summary: Array
    """What the method sees of the observed data."""
    is_the_data: bool = False
    """Whether `summary` holds just the numbers of the data, in their order."""
    has_rows: bool = False
    """Whether its rows are those of the data too."""
    layout: DataLayout = field(default_factory=DataLayout)
    """What the numbers of `summary` mean, for a distance that asks for them by name."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        """One for each number of the flattened `summary`, all different.

        Such as `prey[3]` for a row of a column, `peak` for a named statistic, and `summary[0]`.
        """
        model = self.model
        if model.compared.observed.columns and model.summary is not None:
            return model.compared.observed.names()
        if model.summary is None or self.is_the_data:
            return model.data.names()
        return tuple(elements("summary", (self.summary.size,)))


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
    rows: Rows | None = None
    """As the user stated."""
    keep: bool = False
    """Whether to store the simulations for other runs."""
    stored: Stored | None = None
    summary_data: Array | None = None
    """The data to bind the summary to in the place of the observed ones."""
    procedure: Procedure | None = None
    """What a run does in the place of its method's `infer`, where many share one training."""

    def matching(self, observed: DataLayout) -> "Inference":
        """With the simulator's outputs matched to the names and the index of the observed data."""
        return replace(self, forward=replace(self.forward, matcher=Matcher(observed)))

    @cached_property
    def traits(self) -> MethodTraits:
        return MethodTraits.of(self.method)

    @property
    def simulates(self) -> bool:
        return not isinstance(self.forward.simulator, NoSimulator)

    @property
    def keeps_summaries(self) -> bool:
        """Whether the workers send back each draw's summary."""
        fixed = self.summary is not None or not self.varying_length
        return self.traits.needs_summaries or self.stored is not None or (self.keep and fixed)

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
        if not self.simulates:
            raise lacks_simulator()
        return once(function, None if self.inline else self.limits, what)

    def target(self, observed: Array) -> Target:
        """Bind the summary and the distance to `observed`, which has NaN where it is missing."""
        layout = compared = self.forward.layout.like(observed)
        data = observed = layout.present(np.asarray(observed)[None])[0]
        summary = bound = None
        if (reduction := self.reduction) is not None:
            basis = observed
            if self.summary_data is not None:
                basis = layout.present(self.summary_data[None])[0]
            summary = _attempt("[summary]", partial(bind, reduction, layout=layout), basis)
            named = Matcher(source="The summary")(_attempt("[summary]", summary, observed))
            observed = np.asarray(named)
            if not observed.size or not np.isfinite(observed).all():
                raise InputError("[summary]: the observed data's summary is empty or not finite.")
            compared = DataLayout.of(named)
        distance = self.traits.distance
        if distance is not None and not isinstance(distance, LearningDistance):
            bound = _attempt("[distance]", partial(bind, distance, layout=compared), observed)
        self.check(observed)
        optional = not (self.traits.needs_summaries or self.stored or self.procedure)
        dropped = not self.keeps_summaries and observed.size > _LONGEST_OPTIONAL
        model = Model(
            self.matching(layout).forward,
            summary,
            bound,
            0 if dropped else observed.size,
            layout,
            Matcher(DataLayout(observed.shape) if summary is None else compared, "The summary"),
            optional,
        )
        same = np.array_equal(observed.ravel(), data.ravel())
        whole = not layout.is_flattened and not layout.is_vector
        has_rows = same and observed.shape == data.shape and whole
        return Target(model, observed, same, has_rows, compared)

    def start(self, target: Target, seed: int, pool: Pool) -> RunningProblem:
        """A problem whose draws run on `pool`."""
        dispatcher = Dispatcher(
            pool,
            PackedModel.of(target.model, self.inline),
            self.forward.batch or 1,
            self.stored.seed(seed) if self.stored else seed,
            reject=self.execution.on_error == "reject",
            limits=self.limits,
            reserve=reserve(self.stop.simulations),
        )
        distance_from = partial(self._distance_from, target.layout)
        problem = RunningProblem(self.space, target.summary, self.stop, dispatcher, distance_from)
        problem.rows = self.rows if target.has_rows else None
        if self.stored:
            problem.inherit(self.stored.simulations)
        problem.summary_names = target.names if target.model.kept else ()
        return problem

    def _distance_from(self, layout: DataLayout, observed: Array) -> Callable[[Array], Array]:
        model = Model(self.forward, None, bind(self.traits.distance, observed.copy(), layout), 0)

        def distances(summaries: Array) -> Array:
            stack = summaries.reshape(-1, *observed.shape).copy()
            if measured := model.measure_stack(stack):
                return measured[0]
            return distance_rows([model.measure(summary)[0] for summary in stack])

        return distances


def _attempt(place: str, function: Callable[[Array], Any], observed: Array) -> Any:
    try:
        return function(observed.copy())
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    except Exception as error:
        raise InputError(f"{place} failed on the observed data.\n{cause(error)}") from error
