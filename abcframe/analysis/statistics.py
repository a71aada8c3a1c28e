"""Means, standard deviations and intervals of a weighted sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from abcframe.protocols import Array, Parameter


def quantiles(values: Array, weights: Array, levels: Sequence[float]) -> Array:
    """The smallest values at which the weighted distribution function reaches `levels`."""
    found: Array = np.quantile(values, levels, weights=weights, method="inverted_cdf")
    return found


def marginal(parameter: Parameter, values: Array, weights: Array) -> dict[str, Any]:
    """One parameter's statistics, with central intervals; or each category's probability."""
    if parameter.domain == "category":
        shares = np.bincount(values.astype(int), weights, len(parameter.values)).tolist()
        return {"probabilities": dict(zip(map(str, parameter.values), shares, strict=True))}
    mean = float(weights @ values if np.ptp(values) else values[0])
    median, *ends = quantiles(values, weights, [0.5, 0.16, 0.84, 0.025, 0.975]).tolist()
    return {
        "mean": mean,
        "std": float(np.sqrt(weights @ (values - mean) ** 2)),
        "median": median,
        "interval_68": ends[:2],
        "interval_95": ends[2:],
    }
