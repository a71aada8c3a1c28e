"""What is sent to each worker: parameters in, summaries and distances out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from abcframe.errors import InputError
from abcframe.model.data.agreement import check_summarised_alike, is_transposed, mismatch, uneven
from abcframe.model.data.layout import DataLayout, same_order
from abcframe.model.data.matching import Matcher
from abcframe.model.data.outputs import Unmatched, fields_of, numbers, unwrapped
from abcframe.model.parameters.vectors import gathered, vectors
from abcframe.model.traits import SimulatorTraits
from abcframe.protocols import Array, Parameter, Simulator

_FLOAT = np.dtype(float)


@dataclass(frozen=True)
class Forward:
    """A simulator with its parameters laid out."""

    simulator: Simulator
    parameters: tuple[Parameter, ...]
    fixed: Mapping[str, Any]
    matcher: Matcher = field(default_factory=Matcher)

    @property
    def layout(self) -> DataLayout:
        """That of the observed data, which named outputs are matched to."""
        return self.matcher.observed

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
            return self.matcher(self.simulator.simulate({**self.fixed, **fitted}, rng))
        arrays = {p.name: np.array([fitted[p.name]]) for p in self.parameters}
        return self._batch({**fitted, **arrays}, 1, rng)[0]

    def simulate_batch(self, points: Array, rng: Generator) -> Array | list[Array]:
        """One data set for each of `points` (n, d), from one call of a batched simulator."""
        arrays = {p.name: p.decode(points[:, i]) for i, p in enumerate(self.parameters)}
        return self._batch(arrays, len(points), rng)

    def _batch(self, params: Mapping[str, Any], n: int, rng: Generator) -> Array | list[Array]:
        results = self.simulator.simulate({**self.fixed, **gathered(params, self.vectors)}, rng)
        if type(results) is np.ndarray and results.dtype is _FLOAT and results.shape[:1] == (n,):
            return self._stacked(results)
        if (fields := fields_of(results)) and not isinstance(results, tuple):
            return self.matcher.batch(fields, n)
        results = unwrapped(list(results) if isinstance(results, Iterator) else results)
        stacked = isinstance(results, np.ndarray) and results.ndim > 0
        if not (stacked or isinstance(results, Sequence)) or len(results) != n:
            got = f"{len(results)} results" if stacked or isinstance(results, Sequence) else None
            raise InputError(
                f"The simulator returned {got or type(results).__name__} for a batch of {n}. With "
                "`batch`, return one data set per element, as a list or along the first axis."
            )
        if not stacked or results.dtype == object:
            return [self.matcher(result) for result in results]
        return self._stacked(numbers(results, "The simulator"))

    def _stacked(self, results: Array) -> Array:
        data = self.matcher.selected(results)
        return data.reshape(len(data), -1) if data.ndim == 1 or data.shape[2:] == (1,) else data


@dataclass(frozen=True)
class Model:
    """A forward model, and the summary and distance that are bound to the observed data."""

    forward: Forward
    summary: Callable[[Array], ArrayLike] | None
    distance: Callable[[Array], ArrayLike] | None
    """None if the method compares the summaries itself."""
    kept: int
    """The length of the summaries to send back; 0 when nothing needs them."""
    data: DataLayout = field(default_factory=DataLayout)
    """That of the observed data. Simulations are masked alike, and refused if they cannot agree."""
    compared: Matcher = field(default_factory=Matcher)
    """Its layout is that of the observed summary, or of the data that are present."""
    optional: bool = False
    """They serve only the run's warnings: one of another shape is NaN, and no filter sees them."""

    def measure(self, data: Array) -> tuple[Any, Array | None]:
        """The distance of one data set, as a float or a 1-D array, and its summary if kept."""
        if not data.size and not getattr(data, "ragged", False):
            return np.inf, None
        if data.size == 1 and isnan(data.item()):  # a bare NaN rejects the draw, whatever the shape
            return np.nan, None
        if type(data) is Unmatched:
            if data.ragged and data.size and np.isnan(np.asarray(data)).all():
                return np.nan, None
            data = self._usable(data, self.summary or self.distance, self.data)
        if self.data.missing is not None:
            data = self.data.present(data[None])[0]
        if self.summary is not None:
            if data.ndim > 1:
                self._check_axes(data)
            data = self._summarised(data)
        summary = self._kept(data[None])[0] if self.kept else None
        if self.distance is None:
            return _standing(data[None])[0], summary
        distance = self.distance(data)
        if isinstance(distance, float):
            return distance, summary
        return numbers(distance, "The distance").flatten(), summary

    @cached_property
    def _batched_steps(self) -> list[Any] | None:
        steps = [step for step in (self.summary, self.distance) if step is not None]
        return steps if all(getattr(step, "batch", None) for step in steps) else None

    def measure_stack(self, stack: Array) -> tuple[Array, Array] | None:
        """Distances (n, c) and summaries (n, kept) at once, if every step has a `batch` form."""
        if (steps := self._batched_steps) is None or not stack.size:
            return None
        n, stack = len(stack), self.data.present(stack)
        if self.summary is not None:
            self._check_axes(stack[0])
            result = steps[0].batch(stack)
            if fields := fields_of(result):
                result = self.compared.batch(fields, n)
                if isinstance(result, list):
                    return None
            stack = _per_draw(result, n, "The summary")
        summaries = self._kept(stack) if self.kept else np.empty((n, 0))
        if self.distance is None:
            return _standing(summaries)[:, None], summaries
        return _per_draw(steps[-1].batch(stack), n, "The distance").reshape(n, -1), summaries

    def _usable(self, data: Unmatched, step: object, observed: DataLayout) -> Array:
        """Parts of other lengths than the observed ones need a function that reads names."""
        if not data.ragged:
            return np.asarray(data)
        needed = self.kept and not self.optional
        by_position = needed and (self.summary is None or step is not self.summary)
        if by_position or observed.missing is not None or not getattr(step, "reads_names", False):
            raise uneven(data, observed)
        return data

    def _summarised(self, data: Array) -> Array:
        assert self.summary is not None
        summary = self.compared(self.summary(data))
        if type(summary) is Unmatched:
            return self._usable(summary, self.distance, self.compared.observed)
        return summary

    def _check_axes(self, data: Array) -> None:
        """The same summary reads both data sets, so it cannot expect one of them transposed."""
        shape = self.data.shape
        if shape and self.data.missing is None and is_transposed(data.shape, shape):
            check_summarised_alike(self._summarised, data, shape)

    def _kept(self, stack: Array) -> Array:
        shape, observed = stack.shape[1:], self.compared.observed.shape or (self.kept,)
        if self.optional and (stack[0].size != self.kept or not same_order(shape, observed)):
            return np.full((len(stack), self.kept), np.nan)
        if stack[0].size != self.kept:
            raise InputError(
                f"A simulation gave {stack[0].size} numbers where the observed data give "
                f"{self.kept}, in the shapes {shape} and {observed}. This method, distance or "
                "[adjust] needs a fixed number: choose a [summary], such as 'binned' for tables "
                "of varying length."
            )
        if not same_order(shape, observed):
            raise mismatch(shape, observed, "so numbers would be compared with the wrong ones")
        # A copy, since a simulator may fill the same buffer again.
        return stack.reshape(len(stack), -1).copy()


def _per_draw(result: Any, n: int, source: str) -> Array:
    array = numbers(result, source)
    if array.shape[:1] != (n,):
        raise InputError(
            f"{source} returned shape {array.shape} for a batch of {n}. Return one row per draw."
        )
    return array if array.ndim > 1 else array[:, None]


def _standing(stack: Array) -> Array:
    """What is known of a distance before it is learned: 0, infinite or NaN."""
    largest: Array = np.abs(stack).reshape(len(stack), -1).max(axis=1)
    return np.where(np.isfinite(largest), 0.0, largest)
