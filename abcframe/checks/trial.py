"""Single draws outside a run: to check a set-up, or to replay a failure."""

import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from abcframe.errors import spelt_out
from abcframe.model.data.agreement import layout_warnings
from abcframe.model.forward import Model
from abcframe.model.parameters.candidates import from_prior
from abcframe.model.streams import draw_stream
from abcframe.protocols import Array
from abcframe.runner.study import Study
from abcframe.sampler.criterion import per_component

_CHEAP_SECONDS = 0.5
_REPEATED_SECONDS = 10.0
_COMPILERS = ("jax", "numba", "pytensor", "tensorflow", "torch", "juliacall")
_TIMED_DRAWS = 256


@dataclass(frozen=True)
class Trial:
    params: dict[str, Any]
    shape: tuple[int, ...]
    summary_size: int
    distance: list[float]
    warnings: list[str]
    seconds: float
    """The cost of one draw, distance included and compilation not."""


def try_once(study: Study, observed: Array) -> Trial:
    """Make the first draw from the prior. A cheap batched simulator is timed on a batch too."""
    inference = study.inference
    target = inference.target(observed)
    points = from_prior(inference.space, study.seed, _TIMED_DRAWS)
    params = inference.forward.fitted(points[:1])[0]
    shown = spelt_out(params)
    call = partial(_timed, target.model, points, study.seed, inference.execution.timeout)
    data, distance, seconds = study.inference.guarded(call, f"The simulation at {shown}")
    if study.models:  # the other simulators must work too
        for first in np.unique(points[:, 0], return_index=True)[1]:
            if first:
                other = inference.forward.fitted(points[[first]])[0]
                again = partial(_replayed, target.model, other, (study.seed, 0, int(first)))
                inference.guarded(again, f"The simulation at {spelt_out(other)}")
    if np.isfinite(distance).any():
        for threshold in study.thresholds or ():
            per_component(threshold, len(distance), "[sampler] thresholds")
        if study.sampler:
            per_component(study.sampler.quantile, len(distance), "[sampler] quantile")
        per_component(inference.stop.threshold or 0, len(distance), "[stop] threshold")
    warnings = layout_warnings(data, target.model.data)
    return Trial(params, data.shape, target.summary.size, distance, warnings, seconds)


def _timed(
    model: Model, points: Array, seed: int, timeout: float | None
) -> tuple[Array, list[float], float]:
    """A first call may compile or load something, so a second is timed if that is affordable."""
    forward, began = model.forward, perf_counter()
    fitted = forward.fitted(points[:2])

    def single(index: int) -> tuple[Array, list[float]]:
        data = forward.simulate(fitted[index], draw_stream(seed, 0, index))
        return data, np.atleast_1d(model.measure(data)[0]).tolist()

    def batch() -> None:
        results = forward.simulate_batch(points[: forward.batch], draw_stream(seed, 0, 0))
        if not (isinstance(results, np.ndarray) and model.measure_stack(results)):
            for result in results:
                model.measure(result)

    def again(call: Callable[[], object], first: float) -> float:
        compiles = any(name in sys.modules for name in _COMPILERS)
        if (compiles or first < _REPEATED_SECONDS) and perf_counter() - began < (
            timeout or inf
        ) / 4:
            with suppress(Exception):  # a run says which draws fail
                return _duration(call)
        return first

    data, distance = single(0)
    # At other values, since a simulator may remember its work for the last ones.
    seconds = again(partial(single, 1), perf_counter() - began)
    if seconds < _CHEAP_SECONDS and forward.batch:
        seconds = again(batch, _duration(batch)) / len(points[: forward.batch])
    return data, distance, seconds


def _duration(call: Callable[[], object]) -> float:
    began = perf_counter()
    call()
    return perf_counter() - began


def replay(
    study: Study, values: Mapping[str, Any], generation: int, index: int
) -> tuple[Array, list[float]]:
    """The data and the distance of one draw of a run, made with its own random numbers."""
    observed = study.observe()
    model = study.matching(observed).inference.target(observed.data).model
    call = partial(_replayed, model, values, (study.seed, generation, index))
    result: tuple[Array, list[float]] = study.inference.guarded(call, f"Draw {generation}:{index}")
    return result


def _replayed(
    model: Model, values: Mapping[str, Any], key: tuple[int, int, int]
) -> tuple[Array, list[float]]:
    data = model.forward.simulate(values, draw_stream(*key))
    return data, np.atleast_1d(model.measure(deepcopy(data))[0]).tolist()
