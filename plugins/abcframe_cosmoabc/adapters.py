"""Priors and distances in cosmoabc's calling conventions.

Its simulators need no adapter: `simulate(params)` is one of abcframe's own forms.
"""

import copy
import random
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from abcframe import Array, Component, InputError, Prior, PythonFile, as_prior
from abcframe_cosmoabc.spelling import nearest

_MOST_MISSES = 10_000


class _Function(Component):
    file: PythonFile
    """The functions file."""
    function: str
    """The function's name in it."""

    @model_validator(mode="after")
    def _load(self) -> Self:
        if not callable(self._callable):
            raise ValueError(f"{self.function} in {self.file.path} is not a function.")
        return self

    @property
    def sources(self) -> list[Path]:
        return self.file.files()

    @property
    def _callable(self) -> Callable[..., Any]:
        function: Callable[..., Any] = self.file.attribute(self.function)
        return function


class _MissingKeyError(InputError, KeyError):
    __str__ = InputError.__str__


class _Entries(dict[str, Any]):
    """A dictionary that says where in the run file a missing key belongs."""

    def __init__(self, entries: dict[str, Any], place: str) -> None:
        super().__init__(entries)
        self._place = place

    def __missing__(self, key: str) -> NoReturn:
        raise _MissingKeyError(
            f"The function asks for {key!r}. Add it to {self._place}, or fix the name. "
            f"{nearest(str(key), [*map(str, self)])}"
        )


class CosmoabcDistance(_Function):
    """A function distance(d2, p) written for cosmoabc."""

    keywords: dict[str, Any] = Field(default_factory=dict)
    """What it finds in p, beside the observed data in p["dataset1"]."""

    def bind(self, observed: Array) -> "_Bound":
        return _Bound(self, observed)


class _Bound:
    def __init__(self, distance: CosmoabcDistance, observed: Array) -> None:
        self._recipe = (distance, observed)
        self._function, self._imports = distance._callable, distance.file.imports()
        entries = copy.deepcopy(distance.keywords)
        entries["dataset1"] = _as_table(observed).copy()
        if "simulation_input" in entries:
            place = "[distance.keywords] simulation_input, which holds no fitted values"
            entries["simulation_input"] = _Entries(entries["simulation_input"], place)
        self._entries = _Entries(entries, "[distance.keywords]")

    def __call__(self, simulated: Array) -> Any:
        with self._imports:
            return self._function(_as_table(simulated), self._entries)

    def __reduce__(self) -> tuple[Any, ...]:
        # The function may have left anything in its dictionary, so each worker makes its own.
        return _Bound, self._recipe


def _as_table(data: Array) -> Array:
    return data[:, None] if data.ndim == 1 else data


class CosmoabcPrior(_Function):
    """A function prior(par, func=False) written for cosmoabc."""

    low: float = -np.inf
    """Cuts the prior below this value, which is also par["min"]."""
    high: float = np.inf
    """Cuts the prior above this value, which is also par["max"]."""
    par: dict[str, Any] = Field(default_factory=dict)
    """What else the function finds in par."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low < self.high:
            raise ValueError(f"low = {self.low} must be below high = {self.high}.")
        return self

    def over(self, names: Sequence[str]) -> Prior:
        if len(names) > 1:
            raise InputError(f"this prior is for one parameter, not for {', '.join(names)}.")
        with _seeded_globally(np.random.default_rng(0)):
            law = self._call(func=True)
        if not hasattr(law, "pdf"):
            raise InputError(
                f"{self.function}(par, func=True) returned {law!r:.60}. It must return the "
                "distribution: a frozen one of scipy.stats, or any object with a method pdf."
            )
        # Such functions freeze a SciPy distribution anew for each draw, which takes a millisecond.
        if all(hasattr(law, name) for name in ("dist", "support", "ppf")):
            return as_prior(law, self.low, self.high)
        return _DrawByDraw(self._call, law, (self.low, self.high))

    def _call(self, **options: bool) -> Any:
        limits = {"min": self.low, "max": self.high}
        entries = {key: value for key, value in limits.items() if np.isfinite(value)} | self.par
        try:
            with self.file.imports():
                return self._callable(_Entries(entries, "this prior's par"), **options)
        except InputError:
            raise
        except Exception as error:
            own = error.__traceback__ and error.__traceback__.tb_next
            detail = "".join(traceback.format_exception(type(error), error, own)).rstrip()
            call = f"{self.function}(par{', func=True' * bool(options)})"
            raise InputError(f"{call} failed.\n{detail}") from error


@dataclass(frozen=True)
class _DrawByDraw:
    """A function that gives one draw, and an object whose `pdf` may take only one number."""

    draw: Callable[[], Any]
    law: Any
    bounds: tuple[float, float]

    def sample(self, n: int, rng: Generator) -> Array:
        with _seeded_globally(rng):
            return np.array([self._draw_inside() for _ in range(n)])

    def _draw_inside(self) -> float:
        low, high = self.bounds
        for _ in range(_MOST_MISSES):
            if low <= (value := _number(self.draw())) <= high:
                return value
        raise InputError(
            f"None of {_MOST_MISSES:,} draws from a prior lay between low = {low} and "
            f"high = {high}. Widen them."
        )

    def logpdf(self, points: Array) -> Array:
        low, high = self.bounds
        densities = [_number(self.law.pdf(x)) if low <= x <= high else 0.0 for x in points]
        with np.errstate(divide="ignore"):
            logs: Array = np.log(densities)
        return logs


def _number(value: Any) -> float:
    return float(np.asarray(value).item())


@contextmanager
def _seeded_globally(rng: Generator) -> Iterator[None]:
    """Seed the global generators from `rng`, and put them back afterwards."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(rng.integers(2**32, size=4))  # noqa: NPY002
    random.seed(int(rng.integers(2**63)))
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])
