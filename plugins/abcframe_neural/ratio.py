"""A likelihood that is learned by telling which parameters of a batch produced each data set.

That gives the log likelihood up to a function of the data alone (Durkan et al. 2020), which is all
that a posterior needs. So nothing is spent on the shape of the noise, as a density must. The form
is an exponential family, η(θ)·T(x) - A(θ), whose terms at n points and n data sets give all n²
pairs in one matrix product. It starts as a linear model with normal noise.
"""

from dataclasses import dataclass
from typing import Any, Self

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
    Weights,
    arranged,
    maximise,
    padded_size,
    random_layer,
)
from abcframe_neural.trend import Trend

_EXTRA = 8
"""The statistics in T beyond one for each number of the data."""
_BATCH = 256
_TEST_BATCHES = 8


def _natural(weights: Weights, inputs: jax.Array) -> jax.Array:
    """η(θ), and -A(θ) below it."""
    first = jax.nn.silu(weights["first_normaliser"] @ inputs + weights["first_bias"])
    second = jax.nn.silu(weights["second"] @ first + weights["second_bias"])
    natural = weights["natural_start"] @ inputs + weights["natural_change"] @ second
    extra = weights["extra_natural_change"] @ jnp.concatenate([second, inputs])
    normaliser = ((weights["square_start"] @ inputs) ** 2).sum(axis=0) / 2
    normaliser += weights["linear_start"] @ inputs
    normaliser += weights["normaliser"] @ jnp.concatenate([first, second])
    return jnp.concatenate([natural, extra, -normaliser[None]])


def _statistics(weights: Weights, data: jax.Array) -> jax.Array:
    """T(x), and 1 below it."""
    hidden = jax.nn.silu(weights["data"] @ data + weights["data_bias"])
    own = data + weights["statistics_change"] @ hidden
    return jnp.concatenate([own, weights["extra_change"] @ hidden, jnp.ones_like(data[:1])])


def _log_chance(weights: Weights, inputs: jax.Array, data: jax.Array, used: Any) -> jax.Array:
    """Of each data set's own parameters, among those of the batch."""
    natural, statistics = _natural(weights, inputs), _statistics(weights, data)
    return (natural * statistics).sum(axis=0) - jax.nn.logsumexp(statistics.T @ natural, axis=1)


_terms = jax.jit(lambda weights, x, y: (_natural(weights, x), _statistics(weights, y)))
_OBJECTIVE = Objective(
    _log_chance, _BATCH, 0.0005, {"bias": 0, "start": 0, "normaliser": 2, "change": 100}
)


@dataclass(frozen=True)
class Ratio:
    """Log likelihoods, each up to a constant that depends on the data."""

    centre: Array
    scaling: Array
    """Whitens the data's noise, and leaves the data themselves near unit size."""
    weights: Weights

    @classmethod
    def fit(
        cls, inputs: Array, values: Array, held: NDArray[np.bool_], steps: int, rng: Generator
    ) -> Self:
        """Train on all rows but those `held` out, which tell when to stop."""
        trend, _ = Trend.fit(inputs[~held], values[~held], 1)
        centre, slopes = trend.coefficients[0], np.zeros((values.shape[1], inputs.shape[1]))
        if trend.degree:
            slopes = (trend.coefficients[1:] @ trend.whitening).T
        size = ((values[~held] - centre) @ trend.whitening).std()
        scaling = trend.whitening / size
        test = [each[held][: _TEST_BATCHES * _BATCH] for each in (inputs, values)]
        batches = np.array_split(np.arange(len(test[0])), -(-len(test[0]) // _BATCH))

        def quality(weights: Weights) -> float:
            ratio = cls(centre, scaling, weights)
            tables = (ratio.crossed(test[0][rows], test[1][rows]) for rows in batches)
            return float(np.mean(np.concatenate([_own_share(table) for table in tables])))

        data = (values[~held] - centre) @ scaling
        start = _initial(slopes, size, rng)
        found = maximise(_OBJECTIVE, start, inputs[~held], data, quality, steps, rng)
        return cls(centre, scaling, found)

    def __call__(self, inputs: Array, values: Array) -> Array:
        """Of one data set (1, s) at `inputs` (n, p)."""
        blocks = (inputs[at : at + BLOCK] for at in range(0, len(inputs), BLOCK))
        return np.concatenate([np.empty(0), *(self.crossed(block, values)[0] for block in blocks)])

    def crossed(self, inputs: Array, values: Array) -> Array:
        """Of each row of `values` at each row of `inputs`, of which there are up to `BLOCK`."""
        x, y, _ = arranged(inputs, (values - self.centre) @ self.scaling, BLOCK)
        natural, statistics = (np.asarray(each) for each in _terms(self.weights, x.T, y.T))
        table = statistics[:, : len(values)].T.astype(float) @ natural[:, : len(inputs)]
        return np.asarray(np.fmax(table, -1e30))


def _own_share(table: Array) -> Array:
    """The log share of each row's diagonal entry. One row far in the tails must not decide."""
    odds = np.clip(table - table.diagonal()[:, None], -30, 15)
    return np.asarray(-np.log(np.exp(odds.astype(np.float32)).sum(axis=1)), float)


def _initial(slopes: Array, size: float, rng: Generator) -> Weights:
    """For white noise about `slopes` (s, p) times the inputs, in data divided by `size`."""
    count, inputs = padded_size(len(slopes)), slopes.shape[1]
    padded = np.zeros((count, inputs))
    padded[: len(slopes)] = slopes
    weights = {
        "first_normaliser": random_layer(WIDTH, inputs, rng),
        "first_bias": rng.normal(0, 0.5, (WIDTH, 1)),
        "second": random_layer(WIDTH, WIDTH, rng),
        "second_bias": np.zeros((WIDTH, 1)),
        "natural_start": size * padded,
        "natural_change": np.zeros((count, WIDTH)),
        "extra_natural_change": np.zeros((_EXTRA, WIDTH + inputs)),
        "square_start": padded,
        "linear_start": np.zeros(inputs),
        "normaliser": np.zeros(2 * WIDTH),
        "data": random_layer(WIDTH, count, rng) * np.sqrt(count / len(slopes)),
        "data_bias": rng.normal(0, 0.5, (WIDTH, 1)),
        "statistics_change": np.zeros((count, WIDTH)),
        "extra_change": random_layer(_EXTRA, WIDTH, rng),
    }
    return {name: np.float32(value) for name, value in weights.items()}
