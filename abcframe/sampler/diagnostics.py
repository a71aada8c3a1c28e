"""What the accepted draws of an ABC run say about its result, with no further simulation."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from abcframe.model.data.roundoff import varying
from abcframe.protocols import Array, JointPrior
from abcframe.protocols.population import effective_size
from abcframe.sampler.shift import principal

_SAMPLES_A_REGRESSOR = 5
_TYPED = 0.02
"""By how much, relatively, a user's rounded value may miss a summary that never varies."""
_CLEARLY = 3.5
_RIDGE = 0.01
_JOINTLY_FAR = 2.0


@dataclass(frozen=True)
class Error:
    """How a sample differs from the posterior for an exact match, one entry for each parameter."""

    shift: Array
    """Its mean minus the exact one, in its own standard deviations."""
    shift_error: Array
    excess: Array
    """The share of its variance that an exact match would remove; negative if it is too narrow."""
    excess_error: Array


def coordinates(prior: JointPrior, points: Array) -> tuple[list[str], Array]:
    """The names and the columns in which means and variances make sense."""
    names, columns = [], [np.empty((len(points), 0))]
    for parameter, column in zip(prior.parameters, points.T, strict=True):
        if parameter.domain == "category":
            block = (column[:, None] == np.unique(column)).astype(float)
        else:
            block = (np.log(column) if parameter.domain == "log" else column)[:, None]
        names += [parameter.name] * block.shape[1]
        columns.append(block)
    return names, np.hstack(columns)


def extrapolated(values: Array, weights: Array, squares: Array, own: NDArray[np.bool_]) -> Error:
    """The error of the rows that are `own`, from how mean and variance change with the distance.

    A tolerance ε shifts the mean and adds variance in proportion to ε², to first order (Barber,
    Voss & Webster 2015). So both are regressed on the `squares` of the distances, and read off at
    zero. Rows beyond the sample's own tolerance steady the slope.
    """
    weights, inner = weights / weights.sum(), weights * own / weights[own].sum()
    y = _standard(values, inner)
    offsets = squares - weights @ squares
    # The weights of the rows in the estimate of the slope, times the way to go.
    levers = weights * offsets * (inner @ squares) / max(weights @ offsets**2, 1e-300)

    def slope(z: Array) -> tuple[Array, Array, Array]:
        change = levers @ z
        residuals = z - weights @ z - np.outer(offsets / max(inner @ squares, 1e-300), change)
        return change, np.sqrt(levers**2 @ residuals**2), residuals

    shift, shift_error, residuals = slope(y)
    excess, excess_error, _ = slope(residuals**2)
    return Error(shift, shift_error, excess + inner @ (y**2 - residuals**2), excess_error)


def explained(values: Array, weights: Array, summaries: Array, observed: Array) -> Error | None:
    """The error that a linear regression on the summaries reveals; None if there are too many.

    Given an exact match, the small differences that are left say nothing more of the parameters.
    """
    weights, size = weights / weights.sum(), effective_size(weights)
    x = principal((summaries - observed)[:, varying(summaries, observed)], weights)
    if not 0 < _SAMPLES_A_REGRESSOR * x.shape[1] <= size:
        return None
    y, centre = _standard(values, weights), weights @ x
    x = x - centre
    residuals = y - x @ ((x.T * weights) @ y)
    levers = weights * (x @ centre)
    leverages = np.minimum(weights * (1 + np.sum(x**2, axis=1)), 0.5)
    unfitted = residuals**2 / (1 - leverages[:, None])
    gains = y**2 - unfitted
    excess = weights @ gains
    return Error(
        levers @ y,
        np.sqrt((levers - weights) ** 2 @ unfitted),
        excess,
        np.sqrt(weights**2 @ (gains - excess) ** 2),
    )


def bend(values: Array, weights: Array, x: Array) -> float:
    """The largest share of their variance by which adjusted `values`, or their sizes, still
    depend on the regressors `x` and their squares. Zero if chance may explain it.
    """
    y, zero = _standard(values, weights / weights.sum()), np.zeros(2 * x.shape[1])
    found = explained(np.hstack([y, np.abs(y)]), weights, np.hstack([x, x**2]), zero)
    if found is None:
        return 0.0
    return float(found.excess[found.excess > _CLEARLY * found.excess_error].max(initial=0.0))


def outlying(summaries: Array, observed: Array) -> list[int]:
    """The summaries whose observed value lies well beyond all of `summaries` (n, s), worst first.

    The margin is the length of the simulations' own tail, so heavy tails raise no alarm.
    """
    low, lower, upper, high = np.quantile(summaries, [0, 0.05, 0.95, 1], axis=0)
    gaps = np.maximum(low - observed, observed - high)
    margins = np.where(observed < low, lower - low, high - upper)
    margins = np.maximum(margins, summaries.std(axis=0) / 2)
    constant = ~varying(summaries, observed)
    margins[constant] = _TYPED * np.maximum(np.abs(low), 1)[constant]
    # A count that is rarely above zero may well be 1 in the data and 0 in every simulation.
    whole = (summaries == np.rint(summaries)).all(axis=0) & (observed == np.rint(observed))
    margins[whole] = np.maximum(margins[whole], 1)
    return [int(i) for i in np.argsort(-gaps / margins) if gaps[i] > margins[i]]


def jointly_outlying(summaries: Array, observed: Array) -> list[int]:
    """If the observed values are an unseen combination, the two that break the pattern most."""
    columns = np.flatnonzero(varying(summaries, observed))
    if not 2 <= len(columns) <= len(summaries) / _SAMPLES_A_REGRESSOR:
        return []
    rows = np.vstack([observed, summaries])[:, columns]
    scores = _standard(_normal_scores(rows), np.full(len(rows), 1 / len(rows)))
    pulls = np.linalg.solve(
        scores.T @ scores / len(rows) + _RIDGE * np.eye(len(columns)), scores.T
    ).T
    parts = scores * pulls
    squares = parts.sum(axis=1)
    if squares[0] < _JOINTLY_FAR * squares[1:].max():
        return []
    return [int(i) for i in columns[np.argsort(-parts[0])[:2]]]


def _normal_scores(rows: Array) -> Array:
    """Each column's ranks as normal quantiles. Without SciPy, which takes a second to import."""
    n = len(rows)
    table = np.array([NormalDist().inv_cdf(level / (2 * n)) for level in range(1, 2 * n)])
    twice = [
        np.searchsorted(ordered, column, "left") + np.searchsorted(ordered, column, "right")
        for ordered, column in zip(np.sort(rows, axis=0).T, rows.T, strict=True)
    ]
    scores: Array = table[np.transpose(twice) - 1]
    return scores


def _standard(values: Array, weights: Array) -> Array:
    centred = values - weights @ values
    spread = np.sqrt(weights @ centred**2)
    standard: Array = centred / np.where(
        spread > 1e-14 * np.abs(values).max(axis=0), spread, np.inf
    )
    return standard
