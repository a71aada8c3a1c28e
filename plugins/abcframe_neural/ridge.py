"""Ridge regression, with an honest prediction for each of its own rows."""

import numpy as np

from abcframe import Array

_PENALTIES = np.logspace(-7, 1.5, 14)
_FOLDS = 10
_TRIAL_ROWS = 3000


def ridge(values: Array, targets: Array, passes: int = 1) -> tuple[Array, Array]:
    """Slopes (f, t), and each row's prediction (n, t) from the other folds.

    `values` (n, f) and `targets` (n, t) are centred. Each further pass scales the values by their
    slopes in the last, which silences the useless ones (Grandvalet 1998). The best pass is kept.
    """
    gram, moments = values.T @ values, values.T @ targets
    penalties: list[Array] = []
    slopes: list[Array] = []
    for _ in range(passes):
        scale = _relevance(slopes[-1]) if slopes else np.ones(len(gram))
        penalties.append(_best_penalties(values * scale, targets))
        slopes.append(_solved(gram, moments, scale, penalties[-1]))
    predicted = np.empty((passes, *targets.shape))
    for fold in (slice(start, None, _FOLDS) for start in range(_FOLDS)):
        left_out, scale = np.ascontiguousarray(values[fold]), np.ones(len(gram))
        others = gram - left_out.T @ left_out, moments - left_out.T @ targets[fold]
        for turn, penalty in enumerate(penalties):
            found = _solved(*others, scale, penalty)
            predicted[turn, fold], scale = left_out @ found, _relevance(found)
    best = np.log(((targets - predicted) ** 2).mean(axis=1) + 1e-300).sum(axis=1).argmin()
    return slopes[best], predicted[best]


def _relevance(slopes: Array) -> Array:
    squares = (slopes**2).mean(axis=1) + 1e-300
    scale: Array = np.sqrt(squares / squares.mean())
    return scale


def _solved(gram: Array, moments: Array, scale: Array, penalties: Array) -> Array:
    slopes, gram = np.empty_like(moments), gram * np.outer(scale, scale)
    for penalty in np.unique(penalties):
        alike = penalties == penalty
        right = scale[:, None] * moments[:, alike]
        slopes[:, alike] = np.linalg.solve(gram + penalty * np.eye(len(gram)), right)
    return scale[:, None] * slopes


def _best_penalties(values: Array, targets: Array) -> Array:
    """For each target, by the leave-one-out errors of the first rows."""
    penalties = len(values) * _PENALTIES
    squares, axes = np.linalg.eigh(values.T @ values)
    moments = axes.T @ (values.T @ targets)
    rotated, targets = values[:_TRIAL_ROWS] @ axes, targets[:_TRIAL_ROWS]
    gains = 1 / (np.maximum(squares, 0) + penalties[:, None])
    leverage = np.minimum(gains @ rotated.T**2 + 1 / len(values), 1 - 1e-9)
    losses = [
        (((targets - rotated @ (gain[:, None] * moments)) / (1 - own[:, None])) ** 2).sum(axis=0)
        for gain, own in zip(gains, leverage, strict=True)
    ]
    best: Array = penalties[np.argmin(losses, axis=0)]
    return best
