"""Plain functions, adapted to the protocols."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, cast

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from abcframe.component import Component
from abcframe.errors import InputError, suggest
from abcframe.model.seeding import seed_globals
from abcframe.protocols import Array, Simulator


class _MissingParameterError(InputError, KeyError):
    __str__ = InputError.__str__


class _Params(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise _MissingParameterError(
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
    if isinstance(thing, Component | FunctionSimulator | ObjectSimulator):
        return cast(Simulator, thing)
    return ObjectSimulator(thing) if hasattr(thing, "simulate") else FunctionSimulator(thing, batch)


@dataclass(frozen=True)
class FunctionDistance:
    """`function(simulated, observed)`. If `batched`, `simulated` has a first axis of draws."""

    function: Callable[[Array, Array], ArrayLike]
    batched: bool = False

    def bind(self, observed: Array) -> Callable[[Array], ArrayLike]:
        return (_Batched if self.batched else _Single)(self.function, (observed,))


@dataclass(frozen=True)
class FunctionSummary:
    """`function(data)`. If `batched`, `data` has a first axis of draws."""

    function: Callable[[Array], ArrayLike]
    batched: bool = False

    def bind(self, observed: Array) -> Callable[[Array], ArrayLike]:
        return (_Batched if self.batched else _Single)(self.function, ())


@dataclass(frozen=True)
class _Single:
    function: Callable[..., Any]
    others: tuple[Array, ...]

    def __call__(self, data: Array) -> Any:
        # A copy, or a function that works in place would change the observed data for good.
        return self.function(data, *map(np.copy, self.others))


class _Batched(_Single):
    def __call__(self, data: Array) -> Any:
        return np.atleast_1d(self.batch(data[None]))[0]

    def batch(self, stack: Array) -> Any:
        return self.function(stack, *map(np.copy, self.others))
