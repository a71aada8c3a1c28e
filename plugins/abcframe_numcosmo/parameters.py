"""The model's parameters: their fiducial values and the values that they may take."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from abcframe import Array, InputError

Limits: TypeAlias = Mapping[str, tuple[float, float]]

Models: TypeAlias = Mapping[str, Array]
"""Name -> values, shape (models, 1), or (1, 1) for a value that all models share.

Results broadcast in the same way, so what the shared values determine is computed once.
"""

COSMOLOGY = {
    "omega_c": 0.218,
    "sigma8": 0.807,
    "w": -1.01,
    "omega_b": 0.044,
    "h0": 71.15,
    "n_s": 0.97,
}
SCALING = {"a_sz": 6.24, "b_sz": 1.33, "c_sz": 0.83, "d_sz": 0.24}

LIMITS: Limits = {
    "omega_c": (0.0, 1.2),
    "sigma8": (0.01, 3.0),
    "w": (-5.0, 0.0),  # above 0 there is no matter era for structure to grow in
    "omega_b": (0.005, 0.3),
    "h0": (20.0, 200.0),
    "n_s": (0.0, 2.0),
    "a_sz": (0.01, 100.0),
    "b_sz": (0.2, 5.0),
    "c_sz": (-5.0, 5.0),
    "d_sz": (0.0, 1.0),
}


def as_models(params: Mapping[str, Any], limits: Limits) -> Models:
    """`params`, each a number or a 1-D array, as columns. Values outside `limits` are refused."""
    models = {}
    for name, value in params.items():
        if name not in limits:
            raise InputError(f"There is no parameter {name!r}. Choose from: {', '.join(limits)}.")
        low, high = limits[name]
        column = models[name] = np.asarray(value, dtype=np.float64).reshape(-1, 1)
        outside = column[~((column >= low) & (column <= high))]
        if outside.size:
            raise InputError(f"{name} must lie between {low:g} and {high:g}, not {outside[0]:g}.")
    return models


def in_blocks(models: Models, size: int) -> Iterator[Models]:
    """`models` in order, at most `size` at a time."""
    (count,) = np.broadcast_shapes(*((len(values),) for values in models.values()))
    for start in range(0, count, size):
        yield {name: v if len(v) == 1 else v[start : start + size] for name, v in models.items()}
