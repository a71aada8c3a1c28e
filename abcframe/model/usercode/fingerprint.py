"""A digest of a Python object that changes with its code and data, and not with the session.

A pickle would not do: it holds the file names and line numbers of a notebook's cells.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePath
from random import Random
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Self

import numpy as np
from pydantic import BaseModel

_PLAIN = (str, bytes, int, float, complex, type(None), range, PurePath, np.dtype)
_GENERATORS = (np.random.Generator, np.random.RandomState, Random)
_LIBRARIES = (
    *(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")),
    f"{Path(__file__).parents[2]}/",
)
_DEEPEST = 60


@dataclass
class Fingerprint:
    """Follows a user's function into its defaults, its closure and the globals that it reads.

    Functions and classes of installed libraries count by their names, and the user's own modules
    by their text.
    """

    functions: list[FunctionType] = field(default_factory=list)
    """Those of the user."""
    generators: set[str] = field(default_factory=set)
    """The names under which functions reach random generators outside themselves."""
    _hash: Any = field(default_factory=hashlib.sha256)
    _seen: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, thing: Any) -> Self:
        fingerprint = cls()
        fingerprint._add(thing, 0)
        fingerprint._seen.clear()
        return fingerprint

    @property
    def digest(self) -> str:
        return str(self._hash.hexdigest())

    def _add(self, thing: Any, depth: int) -> None:
        if isinstance(thing, _PLAIN):
            self._hash.update(f"{thing!r},".encode(errors="backslashreplace"))
        elif isinstance(thing, np.ndarray | np.generic) and not thing.dtype.hasobject:
            self._hash.update(f"{thing.dtype}{thing.shape}".encode() + thing.tobytes())
        elif depth < _DEEPEST and id(thing) not in self._seen:
            if not isinstance(thing, tuple | frozenset | CodeType):  # which the compiler may share
                self._seen[id(thing)] = thing  # held, so that no other object gets its id
            self._hash.update(f"{type(thing).__name__}(".encode())
            with suppress(Exception):  # what cannot be looked into counts by its type
                for part in self._parts(thing):
                    self._add(part, depth + 1)
            self._hash.update(b")")

    def _parts(self, thing: Any) -> Iterator[Any]:
        if isinstance(thing, ModuleType):
            yield thing.__name__
            if (file := vars(thing).get("__file__")) and not _installed(file):
                yield Path(file).read_bytes()
        elif isinstance(thing, CodeType):
            yield from (thing.co_code, thing.co_names, thing.co_varnames, thing.co_consts)
        elif isinstance(thing, FunctionType):
            yield from self._function(thing)
        elif isinstance(thing, type):
            yield thing.__qualname__
            file = getattr(sys.modules.get(thing.__module__), "__file__", None)
            if thing.__module__ == "__main__" or (file and not _installed(file)):
                yield from _members(thing)
        elif isinstance(thing, MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, partial):
            yield from (thing.func, thing.args, thing.keywords)
        elif isinstance(thing, staticmethod | classmethod):
            yield thing.__func__
        elif isinstance(thing, property | cached_property):
            yield thing.fget if isinstance(thing, property) else thing.func
        elif not isinstance(thing, _GENERATORS):  # whose state is no part of the model
            yield from _contents(thing)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        code, cells = function.__code__, function.__closure__ or ()
        if _installed(code.co_filename):
            yield from (function.__qualname__, getattr(function, "__wrapped__", None))
            return
        self.functions.append(function)
        space = function.__globals__
        outside = {name: space[name] for name in _global_names(code) if name in space}
        for name, cell in zip(code.co_freevars, cells, strict=True):
            with suppress(ValueError):  # not yet assigned
                outside[name] = cell.cell_contents
        self.generators |= {k for k, value in outside.items() if isinstance(value, _GENERATORS)}
        yield from (code, function.__defaults__, function.__kwdefaults__, outside, vars(function))


def _installed(filename: str) -> bool:
    return filename.startswith(_LIBRARIES) or "site-packages" in filename


def _global_names(code: CodeType) -> Iterator[str]:
    yield from (step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)


def _members(kind: type) -> Iterator[Any]:
    yield kind.__bases__
    for name, value in vars(kind).items():
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_")):
            yield from (name, value)


def _contents(thing: Any) -> Iterator[Any]:
    if isinstance(thing, Mapping):
        for key, value in thing.items():
            yield from (key, value)
    elif isinstance(thing, list | tuple):
        yield from thing
    elif isinstance(thing, set | frozenset):
        yield from sorted(Fingerprint.of(item).digest for item in thing)
    elif isinstance(thing, np.ndarray):
        yield thing.tolist()
    elif isinstance(thing, BaseModel):
        fields = [*type(thing).model_fields, *(thing.model_extra or ())]
        yield from (type(thing), {name: getattr(thing, name) for name in fields})
    elif hasattr(thing, "data_vars"):  # xarray's Dataset
        yield dict(thing.variables)
    elif hasattr(thing, "__array__"):  # a data frame, a series or a tensor
        yield from (np.asarray(thing), getattr(thing, "dims", None))
        for labels in (getattr(thing, "columns", None), getattr(thing, "index", None)):
            yield np.asarray(labels) if hasattr(labels, "__len__") else None
    elif hasattr(thing, "__wrapped__"):  # compiled or cached
        yield thing.__wrapped__
    elif isinstance(recipe := thing.__reduce_ex__(2), str):
        yield recipe
    else:
        yield from (list(part) if isinstance(part, Iterator) else part for part in recipe)
