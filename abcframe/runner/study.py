"""From a config to its components and its observed data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.random import Generator

from abcframe.config import (
    METHOD_TABLES,
    ExecutionSection,
    ObservedSection,
    RunConfig,
    SamplerSection,
    chosen_seed,
    initial_draws,
)
from abcframe.errors import spelt_out
from abcframe.execution.dispatch import Progress
from abcframe.model.choice.alternatives import MODEL
from abcframe.model.choice.switch import Switch
from abcframe.model.cores import usable_cores
from abcframe.model.data.matching import Matcher
from abcframe.model.forward import Forward
from abcframe.model.parameters.building import Parameters, lay_out
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import MethodTraits, SimulatorTraits
from abcframe.protocols import Array, Backend, Pool
from abcframe.registry import installed
from abcframe.runner import observed as observed_data
from abcframe.runner.building import build, build_method
from abcframe.runner.choice.comparison import check_method, default_budget
from abcframe.runner.choice.models import joined, named_model, own_config, within
from abcframe.runner.inference import Inference
from abcframe.runner.preflight import Preflight, preflight
from abcframe.runner.problem import reserve
from abcframe.runner.stored.simulations import NoSimulator, Stored
from abcframe.runner.values import Reader, checked, outside_priors, with_every_fitted
from abcframe.storage.folder import OBSERVED
from abcframe.storage.tables import Observed


@dataclass(frozen=True)
class Study:
    """A validated config and its components. Making one simulates nothing."""

    config: RunConfig
    parameters: Parameters
    inference: Inference
    backend: Backend
    seed: int
    data: Observed | None = None
    """The observed data, if they are one of many data sets."""
    models: Mapping[str, "Study"] = field(default_factory=dict)
    """With `[models]`, each as if it were alone: for its parameters, simulator and true values."""

    @classmethod
    def of(cls, config: RunConfig) -> "Study":
        own = {}
        for name in config.models:
            with within(name):
                own[name] = (alone := own_config(config, name), *_laid_out(alone))
        if own:
            parameters = joined(config, {name: each[1] for name, each in own.items()})
            forwards = [each[2] for each in own.values()]
            forward: Forward = Switch(
                forwards[0].simulator, parameters.space.parameters, {}, forwards=forwards
            )
        else:
            parameters, forward = _laid_out(config)
        summary, method = build(config, "summary", config.summary), build_method(config)
        budget = config.stop.simulations or default_budget(method, len(own))
        budget = budget if config.simulates else 0
        if own:
            check_method(method, config.method_name)
        execution, index = config.execution, config.observed.index
        keep = config.simulations.keep
        matcher = Matcher(index=index if isinstance(index, str) else None)
        inference = Inference(
            space=parameters.space,
            forward=replace(forward, matcher=matcher),
            summary=summary,
            method=method,
            stop=config.stop.model_copy(update={"simulations": budget}),
            execution=execution,
            keep=MethodTraits.of(method).needs_simulations if keep is None else keep,
            rows=config.observed.rows,
        )
        inference.check()
        backend = installed().build(
            "backend",
            execution.backend,
            execution.options,
            config.context.folder,
            "[execution]",
            ExecutionSection.model_fields,
        )
        seed = chosen_seed(config.seed)
        models = {
            name: cls(alone, p, replace(inference, space=p.space, forward=f), backend, seed)
            for name, (alone, p, f) in own.items()
        }
        study = cls(config, parameters, inference, backend, seed, models=models)
        study.truths()
        return study

    def inheriting(self, seed: int, draws: int | None) -> "Study":
        """With the choices of the run that is resumed, wherever the config leaves them open."""
        method: Any = self.inference.method
        if (sampler := self.sampler) and not sampler.initial_draws:
            sampler = sampler.model_copy(update={"initial_draws": draws})
            method = method.model_copy(update={"sampler": sampler})
        return replace(
            self,
            seed=seed if self.config.seed is None else self.seed,
            inference=replace(self.inference, method=method),
        )

    def holding(self, stored: Stored) -> "Study":
        """With simulations from elsewhere. Those from the prior count towards a default budget."""
        stop = self.inference.stop
        if stop.simulations and not self.config.stop.simulations:
            lacking = stop.simulations - int(stored.simulations.from_prior.sum())
            worthwhile = lacking > 2 * reserve(stop.simulations)
            stop = stop.model_copy(update={"simulations": lacking if worthwhile else 0})
        changes: dict[str, Any] = {"stored": stored, "summary_data": stored.summary_data}
        return replace(self, inference=replace(self.inference, stop=stop, **changes))

    @property
    def tables(self) -> dict[str, Any]:
        """The tables of the run file that the method takes, as it holds them."""
        return {
            key: value for key, value in vars(self.inference.method).items() if key in METHOD_TABLES
        }

    @property
    def sampler(self) -> SamplerSection | None:
        return self.tables.get("sampler")

    @property
    def initial_draws(self) -> int | None:
        return initial_draws(self.sampler, self.config.stop) if self.sampler else None

    @property
    def thresholds(self) -> list[float | list[float]] | None:
        return self.sampler.thresholds if self.sampler else None

    @property
    def traits(self) -> SimulatorTraits:
        return SimulatorTraits.of(self.inference.forward.simulator)

    def matching(self, observed: Observed) -> "Study":
        """With the simulator's outputs matched to the names and the index of `observed`."""
        return replace(self, inference=self.inference.matching(observed.layout))

    def tried(
        self, observed: Observed, pool: Pool, report: Callable[[Progress], object]
    ) -> tuple["Study", Preflight]:
        """Matched to `observed`, and after the trial draws that precede a run."""
        first = 0 if self.thresholds else self.initial_draws or 0
        inference = self.matching(observed).inference
        found = preflight(inference, observed.data, self.seed, pool, report, first)
        return replace(self, inference=found.inference), found

    @property
    def workers(self) -> int:
        execution = self.config.execution
        if self.inference.inline:
            return 1
        return execution.workers or max(usable_cores() // execution.threads, 1)

    def cautions(self) -> list[str]:
        """What is valid, but probably not meant."""
        reads = self.traits.reads
        cautions = [
            f"The simulator is never told {name}, so the data say nothing of it. Fix its value, "
            f"or use it: in a [simulator] command, write {{{name}}}."
            for name in self.parameters.tables
            if reads and not reads(name)
        ]
        cautions += self.parameters.cautions()
        for name, own in self.models.items():
            cautions += [f"Model {name}: {caution}" for caution in own.cautions()]
        if self.config.simulations.keep and not self.inference.keeps_summaries:
            cautions.append(
                "[simulations] keep: data sets differ in length, so no other run can use them. "
                "Add a [summary]."
            )
        if "seed" in self.config.parameters and self.config.seed is None:
            cautions.append(
                "[parameters] seed is passed to the simulator. If it is the run's seed, move the "
                "line above the first [table]."
            )
        return cautions

    def truths(self) -> dict[str, Any]:
        """The true values of the fitted parameters, as far as they are known."""
        observed = self.config.observed
        if observed.simulate is not None:
            values = self.completed(observed.simulate, "[observed] simulate")
        else:
            values = (
                self._read(checked, observed.truth, "[observed] truth") if observed.truth else {}
            )
        return {name: values[name] for name in self.inference.space.names if name in values}

    def completed(self, values: Mapping[str, Any], place: str) -> dict[str, Any]:
        """`values`, checked, and with the simulator's default for any fitted one left out."""
        return self._read(with_every_fitted, values, place)

    def _read(self, reader: Reader, values: Mapping[str, Any], place: str) -> dict[str, Any]:
        """With `[models]`, the `values` name the one whose parameters they are."""
        if not self.models:
            return reader(values, self.inference.forward, place)
        name = named_model(values, self.config, place)
        own = {key: value for key, value in values.items() if key != MODEL}
        with within(name):
            return {MODEL: name, **reader(own, self.models[name].inference.forward, place)}

    def simulate(self, values: Mapping[str, Any], rng: Generator) -> Array:
        """One data set at `values`, which holds every fitted parameter."""
        shown = spelt_out(values)
        call = partial(self.inference.forward.simulate, values, rng)
        data: Array = self.inference.guarded(call, f"The simulation at {shown}")
        return data

    def groups(self) -> dict[str, Observed]:
        """The data sets of `[observed] by`."""
        return observed_data.groups(self.config.observed, self.traits)

    def for_data(self, observed: Observed, output: Path) -> "Study":
        """For one of many data sets. Its run file names its own folder's copy of them."""
        kept = self.config.observed.model_dump(include={"index", "missing", "rows", "truth"})
        section = ObservedSection(file=output / OBSERVED, **kept)
        config = self.config.model_copy(update={"observed": section, "output": output})
        return replace(self, config=config, data=observed)

    def observe(self) -> Observed:
        """Read the observed data, or simulate them."""
        section = self.config.observed
        if self.data is not None:
            return self.data
        if section.file is not None:
            return observed_data.read(section, self.config.context.folder, self.traits)
        values = self.completed(section.simulate or {}, "[observed] simulate")
        seed = self.seed if section.seed is None else section.seed
        data = self.simulate(values, stream(seed, Purpose.MOCK))
        notes = outside_priors(values, self.inference.space.parameters)
        return observed_data.simulated(data, section, self.traits, notes)


def _laid_out(config: RunConfig) -> tuple[Parameters, Forward]:
    simulator = build(config, "simulator", config.simulator) or NoSimulator()
    parameters = lay_out(config, simulator)
    return parameters, Forward(simulator, parameters.space.parameters, parameters.fixed)
