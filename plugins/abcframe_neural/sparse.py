"""Linear regression on as few features as will do, with an honest prediction for each row."""

import numpy as np

from abcframe import Array

_FOLDS = 10
_ITERATIONS = 12
_STRICTNESS = 3
"""A feature stays if it explains about this many times what a useless one does by chance."""


def sparse_regression(values: Array, targets: Array, apart: Array) -> tuple[Array, Array]:
    """Slopes (f, t), and each row's prediction (n, t) from the other folds.

    `values` (n, f) and `targets` (n, t) are centred. `apart` (n, k) are orthonormal columns that
    are fitted too, and left out of the predictions.
    """
    both = np.hstack([values, targets])
    both -= apart @ (apart.T @ both)
    products, size = both.T @ both, values.shape[1]
    slopes, predicted = np.zeros((size, targets.shape[1])), np.empty_like(targets)
    for fold in (slice(start, None, _FOLDS) for start in range(_FOLDS)):
        left_out = np.ascontiguousarray(both[fold])
        found = _relevant_slopes(products - left_out.T @ left_out, size, len(both) - len(left_out))
        predicted[fold] = values[fold] @ found
        slopes += found / _FOLDS
    return slopes, predicted


def _relevant_slopes(products: Array, size: int, rows: int) -> Array:
    """By automatic relevance determination (MacKay 1994; Tipping 2001).

    `products` are the sums of products of `size` features and then the targets. A slope's prior
    variance is its feature's `relevance` times its target's `spread`.
    """
    totals, kept = products.diagonal()[size:], np.arange(size)
    relevance, spread = np.ones(size), np.full(len(totals), 1 / size)
    noise = 0.3 * totals / rows + 1e-12
    slopes = np.zeros((size, len(totals)))
    for _ in range(_ITERATIONS):
        gram, moments = products[np.ix_(kept, kept)], products[kept, size:]
        scale = np.sqrt(relevance)[:, None]
        squares, axes = np.linalg.eigh(gram * scale * scale.T)
        squares = np.maximum(squares, 0)[:, None]
        gains = 1 / (squares + noise / spread)
        scaled = axes @ (gains * (axes.T @ (scale * moments)))
        slopes[:], found = 0, scale * scaled
        slopes[kept] = found
        # The share of each slope that the data decide, rather than its prior.
        decided = axes**2 @ (squares * gains) + 1e-300
        residual = totals - (found * (2 * moments - gram @ found)).sum(axis=0)
        noise = np.maximum(residual / np.maximum(rows - decided.sum(axis=0), 1), 1e-9)
        spread = (scaled**2).sum(axis=0) / decided.sum(axis=0) + 1e-12
        relevance = (found**2 / spread).sum(axis=1) / (_STRICTNESS * decided.sum(axis=1))
        if not (stay := decided.sum(axis=1) > 1e-3).any():
            break
        kept, relevance = kept[stay], relevance[stay]
    return slopes
