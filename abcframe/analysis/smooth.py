"""Any number of distinct, equally weighted draws from a weighted sample."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.density.frame import Frame
from abcframe.density.regression import Sample, fit_regressions
from abcframe.density.unbounded import rebind, unbind
from abcframe.model.parameters.constraints import Constraint
from abcframe.model.parameters.space import admitted
from abcframe.protocols import Array, Parameter

_REDRAWS = 50
_DISTINCT_SHARE = 0.9


def smoothed(
    points: Array,
    weights: Array,
    parameters: Sequence[Parameter],
    constraints: Sequence[Constraint],
    n: int,
    rng: Generator,
    allowed: Callable[[Array], NDArray[np.bool_]] | None = None,
) -> Array:
    """`n` draws from a normal mixture fitted to `points` (N, d), within bounds and constraints.

    Each draw takes the discrete values and the mixture component of a resampled particle.
    `allowed` tells which of some points meet any further condition.
    """
    parents = resampled(weights, n, rng)
    draws: Array = points[parents]
    columns = [i for i, parameter in enumerate(parameters) if not parameter.discrete]
    if not columns:
        return draws
    continuous = [parameters[i] for i in columns]
    free = unbind(points[:, columns], continuous)
    frame = Frame.of(free, weights)
    x, y = _design(points, parameters), frame.whiten(free)
    model = fit_regressions(Sample(x, y, weights), rng)
    components = model.assign(x[parents], y[parents], rng)
    means, factors = model.predict(x[parents], components), np.linalg.cholesky(model.covariances)
    # A draw that keeps breaking a constraint stays at its particle, which does not.
    pending = np.arange(n)
    for _ in range(_REDRAWS):
        white = rng.standard_normal((len(pending), len(columns)))
        for k, factor in enumerate(factors):
            own = components[pending] == k
            white[own] = white[own] @ factor.T
        trial = draws[pending]
        trial[:, columns] = rebind(frame.colour(means[pending] + white), continuous)
        fine = admitted(trial, parameters, constraints)
        if allowed and fine.any():
            fine[fine] = allowed(trial[fine])
        draws[pending[fine]], pending = trial[fine], pending[~fine]
    return draws


def are_draws(points: Array, weights: Array) -> bool:
    """Whether the particles weigh the same and are distinct, but for a few that never moved."""
    even = np.ptp(weights) <= 1e-9 * weights.max()
    return bool(even and len(np.unique(points, axis=0)) >= _DISTINCT_SHARE * len(points))


def resampled(weights: Array, n: int, rng: Generator) -> NDArray[np.intp]:
    """`n` indices in random order, each as often as its weight says, give or take one."""
    edges = np.cumsum(weights)[:-1] / weights.sum()
    return rng.permutation(np.searchsorted(edges, (rng.random() + np.arange(n)) / n, side="right"))


def _design(points: Array, parameters: Sequence[Parameter]) -> Array:
    """A constant, each integer standardised, and an indicator for each category but the first."""
    columns = [np.ones(len(points))]
    for parameter, column in zip(parameters, points.T, strict=True):
        if parameter.domain == "category":
            columns += [(column == value).astype(float) for value in np.unique(column)[1:]]
        elif parameter.domain == "integer" and np.ptp(column):
            columns.append((column - column.mean()) / column.std())
    return np.column_stack(columns)
