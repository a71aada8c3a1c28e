"""Multinomial logistic regression with a ridge penalty, by Newton's method."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols import Array

Labels: TypeAlias = NDArray[np.intp]

_CURVATURE_ROWS = 4000
_MOST_STEPS = 30


def log_chances(logits: Array) -> Array:
    """`logits` (k, n), shifted so that each column's exponentials sum to 1."""
    shifted: Array = logits - logits.max(axis=0)
    shifted -= np.log(np.exp(shifted).sum(axis=0))
    return shifted


def losses(logits: Array, labels: Labels) -> Array:
    """Minus the log probability of each of n `labels`."""
    return -log_chances(logits)[labels, np.arange(len(labels))]


def fit(x: Array, labels: Labels, weights: Array, penalties: Array, start: Array) -> Array:
    """Slopes (k, p), such that `slopes @ x.T` are the logits of the rows of `x` (n, p).

    `penalties` (p,) are the precisions of normal priors on them. The first class keeps its `start`.
    """
    classes, size = start.shape
    truth = np.eye(classes)[labels].T

    def judged(slopes: Array) -> tuple[float, Array]:
        logs = log_chances(slopes @ x.T)
        centred = slopes - slopes.mean(axis=0)
        return float((centred**2 @ penalties).sum() / 2 - ((logs * truth) @ weights).sum()), logs

    slopes, (value, logs) = start, judged(start)
    prior = np.kron(np.eye(classes - 1) - 1 / classes, np.diag(penalties))
    for _ in range(_MOST_STEPS):
        chances = np.exp(logs)
        slope = ((chances - truth) * weights) @ x + (slopes - slopes.mean(axis=0)) * penalties
        step = np.zeros_like(slopes)
        curvature = _curvature(x, chances, weights) + prior
        step[1:] = np.linalg.solve(curvature, slope[1:].ravel()).reshape(-1, size)
        for length in 0.5 ** np.arange(12):
            if (tried := judged(slopes - length * step))[0] < value:
                break
        else:
            break
        slopes, gain, (value, logs) = slopes - length * step, value - tried[0], tried
        if gain < 0.05:
            break
    return slopes


def _curvature(x: Array, chances: Array, weights: Array) -> Array:
    """The Hessian without the first class, from a sample that favours the doubtful rows."""
    doubt = weights * (1 - chances.max(axis=0) + 1e-4)
    odds = np.minimum(doubt * max(_CURVATURE_ROWS, 20 * x.shape[1]) / doubt.sum(), 1)
    rows = np.flatnonzero(np.diff(np.floor(np.cumsum(odds) + 0.5), prepend=0))
    x, chances, weights = x[rows], chances[1:, rows], weights[rows] / odds[rows]
    count, size = len(chances), x.shape[1]
    spread = (chances.T[:, :, None] * (x * np.sqrt(weights)[:, None])[:, None]).reshape(len(x), -1)
    hessian: Array = -spread.T @ spread
    for k in range(count):
        block = slice(k * size, (k + 1) * size)
        hessian[block, block] += (x.T * (weights * chances[k])) @ x
    return hessian
