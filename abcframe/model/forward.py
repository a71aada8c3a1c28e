"""What is sent to each worker: parameters in, summaries and distances out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from abcframe.errors import InputError
from abcframe.model.traits import SimulatorTraits
from abcframe.model.vectors import gathered, vectors
from abcframe.protocols import Array, Parameter, Simulator

_FLOAT = np.dtype(float)


def as_data(result: Any, source: str = "The simulator") -> Array:
    """A data set in standard form: floats, at least 1-D, and one column as a 1-D array."""
    if type(result) is np.ndarray and result.dtype is _FLOAT and result.ndim == 1:
        return result
    data = _numbers(result, source)
    return data.reshape(-1) if data.ndim == 0 or data.shape[1:] == (1,) else data


def _unwrapped(result: Any) -> Any:
    """Another library's array as NumPy's. Anything else stays as it is."""
    if isinstance(result, np.ndarray | float):
        return result
    if hasattr(type(result), "detach"):  # PyTorch, perhaps with gradients or on a GPU
        result = result.detach().cpu()
    elif hasattr(result, "__cuda_array_interface__") and hasattr(result, "get"):  # CuPy
        result = result.get()
    convertible = hasattr(result, "__array__") or hasattr(result, "__array_interface__")
    return np.asanyarray(result) if convertible else result


def _numbers(result: Any, source: str) -> Array:
    if result is None:
        raise InputError(f"{source} returned None. Return a number or an array of numbers.")
    if hasattr(result, "mask") and np.ma.is_masked(result):
        raise InputError(
            f"{source} gave masked values, and the numbers under the mask would count. Drop them "
            "with .compressed(), or replace them with .filled()."
        )
    try:
        result = _unwrapped(result)
        if isinstance(result, np.ndarray) and result.dtype.kind == "c":
            raise TypeError("complex values")
        return np.asarray(result, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source} returned a {type(result).__name__} that is not a rectangular array of "
            f"real numbers ({error})."
        ) from None


@dataclass(frozen=True)
class Forward:
    """A simulator with its parameters laid out."""

    simulator: Simulator
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, Any]

    @cached_property
    def batch(self) -> int | None:
        return SimulatorTraits.of(self.simulator).batch

    @cached_property
    def vectors(self) -> dict[str, list[str]]:
        return vectors(self.parameters)

    def fitted(self, points: Array) -> list[dict[str, Any]]:
        """The fitted values of each of `points` (n, d), by column, as plain Python objects."""
        names = [parameter.name for parameter in self.parameters]
        columns = [p.labels(column) for p, column in zip(self.parameters, points.T, strict=True)]
        return [dict(zip(names, row, strict=False)) for row in zip(*columns, strict=True)]

    def simulate(self, fitted: Mapping[str, Any], rng: Generator) -> Array:
        """One data set. A batched simulator gets a batch of one."""
        if not self.batch:
            fitted = gathered(fitted, self.vectors) if self.vectors else fitted
            return as_data(self.simulator.simulate({**self.fixed, **fitted}, rng))
        arrays = {p.name: np.array([fitted[p.name]]) for p in self.parameters}
        return self._batch({**fitted, **arrays}, 1, rng)[0]

    def simulate_batch(self, points: Array, rng: Generator) -> Array | list[Array]:
        """One data set for each of `points` (n, d), from one call of a batched simulator."""
        arrays = {p.name: p.decode(points[:, i]) for i, p in enumerate(self.parameters)}
        return self._batch(arrays, len(points), rng)

    def _batch(self, params: Mapping[str, Any], n: int, rng: Generator) -> Array | list[Array]:
        results = self.simulator.simulate({**self.fixed, **gathered(params, self.vectors)}, rng)
        results = _unwrapped(list(results) if isinstance(results, Iterator) else results)
        stacked = isinstance(results, np.ndarray) and results.ndim > 0
        if not (stacked or isinstance(results, Sequence)) or len(results) != n:
            got = f"{len(results)} results" if stacked or isinstance(results, Sequence) else None
            raise InputError(
                f"The simulator returned {got or type(results).__name__} for a batch of {n}. With "
                "`batch`, return one data set per element, as a list or along the first axis."
            )
        if not stacked or results.dtype == object:
            return [as_data(result) for result in results]
        data = _numbers(results, "The simulator")
        return data.reshape(n, -1) if data.ndim == 1 or data.shape[2:] == (1,) else data


@dataclass(frozen=True)
class Model:
    """A forward model, and the summary and distance that are bound to the observed data."""

    forward: Forward
    summary: Callable[[Array], ArrayLike] | None
    distance: Callable[[Array], ArrayLike] | None
    """None if the method compares the summaries itself."""
    kept: int
    """The length of the summaries to send back; 0 when nothing needs them."""

    def measure(self, data: Array) -> tuple[Any, Array | None]:
        """The distance of one data set, as a float or a 1-D array, and its summary if kept."""
        if not data.size:
            return np.inf, None
        if data.size == 1 and isnan(data.item()):  # a bare NaN rejects the draw, whatever the shape
            return np.nan, None
        if self.summary is not None:
            data = as_data(self.summary(data), "The summary")
        summary = self._kept(data[None])[0] if self.kept else None
        if self.distance is None:
            return _standing(data[None])[0], summary
        distance = self.distance(data)
        if isinstance(distance, float):
            return distance, summary
        return _numbers(distance, "The distance").flatten(), summary

    def measure_stack(self, stack: Array) -> tuple[Array, Array] | None:
        """Distances (n, c) and summaries (n, kept) at once, if every step has a `batch` form."""
        steps: list[Any] = [step for step in (self.summary, self.distance) if step is not None]
        if not stack.size or not all(getattr(step, "batch", None) for step in steps):
            return None
        n = len(stack)
        if self.summary is not None:
            stack = _per_draw(steps[0].batch(stack), n, "The summary")
        summaries = self._kept(stack) if self.kept else np.empty((n, 0))
        if self.distance is None:
            return _standing(summaries)[:, None], summaries
        return _per_draw(steps[-1].batch(stack), n, "The distance").reshape(n, -1), summaries

    def _kept(self, stack: Array) -> Array:
        if stack[0].size != self.kept:
            raise InputError(
                f"A simulation gave {stack[0].size} numbers where the observed data give "
                f"{self.kept}. This method, distance or [adjust] needs a fixed number: choose a "
                "[summary], such as 'binned' for tables of varying length."
            )
        # A copy, since a simulator may fill the same buffer again.
        return stack.reshape(len(stack), -1).copy()


def _per_draw(result: Any, n: int, source: str) -> Array:
    array = _numbers(result, source)
    if array.shape[:1] != (n,):
        raise InputError(
            f"{source} returned shape {array.shape} for a batch of {n}. Return one row per draw."
        )
    return array if array.ndim > 1 else array[:, None]


def _standing(stack: Array) -> Array:
    """What is known of a distance before it is learned: 0, infinite or NaN."""
    largest: Array = np.abs(stack).reshape(len(stack), -1).max(axis=1)
    return np.where(np.isfinite(largest), 0.0, largest)
