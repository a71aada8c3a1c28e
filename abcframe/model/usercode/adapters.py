"""Plain functions, adapted to the protocols."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from abcframe.errors import InputError, suggest
from abcframe.model.data.layout import DataLayout
from abcframe.model.data.names import listed, paired
from abcframe.model.data.outputs import fields_of
from abcframe.model.usercode.seeding import seed_globals
from abcframe.protocols import Array, Simulator

# What NumPy says to data["name"] and to the methods of a dict.
_NAME_ASKED = re.compile(r"only integers, slices|has no attribute '(keys|values|items|get)'")


class _MissingNameError(InputError, KeyError):
    __str__ = InputError.__str__


class _Params(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise _MissingNameError(
            f"[parameters]: the simulator asks for {name!r}, which is not there. Add it, or "
            f"fix the name. {suggest(str(name), self)}"
        )


class FunctionSimulator:
    """`function(params, rng)`, or `function(params)` that uses the global generators."""

    def __init__(self, function: Callable[..., Any], batch: int | None = None) -> None:
        self.function = function
        self.batch = batch
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:  # compiled, with no signature
            arguments = []
        self._first = arguments[0].name if arguments else ""
        self._by_name = any(a.name == "rng" and a.kind != a.POSITIONAL_ONLY for a in arguments)
        required = [a for a in arguments if a.default is a.empty and a.kind < a.VAR_POSITIONAL]
        self._by_position = len(required) > 1 or not arguments

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Any:
        # Seeded in every case: a library that the function calls may well ignore `rng`.
        seed_globals(rng.bit_generator.random_raw())
        try:
            if self._by_name:
                return self.function(_Params(params), rng=rng)
            if self._by_position:
                return self.function(_Params(params), rng)
            return self.function(_Params(params))
        except TypeError as error:
            if self._first in params and re.search("'_Params'|required positional", str(error)):
                raise InputError(
                    f"The simulator's first argument holds all the parameters, not {self._first} "
                    f"alone. Write simulate(params, rng), and read params[{self._first!r}]."
                ) from error
            raise


class ObjectSimulator:
    """A user's object with a method `simulate`, for which the global generators are seeded too."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._simulator, name)

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Any:
        bits = rng.bit_generator
        state = bits.state
        seed_globals(bits.random_raw())
        bits.state = state  # what the object draws from `rng` must not change: runs resume
        return self._simulator.simulate(params, rng)


def as_simulator(thing: Any, batch: int | None = None) -> Simulator:
    """A user's function or object as a simulator. A plugin's component uses `rng` alone."""
    from abcframe.component import Component  # which workers need not load

    if isinstance(thing, Component | FunctionSimulator | ObjectSimulator):
        return cast(Simulator, thing)
    return ObjectSimulator(thing) if hasattr(thing, "simulate") else FunctionSimulator(thing, batch)


def bind(measure: Any, observed: Array, layout: DataLayout) -> Callable[[Array], ArrayLike]:
    """Bind a summary or a distance. A user's function also learns what the numbers mean."""
    reads_names = getattr(type(measure), "reads_names", False)
    bound: Callable[[Array], ArrayLike] = measure.bind(observed, *[layout] * reads_names)
    return bound


@dataclass(frozen=True)
class FunctionDistance:
    """`function(simulated, observed)`. If `batched`, `simulated` has a first axis of draws."""

    reads_names: ClassVar[bool] = True
    function: Callable[[Array, Array], ArrayLike]
    batched: bool = False

    def bind(
        self, observed: Array, layout: DataLayout | None = None
    ) -> Callable[[Array], ArrayLike]:
        return (_Batched if self.batched else _Single)(self.function, (observed,), layout)


@dataclass(frozen=True)
class FunctionSummary:
    """`function(data)`. If `batched`, `data` has a first axis of draws."""

    reads_names: ClassVar[bool] = True
    function: Callable[[Array], ArrayLike]
    batched: bool = False

    def bind(
        self, observed: Array, layout: DataLayout | None = None
    ) -> Callable[[Array], ArrayLike]:
        return (_Batched if self.batched else _Single)(self.function, (), layout)


class _Parts(dict[str, Any]):
    def __missing__(self, name: object) -> Any:
        if isinstance(name, str) and (found := paired([name], list(self))):
            return self[found[name]]  # the simulator's spelling of an observed name
        raise _MissingNameError(
            f"Your function asks for data[{name!r}], but the data are a dict of {listed(self)}."
        )


class _Single:
    """Hands a function arrays; or dicts, if it asks for a name or the parts make no table."""

    reads_names = True

    def __init__(
        self, function: Callable[..., Any], others: tuple[Array, ...], layout: DataLayout | None
    ) -> None:
        self._function, self._others, self._layout = function, others, layout or DataLayout()
        self._by_name = self._layout.is_ragged

    def __call__(self, data: Array) -> Any:
        if parts := getattr(data, "parts", None):
            return self._function(_Parts(parts), *map(self._named, self._others))
        return self._call(data, self._array, self._named)

    def _call(
        self, data: Array, array: Callable[[Array], Array], named: Callable[[Array], _Parts]
    ) -> Any:
        if not self._by_name:
            try:
                # Copies, or a function that works in place would change the observed data for good.
                return self._function(array(data), *[self._array(x.copy()) for x in self._others])
            except (IndexError, AttributeError) as error:
                if not self._layout.columns or not _NAME_ASKED.search(str(error)):
                    raise
        result = self._function(named(data), *map(self._named, self._others))
        self._by_name = True
        return result

    def _array(self, data: Array) -> Array:
        return self._layout.as_table(data[None])[0] if self._layout.is_flattened else data

    def _named(self, data: Array) -> _Parts:
        return _Parts({name: stack[0] for name, stack in self._layout.by_name(data[None]).items()})


class _Batched(_Single):
    def __call__(self, data: Array) -> Any:
        if parts := getattr(data, "parts", None):
            stacks = _Parts({name: values[None] for name, values in parts.items()})
            result = self._function(stacks, *map(self._named, self._others))
        else:
            result = self.batch(data[None])
        if fields := fields_of(result):
            return {name: np.atleast_1d(values)[0] for name, values in fields.values.items()}
        return np.atleast_1d(result)[0]

    def batch(self, stack: Array) -> Any:
        return self._call(stack, self._layout.as_table, lambda s: _Parts(self._layout.by_name(s)))
