"""A small neural network for regression, trained in seconds on one core."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array

Single = NDArray[np.float32]

_HIDDEN = (96, 96, 96)
_BATCH = 128
_MOST_STEPS = 6000
_MOST_EPOCHS = 120
_RATE = 4e-3
_DECAY = 0.05
_MOMENTS = (0.9, 0.99)


@dataclass(frozen=True)
class Network:
    """Rectified layers. The last row of each matrix is its bias."""

    layers: list[Single]

    def __call__(self, inputs: Array) -> Array:
        return self._activations(_compressed(inputs))[-1].astype(float)

    def _activations(self, inputs: Single) -> list[Single]:
        activations = [inputs]
        for layer in self.layers:
            signal = activations[-1] @ layer[:-1]
            signal += layer[-1]
            activations.append(signal if layer is self.layers[-1] else np.maximum(signal, 0))
        return activations

    def gradient(self, inputs: Single, targets: Single, gradients: list[Single]) -> None:
        """Write the gradient of half the mean squared error into `gradients`."""
        *activations, outputs = self._activations(inputs)
        error = (outputs - targets) / len(inputs)
        for layer, below, gradient in zip(
            self.layers[::-1], activations[::-1], gradients[::-1], strict=True
        ):
            np.matmul(below.T, error, out=gradient[:-1])
            gradient[-1] = error.sum(axis=0)
            if below is not inputs:
                error = error @ layer[:-1].T * (below > 0)


def train(inputs: Array, targets: Array, held: tuple[Array, Array], rng: Generator) -> Network:
    """Least squares by AdamW. Returns the epoch that did best on the `held` inputs and targets."""
    shapes = [(a + 1, b) for a, b in pairwise([inputs.shape[1], *_HIDDEN, targets.shape[1]])]
    drawn = [rng.normal(0, np.sqrt(1 / rows), rows * columns) for rows, columns in shapes]
    state = np.concatenate(drawn).astype(np.float32)
    gradient, mean, square = (np.zeros_like(state) for _ in range(3))
    network, gradients = Network(_views(state, shapes)), _views(gradient, shapes)
    x, y = _compressed(inputs), targets.astype(np.float32)
    batches = max(len(x) // _BATCH, 1)
    epochs = min(_MOST_STEPS // batches + 1, _MOST_EPOCHS)
    best, least = state.copy(), np.inf
    for epoch in range(epochs):
        for step, rows in enumerate(np.array_split(rng.permutation(len(x)), batches)):
            network.gradient(x[rows], y[rows], gradients)
            gradient += 1e-15  # the moments of a dead unit would sink among the slow denormals
            mean += (1 - _MOMENTS[0]) * (gradient - mean)
            square += (1 - _MOMENTS[1]) * (gradient * gradient - square)
            done = (epoch * batches + step + 1) / (epochs * batches)
            rate = _RATE * min(20 * done, 1 - done)
            state -= rate * (mean / (np.sqrt(square) + 1e-8) + _DECAY * state)
        if (error := float(np.mean((network(held[0]) - held[1]) ** 2))) < least:
            best, least = state.copy(), error
    return Network(_views(best, shapes))


def _compressed(inputs: Array) -> Single:
    """Linear near 0 and logarithmic far out, so that heavy tails do not dominate."""
    compressed: Single = np.arcsinh(inputs).astype(np.float32)
    return compressed


def _views(flat: Single, shapes: list[tuple[int, int]]) -> list[Single]:
    pieces = np.split(flat, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
