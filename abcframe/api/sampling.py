"""`sample`: the PMC sampler on plain objects, as a generator."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from abcframe import config
from abcframe.component import validated
from abcframe.config import ExecutionSection, SamplerSection, StopSection, chosen_seed
from abcframe.display.observers import Warner
from abcframe.errors import InputError
from abcframe.model.cores import usable_cores
from abcframe.model.data.layout import DataLayout
from abcframe.model.data.matching import Matcher
from abcframe.model.forward import Forward
from abcframe.model.parameters.building import check_names, with_defaults
from abcframe.model.parameters.priors import as_prior
from abcframe.model.parameters.probe import probe
from abcframe.model.parameters.space import Space
from abcframe.model.usercode.adapters import FunctionDistance, FunctionSummary, as_simulator
from abcframe.protocols import Distance, Kernel, LearningDistance, Simulator, Summary
from abcframe.protocols.population import Population
from abcframe.registry import installed
from abcframe.runner import noise
from abcframe.runner.generations import populations
from abcframe.runner.inference import Inference
from abcframe.runner.preflight import preflight
from abcframe.sampler.method import Pmc


class Sampling(Iterator[Population]):
    """Yields each generation as it is finished. Afterwards, `stop_reason` says why it ended."""

    def __init__(
        self,
        inference: Inference,
        plan: SamplerSection,
        observed: ArrayLike,
        seed: int,
        workers: int,
    ) -> None:
        self.seed, self._plan = seed, plan
        self.stop_reason: str | None = None
        self._populations = self._generate(inference, observed, workers)

    def __next__(self) -> Population:
        with threadpool_limits(1):
            return next(self._populations)

    def _generate(
        self, inference: Inference, data: ArrayLike, workers: int
    ) -> Iterator[Population]:
        named = Matcher(source="`observed`")(data)
        observed = np.asarray(named)
        if not observed.size or not np.isfinite(observed).all():
            raise InputError("`observed` is empty or holds a value that is not finite.")
        inference = inference.matching(DataLayout.of(named))
        target = inference.target(observed)
        warn, plan = Warner().warn, self._plan
        first = 0 if plan.thresholds else config.initial_draws(plan, inference.stop)
        with _named("backend", inference.execution.backend).open(workers) as pool:
            trial = preflight(inference, observed, self.seed, pool, id, first)
            found = noise.try_noise(trial.trials)
            for warning in (*trial.warnings, *noise.with_warning(found, ())):
                warn(warning)
            problem = inference.start(target, self.seed, pool)
            problem.dispatcher.ahead_of_need = trial.trials.made
            problem.noiseless = noise.is_endless(found, inference.stop, plan.thresholds)
            result = yield from populations(inference.method, problem)
        self.stop_reason = result.reason
        for warning in result.warnings if found != "none" else ():
            warn(warning)


def sample(
    simulator: Simulator | Callable[..., Any],
    priors: Mapping[str | tuple[str, ...], Any],
    distance: Distance | LearningDistance | Callable[..., Any] | str,
    observed: ArrayLike,
    *,
    fixed: Mapping[str, Any] | None = None,
    summary: Summary | Callable[..., Any] | str | None = None,
    kernel: Kernel | str = "gaussian",
    particles: int = 1000,
    initial_draws: int | None = None,
    quantile: float | Sequence[float] = 0.75,
    thresholds: Sequence[float | Sequence[float]] | None = None,
    stop: Mapping[str, Any] | None = None,
    batch: int | None = None,
    workers: int | None = 0,
    seed: int | None = None,
) -> Sampling:
    """The sampler on plain objects, with no files.

    `priors` maps each name, or tuple of names, to a prior or a frozen SciPy distribution. A string
    picks an installed component with its default options. `stop` holds the keys of `[stop]`.
    Draws run in this process, or on so many `workers` (None: every core).
    """
    if not isinstance(priors, Mapping):
        raise InputError('Give `priors` by name, as in {"mean": scipy.stats.norm(0, 1)}.')
    simulator = as_simulator(simulator, batch)
    blocks = {(k,) if isinstance(k, str) else k: as_prior(prior) for k, prior in priors.items()}
    space = Space(tuple(name for names in blocks for name in names), blocks)
    if not blocks or (workers or 0) < 0 or (seed or 0) < 0:
        raise InputError("Give at least one prior, and no negative seed or number of workers.")
    names = [*space.names, *(fixed or {})]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{twice[0]} is given twice. Give it one prior, or one fixed value.")
    check_names(names, simulator, "[parameters]")
    probe(space, simulator)
    plan = {
        "particles": particles,
        "initial_draws": initial_draws,
        "quantile": quantile,
        "thresholds": thresholds,
    }
    method = Pmc(
        distance=_named("distance", distance, FunctionDistance),
        kernel=_named("kernel", kernel),
        sampler=validated(SamplerSection, plan, Path(), "[sampler]"),
        stop=validated(StopSection, stop or {}, Path(), "[stop]"),
    )
    inference = Inference(
        space=space,
        forward=Forward(
            simulator, space.parameters, with_defaults(fixed or {}, space.names, simulator)
        ),
        summary=_named("summary", summary, FunctionSummary),
        method=method,
        stop=method.stop,
        execution=ExecutionSection(backend="inline" if workers == 0 else "local"),
    )
    inference.check()
    return Sampling(
        inference, method.sampler, observed, chosen_seed(seed), workers or usable_cores()
    )


def _named(kind: str, thing: Any, adapter: Callable[[Any], Any] | None = None) -> Any:
    """The component for a name or a function; anything else is one already."""
    if isinstance(thing, str):
        return installed().build(kind, thing, {}, Path(), f"[{kind}]")
    return adapter(thing) if adapter and callable(thing) and not hasattr(thing, "bind") else thing
