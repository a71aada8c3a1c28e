"""A small neural network that corrects the logits of a logistic regression."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from abcframe.density.logistic import Labels, log_chances, losses
from abcframe.protocols import Array

_WIDTH = 32
_BATCH = 256
_STEPS = (400, 2500)
_EPOCHS = 25
_CHECKS = 10
_RATE = 8e-3
_DECAY = 100.0
"""Of the weights, divided by the number of rows."""


@dataclass(frozen=True)
class Correction:
    """Two smooth hidden layers. The last column of each matrix is its bias."""

    layers: list[Any]

    def __call__(self, logits: Array, inputs: Array) -> Array:
        """`logits` (k, n), corrected in the light of `inputs` (n, p)."""
        base, x = _prepared(logits, inputs)
        corrected: Array = base + self._forward(x.T)[0].astype(float)
        return corrected

    @classmethod
    def trained(
        cls, logits: Array, inputs: Array, labels: Labels, counts: Array, rng: Generator
    ) -> "Correction":
        """By Adam, on each row `counts` times. Those that never count say when to stop."""
        base, x = _prepared(logits, inputs)
        shapes = [(_WIDTH, x.shape[1] + 1), (_WIDTH, _WIDTH + 1), (len(base), _WIDTH + 1)]
        cuts = np.cumsum([rows * columns for rows, columns in shapes])

        def viewed(flat: Any) -> Correction:
            return cls(list(map(np.reshape, np.split(flat, cuts[:-1]), shapes)))

        state, slope, mean, square = np.zeros((4, cuts[-1]), np.float32)
        network, slopes = viewed(state), viewed(slope)
        for layer in network.layers[:-1]:
            layer[:] = rng.normal(0, layer.shape[1] ** -0.5, layer.shape)
        held = np.flatnonzero(counts == 0)[:30_000]
        test = np.ascontiguousarray(x[held].T)

        def loss(weights: Any) -> float:
            return float(
                losses(base[:, held] + viewed(weights)._forward(test)[0], labels[held]).sum()
            )

        # Rows that are beyond doubt teach little: they are drawn seldom, and then weigh more.
        need = np.sqrt(np.clip(4 * (1 - np.exp(log_chances(base).max(axis=0))), 0.02, 1))
        size = float(counts @ need)
        steps = int(np.clip(_EPOCHS * size / _BATCH, *_STEPS))
        batches = rng.choice(len(x), (steps, _BATCH), p=counts * need / size)
        truth, average = np.eye(len(base), dtype=np.float32), state.copy()
        shares, single = (1 / need / _BATCH).astype(np.float32), base.astype(np.float32)
        best, least = state.copy(), loss(state)
        for step, rows in enumerate(batches, 1):
            change, trace = network._forward(x[rows].T)
            error = np.exp(log_chances(single[:, rows] + change)) - truth[:, labels[rows]]
            network._backward(error * shares[rows], trace, slopes)
            mean += 0.1 * (slope - mean)
            square += max(0.01, 1 / step) * (slope * slope + 1e-20 - square)
            rate = _RATE * min(step / 30, 1, 2.05 - 2 * step / steps)
            state -= rate * (mean / np.sqrt(square) + min(_DECAY / size, 1) * state)
            average += (state - average) / (1 + step / 10)
            if not step % (steps // _CHECKS) and (value := loss(average)) < least:
                best, least = average.copy(), value
        return viewed(best)

    def _forward(self, signal: Any) -> tuple[Any, list[tuple[Any, Any]]]:
        """The output, and each layer's input with that input's derivative."""
        trace: list[tuple[Any, Any]] = []
        derivative = None
        for layer in self.layers:
            if trace:  # a smooth rectifier that needs no exponential
                root = np.sqrt(signal * signal + 1)
                signal = (signal + root) / 2
                derivative = signal / root
            trace.append((signal, derivative))
            signal = layer[:, :-1] @ signal + layer[:, -1:]
        return signal, trace

    def _backward(self, error: Any, trace: list[tuple[Any, Any]], slopes: Self) -> None:
        for layer, slope, (below, derivative) in zip(
            self.layers[::-1], slopes.layers[::-1], trace[::-1], strict=True
        ):
            slope[:, :-1], slope[:, -1] = error @ below.T, error.sum(axis=1)
            if derivative is not None:
                error = layer[:, :-1].T @ error * derivative


def _prepared(logits: Array, inputs: Array) -> tuple[Array, Any]:
    """A regression is too sure far from its boundaries, so its large logits are drawn in."""
    logs = log_chances(logits)
    base = -15 * np.arcsinh(-logs / 15)
    odds = np.arcsinh((base - base.mean(axis=0)).T / 2)
    return base, np.hstack([odds, 3 * np.arcsinh(inputs / 3)]).astype(np.float32)
