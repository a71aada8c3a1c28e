"""The contract of simulators."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe.model.data.matching import Matcher
from abcframe.model.data.outputs import as_data, fields_of
from abcframe.protocols import Array, Simulator
from abcframe.testing.contract import (
    FALSE_ALARM,
    check_random,
    check_repeatable,
    numbers,
    require,
    require_methods,
)

_LARGEST_BATCH = 50
_ENTRIES = 12


def check_simulator(
    simulator: Simulator,
    params: Mapping[str, Any],
    other: Mapping[str, Any],
    *,
    random: bool = True,
    draws: int = 400,
) -> None:
    """Check a simulator at `params`, and at the same with the values in `other`.

    `other` names the parameters that a study would fit, with values that give clearly different
    data. Pass `random=False` for a model without noise. A batched simulator is called for twice
    `draws` data sets, to compare its full batches with batches of one.
    """
    require_methods(simulator, "simulate")
    if not other:
        raise ValueError("Give a second value for at least one parameter in `other`.")
    batch = getattr(simulator, "batch", None)
    require(
        batch is None or (type(batch) is int and batch >= 1),
        f"The simulator's batch is {batch!r}, not None or a positive int.",
    )
    first = _completed(simulator, params, other)
    calls = _Calls((first, first | dict(other)), tuple(other), batch)
    for point in calls.points:
        _check_limits(simulator, point)
    turns = [0, 1, 1][: batch or 3]
    check_repeatable(simulator, lambda s, rng: calls.draw(s, turns, rng), "The simulator")
    if random:
        check_random(lambda rng: calls.draw(simulator, turns, rng), "The simulator")
    rng = np.random.default_rng(0)
    for which in (0, 1) * 3:
        _check_data(simulator, calls.draw(simulator, [which], rng)[0])
    if batch and batch > 1:
        _check_batches(simulator, calls, min(batch, _LARGEST_BATCH), draws)


@dataclass(frozen=True)
class _Calls:
    """Calls a simulator as the sampler does, at either of two points."""

    points: tuple[dict[str, Any], dict[str, Any]]
    fitted: tuple[str, ...]
    batch: int | None

    def draw(self, simulator: Simulator, turns: Sequence[int], rng: Generator) -> list[Array]:
        if not self.batch:
            return [_data(simulator.simulate(dict(self.points[i]), rng)) for i in turns]
        arrays = {name: np.array([self.points[i][name] for i in turns]) for name in self.fitted}
        results = simulator.simulate(self.points[0] | arrays, rng)
        if (fields := fields_of(results)) and not isinstance(results, tuple):
            results = Matcher().batch(fields, len(turns))
        sized = isinstance(results, Sequence) or np.ndim(results) > 0
        require(
            sized and len(results) == len(turns),
            f"The simulator returned {len(results) if sized else 'no list of'} data sets for a "
            f"batch of {len(turns)}. Return one for each element.",
        )
        return [_data(result) for result in results]


def _data(result: Any) -> Array:
    if fields_of(result):
        return np.array(Matcher()(result))
    return as_data(numbers(result, "The simulator"))


def _completed(
    simulator: Simulator, params: Mapping[str, Any], other: Mapping[str, Any]
) -> dict[str, Any]:
    declared = getattr(simulator, "parameters", None)
    require(
        declared is None or isinstance(declared, Mapping),
        "The simulator's `parameters` must map each name to its default, or to None.",
    )
    for name in [*params, *other] if declared is not None else ():
        require(name in (declared or ()), f"The simulator's `parameters` does not list {name!r}.")
    values = dict.fromkeys(other) | dict(declared or {}) | dict(params)
    if lacking := [name for name, value in values.items() if value is None]:
        raise ValueError(f"Give a value for {', '.join(lacking)} in `params`.")
    return values


def _check_limits(simulator: Simulator, point: Mapping[str, Any]) -> None:
    for name, (low, high) in (getattr(simulator, "limits", None) or {}).items():
        require(name in point, f"The simulator's `limits` has {name!r}, which is no parameter.")
        require(
            low <= point[name] <= high,
            f"{name} = {point[name]} is outside the simulator's `limits`, {low} to {high}.",
        )


def _check_data(simulator: Simulator, data: Array) -> None:
    require(np.isfinite(data).all(), "The simulator returned values that are not finite.")
    columns = list(getattr(simulator, "columns", None) or ())
    ranges = getattr(simulator, "ranges", None) or {}
    for name in ranges:
        require(name in columns, f"The simulator's `ranges` has {name!r}, which `columns` lacks.")
    if not (columns and data.size):
        return
    table = data[:, None] if data.ndim == 1 else data
    require(
        table.shape[1:] == (len(columns),),
        f"The simulator names {len(columns)} `columns`, but returned shape {data.shape}.",
    )
    for name, (low, high) in ranges.items():
        values = table[:, columns.index(name)]
        require(
            low <= values.min() and values.max() <= high,
            f"The simulator returned {name} from {values.min():g} to {values.max():g}, beyond "
            f"its `ranges`, {low:g} to {high:g}.",
        )


def _check_batches(simulator: Simulator, calls: _Calls, size: int, draws: int) -> None:
    """Each element of a batch must be an independent draw at its own parameters."""
    rng = np.random.default_rng(1)
    turns = rng.permutation(np.arange(draws) % 2)
    together = [
        data
        for start in range(0, draws, size)
        for data in calls.draw(simulator, turns[start : start + size].tolist(), rng)
    ]
    alone = [calls.draw(simulator, [turn], rng)[0] for turn in turns]
    for data in together:
        _check_data(simulator, data)
    for which in (0, 1):
        batched, single = (
            [sets[i] for i in np.flatnonzero(turns == which)] for sets in (together, alone)
        )
        distinct = [len({data.tobytes() for data in sets}) for sets in (batched, single)]
        require(
            distinct[1] < len(single) or distinct[0] > 0.8 * len(batched),
            "Elements of a batch that have the same parameters get the same data. Draw new random "
            "numbers for each, into an array of its own.",
        )
        first, second = (np.array([_features(data) for data in sets]) for sets in (batched, single))
        # The two-sample Dvoretzky–Kiefer–Wolfowitz bound, shared between all comparisons.
        limit = np.sqrt(np.log(2 * np.e * first.shape[1] / FALSE_ALARM) / len(first))
        require(
            max(map(_cdf_gap, first.T, second.T)) <= limit,
            f"At {', '.join(f'{k} = {calls.points[which][k]}' for k in calls.fitted)}, the data "
            "sets of a mixed batch do not follow those of batches of one. Each must depend on "
            "its own element of the parameters alone.",
        )


def _features(data: Array) -> Array:
    """The size, the first entries, and the mean and standard deviation of the first columns."""
    features = np.zeros((4, _ENTRIES))
    features[0, 0] = data.size
    if data.size:
        columns = data.reshape(len(data), -1)[:, :_ENTRIES]
        parts = (data.ravel()[:_ENTRIES], columns.mean(axis=0), columns.std(axis=0))
        for row, part in enumerate(parts, 1):
            features[row, : len(part)] = part
    return features.ravel()


def _cdf_gap(first: Array, second: Array) -> float:
    """The largest difference between two empirical CDFs that rounding does not explain."""
    slack = 1e-6 * max(np.abs(first).max(), np.abs(second).max())
    first, second = np.sort(first), np.sort(second)
    leads = (
        (np.arange(1, len(a) + 1) - b.searchsorted(a + slack, "right")).max()
        for a, b in ((first, second), (second, first))
    )
    return float(max(leads)) / len(first)
