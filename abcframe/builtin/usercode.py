"""Components from a plain `file.py:name`. Options that are not listed become keyword arguments."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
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

from abcframe import Array, Component, InputError, Prior, Proposal
from abcframe.builtin.objects import ObjectSource
from abcframe.component import Name, Reference, beside_run_file, check_keys, written_path
from abcframe.model.data.layout import DataLayout
from abcframe.model.parameters.priors import as_prior
from abcframe.model.usercode.adapters import (
    FunctionDistance,
    FunctionSimulator,
    FunctionSummary,
    ObjectSimulator,
    bind,
)
from abcframe.model.usercode.source import Source

_REFERENCE = re.compile(r"(.+\.py):(\w+)")


class UserCode(Component):
    """Loads `name` from its file, in every process that uses it."""

    model_config = ConfigDict(extra="allow")
    _method: ClassVar[str]
    """An object that has it is a whole component, not a function to be wrapped."""
    _arguments: ClassVar[tuple[str, ...]] = ()
    """What a function is called with."""

    name: Name
    """The file and the name in it, such as "model.py:simulate"."""
    _source: Source | ObjectSource = PrivateAttr()

    @classmethod
    def claims(cls, name: str) -> bool:
        return isinstance(name, Reference) or ".py:" in name or name.endswith(".py")

    @model_validator(mode="after")
    def _load(self, info: ValidationInfo) -> Self:
        if isinstance(self.name, Reference):
            self._source = ObjectSource(self.name.thing)
            _ = self._component
            return self
        found = _REFERENCE.fullmatch(self.name)
        if not found:
            raise ValueError(
                f'write the file and a name in it, as "model.py:name", not {self.name!r}.'
            )
        self._source = Source.read(beside_run_file(Path(found[1]), info))
        _ = self._component
        return self

    @field_serializer("name")
    def _written(self, name: str, info: SerializationInfo) -> str:
        if isinstance(self._source, ObjectSource):
            return name
        path = self._source.path
        file = path.name if (info.context or {}).get("identity") else written_path(path, info)
        return f"{file}:{name.rpartition(':')[2]}"

    @property
    def sources(self) -> list[Path]:
        return self._source.files()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"__dict__": {key: getattr(self, key) for key in type(self).model_fields}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _ = self._component  # now, so that a slow import does not count against a draw's timeout

    @cached_property
    def _thing(self) -> Any:
        return self._source.attribute(self.name.rpartition(":")[2])

    @cached_property
    def _imports(self) -> AbstractContextManager[None]:
        return self._source.imports()

    @cached_property
    def _component(self) -> Any:
        with self._imports:
            return self._made(self._thing)

    def _made(self, thing: Any) -> Any:
        if isinstance(thing, type):
            thing = self._with_options(thing, ())()
        elif not hasattr(thing, self._method) and callable(thing):
            return self._wrap(self._with_options(thing, self._arguments))
        else:
            check_keys(self.model_extra or {}, type(self).model_fields)
        return thing if hasattr(thing, self._method) else self._wrap(thing)

    def _wrap(self, function: Any) -> Any:
        raise InputError(f"{self.name} has no method {self._method}.")

    def _with_options(self, function: Callable[..., Any], arguments: Sequence[str]) -> Any:
        options = self.model_extra or {}
        try:
            signature = inspect.signature(function)
        except ValueError:  # compiled, with no signature
            return partial(function, **options)
        taken = list(signature.parameters.values())
        if not any(argument.kind == argument.VAR_KEYWORD for argument in taken):
            keywords = [a.name for a in taken[len(arguments) :] if a.name != "rng"]
            check_keys(options, [*type(self).model_fields, *keywords])
        rng = {"rng": None} if "rng" in signature.parameters and arguments == ("params",) else {}
        shapes = [arguments, (*arguments, "rng")] if arguments == ("params",) else [arguments]
        if not any(_accepts(signature, shape, options | rng) for shape in shapes):
            raise InputError(
                f"{self.name} takes {signature}, but is called with ({', '.join(shapes[-1])}) "
                "and this table's further keys as keyword arguments."
            )
        return partial(function, **options) if options else function


def _accepts(
    signature: inspect.Signature, arguments: Sequence[str], options: dict[str, Any]
) -> bool:
    try:
        signature.bind(*arguments, **options)
    except TypeError:
        return False
    return True


def _offered(attribute: str) -> Any:
    """One of a simulator's optional attributes, which a function may carry too."""

    def read(self: UserCode) -> Any:
        return getattr(self._component, attribute, None) or getattr(self._thing, attribute, None)

    return property(read)


class UserSimulator(UserCode):
    """Your own function simulate(params, rng)."""

    _method = "simulate"
    _arguments = ("params",)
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

    def _wrap(self, function: Any) -> FunctionSimulator:
        return FunctionSimulator(function) if callable(function) else super()._wrap(function)

    @cached_property
    def _seeded(self) -> FunctionSimulator | ObjectSimulator:
        made = self._component
        return made if isinstance(made, FunctionSimulator) else ObjectSimulator(made)

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Any:
        with self._imports:
            return self._seeded.simulate(params, rng)


class _UserMeasure(UserCode):
    _method = "bind"
    reads_names: ClassVar[bool] = True

    batch: bool = False
    """The function takes a whole batch along the first axis, and returns a row for each draw."""

    def bind(self, observed: Array, layout: DataLayout | None = None) -> "_Bound":
        return _Bound(self, observed, layout or DataLayout())


class _Bound:
    """Binds again in each worker, since the user's own objects may not survive pickling."""

    def __init__(self, measure: _UserMeasure, observed: Array, layout: DataLayout) -> None:
        self._recipe = (measure, observed, layout)
        self._imports = measure._imports
        with self._imports:
            self._function: Any = bind(measure._component, observed.copy(), layout)
        self.reads_names = getattr(self._function, "reads_names", False)
        self.batch = self._batch if getattr(self._function, "batch", None) else None

    def __call__(self, data: Array) -> Any:
        with self._imports:
            return self._function(data)

    def _batch(self, stack: Array) -> Any:
        with self._imports:
            return self._function.batch(stack)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Bound, self._recipe


class UserDistance(_UserMeasure):
    """Your own function distance(simulated, observed)."""

    _arguments = ("simulated", "observed")

    def _wrap(self, function: Any) -> Any:
        return (
            FunctionDistance(function, self.batch)
            if callable(function)
            else super()._wrap(function)
        )


class UserSummary(_UserMeasure):
    """Your own function summary(data)."""

    _arguments = ("data",)

    def _wrap(self, function: Any) -> Any:
        return (
            FunctionSummary(function, self.batch) if callable(function) else super()._wrap(function)
        )


class UserPrior(UserCode):
    """Your own object with sample and logpdf, a frozen SciPy distribution, or a maker of one."""

    _method = "sample"

    def _wrap(self, function: Any) -> Prior:
        return as_prior(function() if callable(function) else function)

    def over(self, names: Sequence[str]) -> Prior:
        prior = self._component
        with self._imports:
            return as_prior(prior.over(names) if hasattr(prior, "over") else prior)


class UserKernel(UserCode):
    """Your own class with a method fit(points, weights, within)."""

    _method = "fit"

    def fit(self, points: Array, weights: Array, within: NDArray[np.bool_]) -> Proposal:
        with self._imports:
            proposal: Proposal = self._component.fit(points, weights, within)
        return proposal
