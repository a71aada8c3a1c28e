"""Gradient descent with early stopping, for every kind of network.

Every array that reaches JAX has one of a few fixed shapes, because each new shape is compiled.
Inside, the batch is the last axis, along which the processor's vector instructions then run.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, TypeAlias

import jax
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from numpy.random import Generator

from abcframe import Array

Weights: TypeAlias = dict[str, Any]
Score: TypeAlias = Callable[[Weights, jax.Array, jax.Array, jax.Array], jax.Array]
"""From weights, inputs (p, n), targets (s, n) and the targets in use (s, 1) to log likelihoods."""
Layout: TypeAlias = tuple[tuple[str, tuple[int, ...]], ...]
"""The names and shapes of weights that lie one after another in a vector."""

WIDTH = 48
"""Of a hidden layer."""
BLOCK = 512
"""Rows evaluated in one call."""
_SIZES = (6, 10, 20, 44, 64)
MOST_TARGETS = _SIZES[-1]
_STEPS = 25
"""Training steps in one call."""
_RATE = 5e-3
_PRECISION = 20.0
_PATIENCE = 150
_CLIP, _ADAM = optax.clip_by_global_norm(5.0), optax.scale_by_adam(b2=0.99)


@dataclass(frozen=True)
class Objective:
    """What to maximise, and how."""

    score: Score
    batch: int
    gain: float
    """Training ends once it takes long to add this much to the held-out mean score."""
    precisions: Mapping[str, float]
    """Of each weight's normal prior, by the end of its name, where that is not `_PRECISION`."""

    def precision(self, name: str) -> float:
        return next((p for end, p in self.precisions.items() if name.endswith(end)), _PRECISION)


def maximise(
    objective: Objective,
    weights: Weights,
    inputs: Array,
    targets: Array,
    quality: Callable[[Weights], float],
    steps: int,
    rng: Generator,
) -> Weights:
    """The weights of the highest `quality` that up to `steps` steps on these rows pass through."""
    x, y, used = arranged(inputs, targets, len(inputs))
    layout = tuple((name, weights[name].shape) for name in sorted(weights))
    decays = {name: np.float32(objective.precision(name) / len(x)) for name in weights}
    flat = np.concatenate([np.ravel(weights[name]) for name, _ in layout])
    state = flat, flat, optax.ScaleByAdamState(np.int32(0), 0 * flat, 0 * flat)
    best, found_at = weights, 0
    record = mark = quality(weights)
    for done in range(_STEPS, steps + 1, _STEPS):
        chosen = rng.integers(len(x), size=(_STEPS, objective.batch))
        batches = x[chosen].swapaxes(1, 2), y[chosen].swapaxes(1, 2)
        rate = _RATE * min(1, 2.1 - 2 * done / steps)
        settings = np.array([rate, 5 + done / 8], np.float32)
        state = _descend(objective.score, layout, state, batches, used, settings, decays)
        if done > 150 and done % ((2 if done < 500 else 4) * _STEPS):
            continue
        trial = jax.device_put(_named(np.asarray(state[1]), layout))
        if (value := quality(trial)) > record:
            best, record = trial, value
        if value > mark + objective.gain:
            mark, found_at = value, done
        elif done - found_at >= max(_PATIENCE, found_at / 3, 3 * len(x) / objective.batch):
            break
    placed: Weights = jax.device_put(best)
    return placed


@partial(jax.jit, static_argnums=(0, 1))
def _descend(
    score: Score, layout: Layout, state: Any, batches: Any, used: Any, settings: Any, decays: Any
) -> Any:
    """`_STEPS` steps of Adam. `state` has the weights, their running mean and Adam's moments.

    Each is one vector, since every operation on every array is compiled by itself.
    """
    rate, memory = settings

    def step(state: Any, batch: Any) -> tuple[Any, None]:
        flat, mean, moments = state
        weights = _named(flat, layout)
        slope = jax.grad(lambda weights: -score(weights, batch[0], batch[1], used).mean())(weights)
        slope = {name: slope[name] + decays[name] * weights[name] for name in slope}
        slope = _CLIP.update(slope, optax.EmptyState())[0]
        change, moments = _ADAM.update(ravel_pytree(slope)[0], moments)
        flat -= rate * change
        return (flat, optax.incremental_update(flat, mean, 1 / memory), moments), None

    return jax.lax.scan(step, state, batches)[0]


def _named(flat: Any, layout: Layout) -> Weights:
    ends = np.cumsum([prod(shape) for _, shape in layout])
    return {
        name: flat[end - prod(shape) : end].reshape(shape)
        for (name, shape), end in zip(layout, ends, strict=True)
    }


def padded_size(targets: int) -> int:
    return next(size for size in _SIZES if size >= targets)


def arranged(inputs: Array, targets: Array, rows: int) -> tuple[Any, Any, Any]:
    """Both in single precision and padded with zeros, and which targets are real."""
    count, size = targets.shape
    x = np.zeros((rows, inputs.shape[1]), np.float32)
    y = np.zeros((rows, padded_size(size)), np.float32)
    x[: len(inputs)], y[:count, :size] = inputs, np.clip(targets, -1e6, 1e6)
    return x, y, (np.arange(y.shape[1]) < size).astype(np.float32)[:, None]


def random_layer(rows: int, columns: int, rng: Generator) -> Array:
    return rng.normal(0, columns**-0.5, (rows, columns))
