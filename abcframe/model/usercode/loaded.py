"""A user's function or object as a component. This much travels to the workers.

It needs no pydantic, whose import would add half to the time that a worker takes to start.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from numpy.random import Generator

from abcframe.errors import InputError, check_keys
from abcframe.model.data.layout import DataLayout
from abcframe.model.usercode.adapters import FunctionSimulator, ObjectSimulator, bind
from abcframe.model.usercode.objects import ObjectSource
from abcframe.model.usercode.source import Source
from abcframe.protocols import Array

OFFERED = ("parameters", "limits", "columns", "ranges")
"""The optional attributes of a simulator, which a function may carry too."""


@dataclass(frozen=True)
class Role:
    """What a kind of component asks of the user's code."""

    method: str
    """An object that has it is a whole component, not a function to be wrapped."""
    arguments: tuple[str, ...] = ()
    """What a function is called with."""
    wrap: Callable[[Any], Any] | None = None
    """Makes a component of a function; or, if there are no `arguments`, of anything."""


class Loaded:
    """What `name` stands for in `source`. `options` are its table's keys other than `own_keys`."""

    def __init__(
        self,
        source: Source | ObjectSource,
        name: str,
        role: Role,
        options: Mapping[str, Any],
        own_keys: Sequence[str],
    ) -> None:
        self.source, self._name, self._role = source, name, role
        self._options, self._own_keys = options, own_keys
        self.thing = source.attribute(name.rpartition(":")[2])
        self.imports = source.imports()
        with self.imports:
            self.component = self._made(self.thing)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker loads it on arrival, so that a slow import does not count against a timeout."""
        return Loaded, (self.source, self._name, self._role, self._options, self._own_keys)

    def _made(self, thing: Any) -> Any:
        method = self._role.method
        if isinstance(thing, type):
            thing = self._with_options(thing, ())()
        elif not hasattr(thing, method) and callable(thing):
            return self._wrapped(self._with_options(thing, self._role.arguments))
        else:
            check_keys(self._options, self._own_keys)
        return thing if hasattr(thing, method) else self._wrapped(thing)

    def _wrapped(self, thing: Any) -> Any:
        role = self._role
        if role.wrap is None or (role.arguments and not callable(thing)):
            raise InputError(f"{self._name} has no method {role.method}.")
        return role.wrap(thing)

    def _with_options(self, function: Callable[..., Any], arguments: Sequence[str]) -> Any:
        options = dict(self._options)
        try:
            signature = inspect.signature(function)
        except ValueError:  # compiled, with no signature
            return partial(function, **options)
        taken = list(signature.parameters.values())
        if not any(argument.kind == argument.VAR_KEYWORD for argument in taken):
            keywords = [a.name for a in taken[len(arguments) :] if a.name != "rng"]
            check_keys(options, [*self._own_keys, *keywords])
        rng = {"rng": None} if "rng" in signature.parameters and arguments == ("params",) else {}
        shapes = [arguments, (*arguments, "rng")] if arguments == ("params",) else [arguments]
        if not any(_accepts(signature, shape, options | rng) for shape in shapes):
            raise InputError(
                f"{self._name} takes {signature}, but is called with ({', '.join(shapes[-1])}) "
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


class LoadedSimulator:
    """The user's simulator, with the global generators seeded for each call."""

    def __init__(self, loaded: Loaded, batch: int | None) -> None:
        self._loaded, self.batch = loaded, batch
        made = loaded.component
        self._seeded = made if isinstance(made, FunctionSimulator) else ObjectSimulator(made)

    def __getattr__(self, name: str) -> Any:
        if name not in OFFERED:
            raise AttributeError(name)
        loaded = self._loaded
        return getattr(loaded.component, name, None) or getattr(loaded.thing, name, None)

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Any:
        with self._loaded.imports:
            return self._seeded.simulate(params, rng)

    def __reduce__(self) -> tuple[Any, ...]:
        return LoadedSimulator, (self._loaded, self.batch)


class BoundMeasure:
    """Binds again in each worker, since the user's own objects may not survive pickling."""

    def __init__(self, loaded: Loaded, observed: Array, layout: DataLayout) -> None:
        self._recipe = (loaded, observed, layout)
        self._imports = loaded.imports
        with self._imports:
            self._function: Any = bind(loaded.component, observed.copy(), layout)
        self.reads_names = getattr(self._function, "reads_names", False)
        self.batch = self._batch if getattr(self._function, "batch", None) else None

    def __call__(self, data: Array) -> Any:
        with self._imports:
            return self._function(data)

    def _batch(self, stack: Array) -> Any:
        with self._imports:
            return self._function.batch(stack)

    def __reduce__(self) -> tuple[Any, ...]:
        return BoundMeasure, self._recipe
