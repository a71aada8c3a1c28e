"""Networks for the density of the data, and for the chance of a usable simulation."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array
from abcframe_neural.training import (
    BLOCK,
    WIDTH,
    Objective,
    Score,
    Weights,
    arranged,
    maximise,
    padded_size,
    random_layer,
)

_COMPONENTS = 4
_SHEARS = 4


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
    degree = jnp.floor((jnp.arange(WIDTH, dtype=used.dtype) + 0.5) * used.sum() / WIDTH)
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


@dataclass(frozen=True)
class Network:
    """A distribution of targets (n, s) given inputs (n, p)."""

    score: Score
    weights: Weights

    @classmethod
    def density(cls, inputs: int, targets: int, rng: Generator) -> "Network":
        """Untrained, it is nearly the standard normal distribution."""
        size = padded_size(targets)
        weights = _initial(inputs, 2 * size + _SHEARS + WIDTH, rng)
        weights["head"][2 * size :] = random_layer(_SHEARS + WIDTH, WIDTH + inputs, rng) / 2
        weights["head_bias"][2 * size] = 1
        bias = np.zeros((3, _COMPONENTS, size))
        bias[1] = np.array([0, -0.3, 0.3, 0])[:, None]
        bias[2] = np.array([-0.2, -0.08, -0.08, 0.15])[:, None]
        weights |= {
            "shear": np.zeros((_SHEARS * size, size)),
            "masked": random_layer(WIDTH, size, rng),
            "mixture": np.zeros((bias.size, WIDTH)),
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
        rows = -(-len(inputs) // BLOCK) * BLOCK
        x, y, used = arranged(inputs, targets, rows)
        blocks = [
            _evaluate(self.score, self.weights, x[at : at + BLOCK].T, y[at : at + BLOCK].T, used)
            for at in range(0, rows, BLOCK)
        ]
        found = np.concatenate([np.empty(0), *blocks])[: len(inputs)]
        return np.asarray(np.fmax(found, -1e30))

    def trained(
        self, inputs: Array, targets: Array, held: NDArray[np.bool_], steps: int, rng: Generator
    ) -> "Network":
        """The network that does best on the rows `held` out, in up to `steps` steps on the rest."""
        test = inputs[held][: 4 * BLOCK], targets[held][: 4 * BLOCK]
        reach = 20 + padded_size(targets.shape[1])

        def quality(weights: Weights) -> float:
            # One row far in the tails must not decide.
            scores = Network(self.score, weights)(*test)
            return float(np.maximum(scores, np.median(scores) - reach).mean())

        objective = Objective(self.score, batch=128, gain=0.002, precisions={"bias": 0})
        rows = inputs[~held], targets[~held]
        return Network(self.score, maximise(objective, self.weights, *rows, quality, steps, rng))


def _initial(inputs: int, outputs: int, rng: Generator) -> Weights:
    return {
        "first": random_layer(WIDTH, inputs, rng),
        "first_bias": rng.normal(0, 0.5, (WIDTH, 1)),
        "second": random_layer(WIDTH, WIDTH, rng),
        "second_bias": np.zeros((WIDTH, 1)),
        "head": np.zeros((outputs, WIDTH + inputs)),
        "head_bias": np.zeros((outputs, 1)),
    }
