"""Draws from a run's prior, for which no user code runs."""

from collections.abc import Sequence

import numpy as np

from abcframe.model.parameters.constraints import Constraint
from abcframe.model.parameters.space import admitted
from abcframe.protocols import Array
from abcframe.storage.record import ParameterRecord, Record

_DRAWS = 4000
_FEWEST = 100


def prior_draws(
    record: Record, stored: Array | None, constraints: Sequence[Constraint]
) -> Array | None:
    """Those `stored`; or, for a folder without any, draws from the priors that its bounds fix.

    The shape is (draws, parameters), with NaN for a parameter whose prior is not known.
    Generation 0 is no substitute: it holds only the draws that came nearest to the data.
    """
    if stored is not None:
        return stored if len(stored) >= _FEWEST else None
    rng = np.random.default_rng(0)
    even = (np.arange(_DRAWS) + 0.5) / _DRAWS
    draws = np.column_stack(
        [_quantiles(entry, record, rng.permutation(even)) for entry in record.parameters]
    )
    if not constraints:
        return draws
    if np.isnan(draws).any():  # a constraint may pass the unknown prior on to any other
        return None
    draws = draws[admitted(draws, [entry.parameter for entry in record.parameters], constraints)]
    return draws if len(draws) >= _FEWEST else None


def _quantiles(entry: ParameterRecord, record: Record, levels: Array) -> Array:
    (low, high), place = entry.bounds, f"[parameters] {entry.name}."
    match record.settings.get(f"{place}prior", "").strip("'"):
        case "uniform":
            return low + (high - low) * levels
        case "loguniform":
            return low * np.power(high / low, levels)
        case "integer":
            return np.floor(low + (high - low + 1) * levels)
    return np.full(len(levels), np.nan)
