"""The run file as a pydantic model. Each component validates its own options later."""

import os
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from abcframe.component import Component, Name, RunPath
from abcframe.errors import InputError, check_keys


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}.")
    return value


def _not_nan(value: float) -> float:
    if np.isnan(value):
        raise ValueError("should be a number, not nan.")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean), AfterValidator(_not_nan)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Duration = Annotated[Number, Field(gt=0)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Threshold = Number | Annotated[list[Number], Field(min_length=1)]


class Section(Component):
    """A table whose keys are all known."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            check_keys(data, [field.alias or name for name, field in cls.model_fields.items()])
        return data


class Choice(Component):
    """A table that picks a component. Its other keys are that component's options."""

    model_config = ConfigDict(extra="allow")

    @property
    def options(self) -> dict[str, Any]:
        return dict(self.model_extra or {})


class Named(Choice):
    name: Name


class Fitted(Choice):
    prior: Name
    latex: str | None = None

    @field_validator("latex")
    @classmethod
    def _no_escapes(cls, latex: str | None) -> str | None:
        if latex and any(character in latex for character in "\b\t\n\f\r"):
            raise ValueError("a backslash was read as an escape. Put LaTeX in 'single quotes'.")
        return latex


def _date_or_number(value: Any) -> Any:
    """One validator for both, so that a wrong bound gets one message."""
    if isinstance(value, date):
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise ValueError("a bound is a number or a date such as 2024-02-01, without quotes.")
    return float(value)


Bound = Annotated[float | datetime | date, BeforeValidator(_date_or_number)]


class ObservedSection(Section):
    file: RunPath | None = None
    columns: list[str | int] | None = None
    select: dict[str, tuple[Bound, Bound]] | None = None
    by: str | int | None = None
    index: str | int | None = None
    missing: Literal["error", "mask"] | None = None
    rows: Literal["series", "sample"] | None = None
    table: str | None = None
    header: bool | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    truth: dict[str, Any] | None = None
    simulate: dict[str, Any] | None = None
    seed: Seed | None = None
    _data: Any = PrivateAttr(None)

    @property
    def data(self) -> Any:
        """Data that were passed from Python. Then `file` is the name of the run folder's copy."""
        return self._data

    def with_data(self, data: Any) -> Self:
        section = self.model_copy()
        section._data = data
        return section

    @property
    def source(self) -> Any:
        """The data if they are in memory, or else their file."""
        return self.file if self._data is None else self._data

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.simulate is None):
            raise ValueError('give one of file = "data.csv" and simulate = { name = value }.')
        simulated = self.file is None
        reading = ("columns", "select", "table", "header", "encoding", "decimal", "truth")
        for key in (*reading, "missing", "by") if simulated else ("seed",):
            if getattr(self, key) is not None:
                other = "file" if simulated else "simulate"
                raise ValueError(f"{key} goes with {other}. Remove it.")
        return self


class SamplerSection(Section):
    particles: Annotated[Count, Field(le=10_000_000)] = 1000
    initial_draws: Annotated[Count, Field(le=1_000_000_000)] | None = None
    quantile: Share | Annotated[list[Share], Field(min_length=1)] = 0.75
    thresholds: Annotated[list[Threshold], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.thresholds and (self.initial_draws or self.particles) < self.particles:
            raise ValueError(
                f"initial_draws = {self.initial_draws} is below particles = {self.particles}. "
                "Generation 0 keeps the best of the initial draws, so raise it."
            )
        schedule = self.thresholds or []
        if len({np.size(threshold) for threshold in schedule} - {1}) > 1:
            raise ValueError("thresholds has lists of different lengths. Make them equal.")
        for earlier, later in pairwise(schedule):
            if np.any(np.greater(later, earlier)):
                raise ValueError(f"thresholds rise from {earlier} to {later}. Let them fall.")
        return self


class StopSection(Section):
    acceptance: Annotated[Number, Field(gt=0, le=1)] = 0.01
    generations: Count | None = None
    simulations: Count | None = None
    threshold: Threshold | None = None
    hours: Duration | None = None


class ExecutionSection(Choice):
    backend: str = "local"
    workers: Annotated[Count, Field(le=4096)] | None = None
    threads: Count = 1
    on_error: Literal["stop", "reject"] = "stop"
    timeout: Duration | None = None


class AdjustSection(Section):
    method: Literal["mixture", "linear"] = "mixture"


class SimulationsSection(Section):
    sources: Annotated[
        list[RunPath],
        BeforeValidator(lambda given: [given] if isinstance(given, str | os.PathLike) else given),
    ] = Field(default_factory=list, alias="from")
    keep: bool | None = None


class ModelSection(Section):
    """One of several models. It adds to the run file's tables of the same names."""

    weight: Annotated[Number, Field(gt=0, lt=1e100)] = 1.0
    simulator: Named | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    constraints: list[str] = Field(default_factory=list)
    derived: dict[str, Name] = Field(default_factory=dict)


METHOD_TABLES = ("distance", "kernel", "sampler", "adjust", "stop")
"""A method gets each of these tables for which it has a field."""
COMMON_STOP_RULES = ("generations", "simulations", "hours")
"""These hold for every method. The others are for one that takes the table."""


@dataclass(frozen=True)
class Context:
    """What a config knows besides the keys of a run file."""

    folder: Path = Path()
    """Where relative paths start."""
    files: object = None
    """Keeps the temporary copies of tables that were passed from Python."""
    call: str | None = None
    """A digest of the call from Python, by which a repeated call finds its run."""
    model: str | None = None
    """The name of its model, if it was made from one of `[models]`."""


class RunConfig(Section):
    """A whole run file. Relative paths start from the working directory."""

    seed: Seed | None = None
    output: RunPath = Path("results")
    constraints: list[str] = Field(default_factory=list)
    observed: ObservedSection
    parameters: dict[str, Any]
    priors: dict[str, Named] = Field(default_factory=dict)
    derived: dict[str, Name] = Field(default_factory=dict)
    simulator: Named | None = None
    models: dict[str, ModelSection] = Field(default_factory=dict)
    simulations: SimulationsSection = Field(default_factory=SimulationsSection)
    summary: Named | None = None
    method: Named | None = None
    distance: Named | None = None
    kernel: Named = Field(default_factory=lambda: Named(name="gaussian"))
    sampler: SamplerSection = Field(default_factory=SamplerSection)
    stop: StopSection = Field(default_factory=StopSection)
    execution: ExecutionSection = Field(default_factory=ExecutionSection)
    adjust: AdjustSection | None = None
    _context: Context = PrivateAttr()

    @property
    def context(self) -> Context:
        return self._context

    def with_context(self, **changes: Any) -> Self:
        config = self.model_copy()
        config._context = replace(self._context, **changes)
        return config

    @model_validator(mode="before")
    @classmethod
    def _models_may_share_nothing(cls, data: Any) -> Any:
        has_models = isinstance(data, Mapping) and data.get("models")
        return {"parameters": {}, **data} if has_models else data

    @field_validator("models")
    @classmethod
    def _several_models(cls, models: dict[str, ModelSection]) -> dict[str, ModelSection]:
        if len(models) == 1:
            raise ValueError("a choice needs two models or more. Add another [models.NAME].")
        for name in models:
            if not name or name != name.strip() or not name.isprintable():
                raise ValueError(f"{name!r} is no name for a model. Use visible characters.")
        return models

    @field_validator("kernel", mode="before")
    @classmethod
    def _default_kernel(cls, table: Any) -> Any:
        return {"name": "gaussian", **table} if isinstance(table, Mapping) else table

    @property
    def method_name(self) -> str:
        """As given; or else pmc with a distance, and neural without."""
        return self.method.name if self.method else "pmc" if self.distance else "neural"

    @property
    def simulates(self) -> bool:
        return bool(self.simulator or any(model.simulator for model in self.models.values()))

    @model_validator(mode="after")
    def _has_simulations(self) -> Self:
        lacking = [name for name, model in self.models.items() if not model.simulator]
        if lacking and not self.simulator and (self.simulates or not self.simulations.sources):
            raise ValueError(
                f"[models.{lacking[0]}] simulator: this is required, unless all models come from "
                "[simulations] from. Add it."
            )
        if not self.simulates and not self.simulations.sources:
            raise ValueError(
                "[simulator]: this is required. Add it, or name stored simulations with "
                "[simulations] from."
            )
        if not self.simulates and self.method_name == "pmc":
            raise ValueError(
                "The method pmc needs a [simulator]. For stored simulations alone, add [method] "
                'with name = "rejection".'
            )
        return self

    @model_validator(mode="after")
    def _remember_folder(self, info: ValidationInfo) -> Self:
        self._context = Context((info.context or {}).get("folder", Path()).resolve())
        return self


def overridden(
    config: RunConfig,
    *,
    workers: int | None = None,
    seed: int | None = None,
    output: str | os.PathLike[str] | None = None,
) -> RunConfig:
    """`config` with whichever of these are given. `output` starts from the working directory."""
    if workers is not None and workers < 1:
        raise InputError(f"workers = {workers}: give 1 or more.")
    if seed is not None and not 0 <= seed < 2**63:
        raise InputError(f"seed = {seed}: give a number from 0 to 2**63 - 1.")
    execution = config.execution.model_copy(update={"workers": workers or config.execution.workers})
    return config.model_copy(
        update={
            "execution": execution,
            "seed": config.seed if seed is None else seed,
            "output": config.output if output is None else Path(output).expanduser().resolve(),
        }
    )


def initial_draws(sampler: SamplerSection, stop: StopSection) -> int:
    """Generation 0's draws: as given, or ten a particle but at most half of the budget."""
    ample = 10 * sampler.particles
    affordable = max((stop.simulations or 2 * ample) // 2, sampler.particles)
    return sampler.initial_draws or min(ample, affordable)


def chosen_seed(seed: int | None) -> int:
    """`seed`, or a new one if it is left out."""
    return secrets.randbelow(2**31) if seed is None else seed
