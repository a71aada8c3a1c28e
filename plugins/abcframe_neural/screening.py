"""Which columns of the data say anything of the parameters."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, ndtri
from scipy.stats import rankdata

from abcframe import Array
from abcframe_neural.trend import polynomial_basis

_ROWS = 4000
_MOST_PAIRED = 300
_FALSE_ALARMS = 0.1
"""The number of useless columns that each test is expected to let through."""


def informative(inputs: Array, values: Array) -> NDArray[np.bool_]:
    """The columns of `values` (n, s) whose level, spread or correlations follow `inputs` (n, p).

    Those that are correlated with such a column count too, since they reveal its noise.
    """
    inputs, values = inputs[:_ROWS], values[:_ROWS]
    rows, size = values.shape
    level = _standard(ndtri(rankdata(values, axis=0) / (rows + 1)))
    spread = _standard(np.abs(level))
    basis = polynomial_basis(inputs, 2)[0][1:]
    found = np.zeros(size, bool)
    for block in basis:
        limit = chdtri(max(block.shape[1], 1), _FALSE_ALARMS / (4 * size))
        for scores in level, spread:
            found |= ((block.T @ scores) ** 2).sum(axis=0) > limit
    if found.all() or size > _MOST_PAIRED:
        return found
    limit = chdtri(1, _FALSE_ALARMS / (size**2 * inputs.shape[1]))
    for column in basis[0].T:
        weighted = level * column[:, None]
        clear = (weighted.T @ level) ** 2 > limit * ((weighted**2).T @ level**2)
        found |= (clear & ~np.eye(size, dtype=bool)).any(axis=0)
    linked = (level[:, found].T @ level) ** 2 / rows > chdtri(1, _FALSE_ALARMS / size**2)
    found |= linked.any(axis=0)
    return found


def independent(values: Array) -> NDArray[np.bool_]:
    """The columns that are neither constant nor a linear function of earlier ones."""
    # Rows are scaled down where they are extreme, which keeps every linear relation.
    low, median, high = np.quantile(values[:_ROWS], [0.1, 0.5, 0.9], axis=0)
    spread = np.where(high > low, high - low, np.ptp(values, axis=0) + 1e-300)
    scaled = np.column_stack([np.ones(len(values)), (values - median) / spread])
    scaled /= np.abs(scaled).max(axis=1, keepdims=True)
    scaled /= np.sqrt((scaled**2).mean(axis=0)) + 1e-300
    gram = scaled.T @ scaled / len(scaled)
    kept = np.zeros(len(gram), bool)
    for j in range(len(gram)):
        if gram[j, j] > 1e-11:
            kept[j] = True
            gram -= np.outer(gram[j], gram[j] / gram[j, j])
    return kept[1:]


def _standard(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    std = centred.std(axis=0)
    result: Array = centred / np.where(std > 1e-12, std, np.inf)
    return result
