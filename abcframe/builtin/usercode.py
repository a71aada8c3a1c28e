"""Components from a plain `file.py:name`. Options that are not listed become keyword arguments."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from pydantic import (
    ConfigDict,
    Field,
    PrivateAttr,
    SerializationInfo,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from abcframe import Array, Component, Prior, Proposal
from abcframe.component import Name, Reference, beside_run_file, written_path
from abcframe.model.data.layout import DataLayout
from abcframe.model.parameters.priors import as_prior
from abcframe.model.usercode.adapters import FunctionDistance, FunctionSimulator, FunctionSummary
from abcframe.model.usercode.loaded import BoundMeasure, Loaded, LoadedSimulator, Role
from abcframe.model.usercode.objects import ObjectSource
from abcframe.model.usercode.source import Source

_REFERENCE = re.compile(r"(.+\.py):(\w+)")


class UserCode(Component):
    """Loads `name` from its file, in every process that uses it."""

    model_config = ConfigDict(extra="allow")

    name: Name
    """The file and the name in it, such as "model.py:simulate"."""
    _loaded: Loaded = PrivateAttr()

    @classmethod
    def claims(cls, name: str) -> bool:
        return isinstance(name, Reference) or ".py:" in name or name.endswith(".py")

    def _role(self) -> Role:
        raise NotImplementedError

    @model_validator(mode="after")
    def _load(self, info: ValidationInfo) -> Self:
        source: Source | ObjectSource
        if isinstance(self.name, Reference):
            source = ObjectSource(self.name.thing)
        elif found := _REFERENCE.fullmatch(self.name):
            source = Source.read(beside_run_file(Path(found[1]), info))
        else:
            raise ValueError(
                f'write the file and a name in it, as "model.py:name", not {self.name!r}.'
            )
        own_keys = list(type(self).model_fields)
        options = self.model_extra or {}
        self._loaded = Loaded(source, str(self.name), self._role(), options, own_keys)
        return self

    @field_serializer("name")
    def _written(self, name: str, info: SerializationInfo) -> str:
        if isinstance(source := self._loaded.source, ObjectSource):
            return name
        path = source.path
        file = path.name if (info.context or {}).get("identity") else written_path(path, info)
        return f"{file}:{name.rpartition(':')[2]}"

    @property
    def sources(self) -> list[Path]:
        return self._loaded.source.files()


def _offered(attribute: str) -> Any:
    return property(lambda self: getattr(self._simulator, attribute))


class UserSimulator(UserCode):
    """Your own function simulate(params, rng)."""

    parameters: ClassVar[Any] = _offered("parameters")
    limits: ClassVar[Any] = _offered("limits")
    columns: ClassVar[Any] = _offered("columns")
    ranges: ClassVar[Any] = _offered("ranges")

    batch: int | None = Field(default=None, ge=1, strict=True)
    """Fitted values come as arrays of up to this length; return one data set per element."""

    @field_validator("batch", mode="before")
    @classmethod
    def _a_size(cls, batch: Any) -> Any:
        if isinstance(batch, bool):
            raise ValueError("give the number of draws in a call, such as batch = 500.")
        return batch

    def _role(self) -> Role:
        return Role("simulate", ("params",), FunctionSimulator)

    @cached_property
    def _simulator(self) -> LoadedSimulator:
        return LoadedSimulator(self._loaded, self.batch)

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Any:
        return self._simulator.simulate(params, rng)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the simulator alone, without this model of its options."""
        return self._simulator.__reduce__()


class _UserMeasure(UserCode):
    reads_names: ClassVar[bool] = True

    batch: bool = False
    """The function takes a whole batch along the first axis, and returns a row for each draw."""

    def bind(self, observed: Array, layout: DataLayout | None = None) -> BoundMeasure:
        return BoundMeasure(self._loaded, observed, layout or DataLayout())


class UserDistance(_UserMeasure):
    """Your own function distance(simulated, observed)."""

    def _role(self) -> Role:
        wrap = partial(FunctionDistance, batched=self.batch)
        return Role("bind", ("simulated", "observed"), wrap)


class UserSummary(_UserMeasure):
    """Your own function summary(data)."""

    def _role(self) -> Role:
        return Role("bind", ("data",), partial(FunctionSummary, batched=self.batch))


def _prior_of(thing: Any) -> Prior:
    return as_prior(thing() if callable(thing) else thing)


class UserPrior(UserCode):
    """Your own object with sample and logpdf, a frozen SciPy distribution, or a maker of one."""

    def _role(self) -> Role:
        return Role("sample", (), _prior_of)

    def over(self, names: Sequence[str]) -> Prior:
        prior = self._loaded.component
        with self._loaded.imports:
            return as_prior(prior.over(names) if hasattr(prior, "over") else prior)


class UserKernel(UserCode):
    """Your own class with a method fit(points, weights, within)."""

    def _role(self) -> Role:
        return Role("fit")

    def fit(self, points: Array, weights: Array, within: NDArray[np.bool_]) -> Proposal:
        with self._loaded.imports:
            proposal: Proposal = self._loaded.component.fit(points, weights, within)
        return proposal
