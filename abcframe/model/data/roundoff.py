"""Tells a summary that varies from one that is constant up to round-off."""

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols import Array

_DOUBLE = 1e-12
_SINGLE = 2e-6
_NEARLY_ZERO = 1e-9
_UNREACHABLE = 1e6


def round_off(summaries: Array, observed: Array) -> Array:
    """For each column of `summaries` (n, s), the spread that round-off alone may give it.

    That is a share of its size, in the precision that it was computed in. A sum that cancels has no
    size to go by: it is known by being tiny, and far smaller than its gap to the observed value.
    """
    centre = np.median(summaries, axis=0)
    with np.errstate(over="ignore"):
        single = (summaries.astype(np.float32) == summaries).all(axis=0)
    single &= (summaries != np.rint(summaries)).any(axis=0)
    largest = np.abs(summaries).max(axis=0)
    largest = np.minimum(largest, 1.0)  # only small ones matter, and huge ones would overflow
    cancels = (largest < np.where(single, _SINGLE, _NEARLY_ZERO)) & (
        np.abs(observed) > _UNREACHABLE * np.where(single, _DOUBLE / _NEARLY_ZERO, 1) * largest
    )
    return np.where(cancels, 2 * largest, np.where(single, _SINGLE, _DOUBLE) * np.abs(centre))


def varying(summaries: Array, observed: Array) -> NDArray[np.bool_]:
    """Which columns of `summaries` (n, s) vary by more than round-off."""
    with np.errstate(over="ignore", invalid="ignore"):
        spread = np.nan_to_num((summaries - np.median(summaries, axis=0)).std(axis=0), nan=np.inf)
    return np.asarray(spread > round_off(summaries, observed))
