"""The networks and their training: all that uses JAX.

Every array that reaches JAX has one of a few fixed shapes, because each new shape is compiled.
Inside, the batch is the last axis, along which the processor's vector instructions then run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from abcframe import Array

Weights: TypeAlias = dict[str, Any]
Score: TypeAlias = Callable[[Weights, jax.Array, jax.Array, jax.Array], jax.Array]
"""From weights, inputs (p, n), targets (s, n) and the targets in use (s, 1) to log likelihoods."""

_WIDTH = 48
_COMPONENTS = 4
_SHEARS = 4
_BATCH = 128
_STEPS = 25
"""Training steps between two looks at the held-out rows."""
_BLOCK = 512
"""Rows evaluated in one call."""
_SIZES = (6, 10, 20, 44, 64)
MOST_TARGETS = _SIZES[-1]
_RATE = 5e-3
_DECAY = 20
"""The precision of the normal prior on each weight."""
_PATIENCE = 150
_GAIN = 0.002
"""Training ends once it takes long to add this much to the mean log likelihood."""
_ADAM = optax.chain(optax.clip_by_global_norm(5.0), optax.scale_by_adam(b2=0.99))


def _trunk(weights: Weights, inputs: jax.Array) -> jax.Array:
    first = jax.nn.silu(weights["first"] @ inputs + weights["first_bias"])
    second = jax.nn.silu(weights["second"] @ first + weights["second_bias"])
    return jnp.concatenate([second, inputs])


def _log_density(
    weights: Weights, inputs: jax.Array, targets: jax.Array, used: jax.Array
) -> jax.Array:
    """A shift, scale and shear that depend on the inputs, then an autoregressive normal mixture.

    The first part alone is any normal distribution, so the mixture (Uria et al. 2013, with the
    masks of Germain et al. 2015) has only the departures from one to learn.
    """
    size = len(targets)
    head = weights["head"] @ _trunk(weights, inputs) + weights["head_bias"]
    shift, log_scale, gates, context = jnp.split(head, [size, 2 * size, 2 * size + _SHEARS])
    log_scale = 8 * jnp.tanh(log_scale / 8)
    scaled = (targets - shift) * jnp.exp(-log_scale) * used
    lower = np.tile(np.tri(size, k=-1, dtype=np.float32), (_SHEARS, 1))
    shears = ((weights["shear"] * lower) @ scaled).reshape(_SHEARS, size, -1)
    white = scaled + sum(gates[k] * shears[k] for k in range(_SHEARS))

    # A hidden unit sees the targets before its degree, and speaks of those from there on.
    degree = jnp.floor((jnp.arange(_WIDTH, dtype=used.dtype) + 0.5) * used.sum() / _WIDTH)
    sees = (jnp.arange(size) < degree[:, None]).astype(used.dtype)
    bounded = white * jax.lax.rsqrt(1 + white**2 / 16)
    hidden = jax.nn.silu((weights["masked"] * sees) @ bounded + context)
    speaks = jnp.tile(1 - sees.T, (3 * _COMPONENTS, 1))
    mixture = (weights["mixture"] * speaks) @ hidden + weights["mixture_bias"]
    logits, means, log_widths = mixture.reshape(3, _COMPONENTS, size, -1)
    logits, log_widths = jnp.clip(logits, -15, 15), jnp.clip(log_widths, -5, 5)
    terms = logits - log_widths - ((white - means) * jnp.exp(-log_widths)) ** 2 / 2
    top = jax.lax.stop_gradient(terms.max(axis=0))
    each = top + jnp.log(sum(jnp.exp(terms - top)) / sum(jnp.exp(logits))) - log_scale
    return jnp.sum(each * used, axis=0)


def _log_chance(
    weights: Weights, inputs: jax.Array, targets: jax.Array, used: jax.Array
) -> jax.Array:
    """The log probability of the first target, which is 1 or -1."""
    logit = weights["head"] @ _trunk(weights, inputs) + weights["head_bias"]
    return jax.nn.log_sigmoid(4 * logit[0] * targets[0])


@partial(jax.jit, static_argnums=0)
def _evaluate(score: Score, weights: Weights, *batch: jax.Array) -> jax.Array:
    return score(weights, *batch)


@partial(jax.jit, static_argnums=0)
def _descend(score: Score, state: Any, batches: Any, used: Any, settings: Any) -> Any:
    """`_STEPS` steps of Adam. `state` has the weights, their running mean and Adam's moments."""
    rate, memory, decay = settings

    def step(state: Any, batch: Any) -> tuple[Any, None]:
        weights, mean, moments = state
        slope = jax.grad(lambda weights: -score(weights, batch[0], batch[1], used).mean())(weights)
        for name in slope:
            slope[name] += 0 if name.endswith("bias") else decay * weights[name]
        change, moments = _ADAM.update(slope, moments)
        weights = jax.tree.map(lambda old, new: old - rate * new, weights, change)
        return (weights, optax.incremental_update(weights, mean, 1 / memory), moments), None

    return jax.lax.scan(step, state, batches)[0]


_start = jax.jit(lambda weights: (weights, weights, _ADAM.init(weights)))


@dataclass(frozen=True)
class Network:
    """A distribution of targets (n, s) given inputs (n, p)."""

    score: Score
    weights: Weights

    @classmethod
    def density(cls, inputs: int, targets: int, rng: Generator) -> "Network":
        """Untrained, it is nearly the standard normal distribution."""
        size = _padded_size(targets)
        weights = _initial(inputs, 2 * size + _SHEARS + _WIDTH, rng)
        weights["head"][2 * size :] = _random(_SHEARS + _WIDTH, _WIDTH + inputs, rng) / 2
        weights["head_bias"][2 * size] = 1
        bias = np.zeros((3, _COMPONENTS, size))
        bias[1] = np.array([0, -0.3, 0.3, 0])[:, None]
        bias[2] = np.array([-0.2, -0.08, -0.08, 0.15])[:, None]
        weights |= {
            "shear": np.zeros((_SHEARS * size, size)),
            "masked": _random(_WIDTH, size, rng),
            "mixture": np.zeros((bias.size, _WIDTH)),
            "mixture_bias": bias.reshape(-1, 1),
        }
        return cls(_log_density, jax.tree.map(np.float32, weights))

    @classmethod
    def classifier(cls, inputs: int, share: float, rng: Generator) -> "Network":
        """Untrained, it gives the target 1 the probability `share`, and -1 the rest."""
        weights = _initial(inputs, 1, rng)
        weights["head_bias"] += np.log(share / (1 - share)) / 4
        return cls(_log_chance, jax.tree.map(np.float32, weights))

    def __call__(self, inputs: Array, targets: Array) -> Array:
        """The log likelihood of each row, up to one constant."""
        rows = -(-len(inputs) // _BLOCK) * _BLOCK
        x, y, used = _arranged(inputs, targets, rows)
        blocks = [
            _evaluate(self.score, self.weights, x[at : at + _BLOCK].T, y[at : at + _BLOCK].T, used)
            for at in range(0, rows, _BLOCK)
        ]
        found = np.concatenate([np.empty(0), *blocks])[: len(inputs)]
        return np.asarray(np.fmax(found, -1e30))

    def trained(
        self, inputs: Array, targets: Array, held_out: Any, steps: int, rng: Generator
    ) -> "Network":
        """The network that does best on the rows `held_out`, in up to `steps` steps on the rest."""
        x, y, used = _arranged(inputs, targets, len(inputs))
        rows = np.delete(np.arange(len(x)), held_out)
        test = inputs[held_out[: 4 * _BLOCK]], targets[held_out[: 4 * _BLOCK]]

        def quality(network: Network) -> float:
            # One row far in the tails must not decide.
            scores = network(*test)
            return float(np.maximum(scores, np.median(scores) - 20 - len(used)).mean())

        state = _start(self.weights)
        best, found_at = self, 0
        record = mark = quality(self)
        for done in range(_STEPS, steps + 1, _STEPS):
            chosen = rng.choice(rows, (_STEPS, _BATCH))
            batches = x[chosen].swapaxes(1, 2), y[chosen].swapaxes(1, 2)
            rate = _RATE * min(1, 2.1 - 2 * done / steps)
            settings = np.array([rate, 5 + done / 8, _DECAY / len(rows)], np.float32)
            state = _descend(self.score, state, batches, used, settings)
            if done > 150 and done % ((2 if done < 500 else 4) * _STEPS):
                continue
            network = Network(self.score, state[1])
            if (value := quality(network)) > record:
                best, record = network, value
            if value > mark + _GAIN:
                mark, found_at = value, done
            elif done - found_at >= max(_PATIENCE, found_at / 3, 3 * len(rows) / _BATCH):
                break
        return Network(self.score, jax.device_put(best.weights))


def _padded_size(targets: int) -> int:
    return next(size for size in _SIZES if size >= targets)


def _arranged(inputs: Array, targets: Array, rows: int) -> tuple[Any, Any, Any]:
    """Both in single precision and padded with zeros, and which targets are real."""
    count, size = targets.shape
    x = np.zeros((rows, inputs.shape[1]), np.float32)
    y = np.zeros((rows, _padded_size(size)), np.float32)
    x[:count], y[:count, :size] = inputs, np.clip(targets, -1e6, 1e6)
    return x, y, (np.arange(y.shape[1]) < size).astype(np.float32)[:, None]


def _random(rows: int, columns: int, rng: Generator) -> Array:
    return rng.normal(0, columns**-0.5, (rows, columns))


def _initial(inputs: int, outputs: int, rng: Generator) -> Weights:
    return {
        "first": _random(_WIDTH, inputs, rng),
        "first_bias": rng.normal(0, 0.5, (_WIDTH, 1)),
        "second": _random(_WIDTH, _WIDTH, rng),
        "second_bias": np.zeros((_WIDTH, 1)),
        "head": np.zeros((outputs, _WIDTH + inputs)),
        "head_bias": np.zeros((outputs, 1)),
    }
