"""Calibration of the joint posterior, by the ranks of functions of several parameters.

If a posterior is right, the truth has a uniform rank in any function of the parameters and the
data (Modrák et al. 2023). The ranks of single parameters cannot see a wrong correlation.
"""

from collections.abc import Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe.analysis.ranks import assess, ranks
from abcframe.protocols import Array

_MOST_PAIRS = 1000


def _pairs(dimension: int) -> list[tuple[int, int]]:
    """Neighbours first, in case there are too many."""
    every = sorted(combinations(range(dimension), 2), key=lambda pair: pair[1] - pair[0])
    return list(islice(every, _MOST_PAIRS))


def joint_ranks(points: Array, weights: Array, truth: Array, rng: Generator) -> Array:
    """The truth's ranks in the Mahalanobis distance from the mean, and in each pair's product.

    Half of the particles give the mean and the covariance, and the truth is ranked among the
    others: particles lie nearer to their own mean than a new draw does.
    """
    if len(truth) < 2:
        return np.empty(0)
    order = rng.permutation(np.flatnonzero(weights))
    first, second = order[: (len(order) + 1) // 2], order[len(order) // 2 :]
    share = weights[first] / weights[first].sum()
    centred = np.vstack([points, truth]) - share @ points[first]
    spread = np.sqrt(share @ centred[first] ** 2)
    scores = centred / np.where(spread > 0, spread, 1)
    inverse = np.linalg.pinv((scores[first].T * share) @ scores[first], 1e-10, hermitian=True)
    scores, (i, j) = scores[[*second, -1]], np.transpose(_pairs(len(truth)))
    # Rounded, since equal values of discrete parameters must tie exactly.
    distances = np.einsum("ni,ij,nj->n", scores, inverse, scores).round(9)
    values = np.column_stack([distances, scores[:, i] * scores[:, j]])
    return ranks(values[:-1], weights[second] / weights[second].sum(), values[-1], rng)


def assess_jointly(found: Array, names: Sequence[str]) -> dict[str, Any]:
    """The verdict on the `joint_ranks` of all test data sets, shape (data sets, tests)."""
    labels = ["the distance from the posterior's mean"]
    labels += [f"the correlation of {names[i]} and {names[j]}" for i, j in _pairs(len(names))]
    results = assess(found)
    p = [min(result.p_bias, result.p_spread) for result in results]
    worst = int(np.argmin(p))
    return {
        "verdict": "calibrated" if results[worst].verdict == "calibrated" else "miscalibrated",
        "p": p[worst],
        "worst": labels[worst],
        "tests": 2 * len(labels),
        "coverage_68": float(np.mean(found[:, 0] <= 0.68)),
        "coverage_95": float(np.mean(found[:, 0] <= 0.95)),
    }
