"""Each column of the data on a scale where its noise is as near to normal as is easy."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array
from abcframe_neural.trend import polynomial_basis

_ROWS = 4000
"""Enough to choose a scale by."""
_ATOM = -6.0
_PLAIN, _ROOT, _LOG = range(3)


@dataclass(frozen=True)
class Standard:
    """Columns of mean 0 and standard deviation 1, with any very long tails drawn in."""

    median: Array
    knee: Array
    """How far from the median the logarithm sets in; 0 for never."""
    mean: Array
    std: Array

    @classmethod
    def fit(cls, values: Array) -> Self:
        low, median, high = np.quantile(values[:_ROWS], [0.1, 0.5, 0.9], axis=0)
        reach = np.abs(values - median).max(axis=0)
        knee = np.where(reach > 6 * (high - low), 2 * (high - low), 0)
        # Rare huge values in a column that is otherwise constant must not overflow.
        knee = np.where((high == low) & (reach > 1e50), 1, knee)
        drawn_in = cls(median, knee, np.zeros(1), np.ones(1))(values)
        std = drawn_in.std(axis=0)
        varies = std > 1e-13 * np.abs(median) * (knee == 0)
        return cls(median, knee, drawn_in.mean(axis=0), np.where(varies, std, np.inf))

    def __call__(self, values: Array) -> Array:
        centred, long = values - self.median, self.knee > 0
        centred[:, long] = np.arcsinh(centred[:, long] / self.knee[long])
        return (centred - self.mean) / self.std


@dataclass(frozen=True)
class Columns:
    """Takes square roots or logarithms where that evens out the noise, and standardises."""

    kinds: NDArray[np.intp]
    knees: Array
    """Under this size, the square root or logarithm gives way to a straight line."""
    steps: Array
    """The distance between the values of a discrete column; 0 for the others."""
    atoms: Array
    """A value that a continuous column often takes exactly, such as 0; NaN for none."""
    standard: Standard

    @classmethod
    def fit(cls, inputs: Array, values: Array) -> Self:
        """From the parameters' `inputs` (n, p) and the data `values` (n, s)."""
        steps, atoms = np.transpose([_ties(column) for column in values[:_ROWS].T])
        values = values.copy()
        for i in np.flatnonzero(~np.isnan(atoms)):
            tied = values[:, i] == atoms[i]
            values[tied, i] = np.median(values[~tied, i])
        some = values[:_ROWS]
        least = np.where(some > 0, some, np.inf).min(axis=0)
        knees = np.where(steps > 0, steps, np.where(np.isfinite(least), least / 4, 1))
        kinds = np.zeros(values.shape[1], np.intp)
        if (positive := (some >= 0).all(axis=0) & (np.ptp(some, axis=0) > 2 * steps)).any():
            kinds[positive] = _best_kinds(inputs[:_ROWS], some[:, positive], knees[positive])
        return cls(kinds, knees, steps, atoms, Standard.fit(_rescaled(values, kinds, knees)))

    def __call__(self, values: Array) -> Array:
        """An atom is moved well clear of the other values, so that the two are never confused."""
        scaled = self.standard(_rescaled(values, self.kinds, self.knees))
        return np.where(values == self.atoms, _ATOM, scaled)

    def blurred(self, values: Array, rng: Generator) -> Array:
        """With noise on the tied values: too little to mix them up, but they get a density."""
        plain = self(values)
        gaps = np.where(values == self.atoms, 1, self(values + self.steps) - plain)
        return plain + gaps * rng.normal(0, 0.3, values.shape)


def _ties(column: Array) -> tuple[float, float]:
    """The step between the values if they are discrete, and the atom if they are not."""
    distinct, counts = np.unique(column, return_counts=True)
    if len(distinct) < 2:
        return 0.0, np.nan
    gaps = np.diff(distinct)
    if (distinct == np.rint(distinct)).all():
        return float(gaps.min()), np.nan
    # Rounding errors can split one value in two, so the least gap is no guide here.
    step = np.quantile(gaps, 0.25, method="lower")
    on_grid = len(distinct) < len(column) / 2 and np.allclose(gaps / step, np.rint(gaps / step))
    if on_grid or np.median(counts) > 2:
        return float(step), np.nan
    return 0.0, distinct[counts.argmax()] if counts.max() > 3 + len(column) / 100 else np.nan


def _rescaled(values: Array, kinds: NDArray[np.intp], knees: Array) -> Array:
    result = np.clip(values, -1e150, 1e150)
    root, log = kinds == _ROOT, kinds == _LOG
    ratio = result[:, root] / knees[root]
    result[:, root] = np.sign(ratio) * (np.sqrt(np.abs(ratio) + 3 / 8) - np.sqrt(3 / 8))
    result[:, log] = np.arcsinh(result[:, log] / knees[log])
    return result


def _best_kinds(inputs: Array, values: Array, knees: Array) -> NDArray[np.intp]:
    """The likeliest scale for each column, were it a polynomial plus noise (Box and Cox 1964)."""
    basis = np.hstack(polynomial_basis(inputs, 2)[0])
    values = np.minimum(values, 1e100 * knees)
    ratio = values / knees
    log_slopes = -np.log(knees * [2 * np.sqrt(ratio + 3 / 8), np.hypot(1, ratio)])
    scores = []
    for kind, log_slope in enumerate([0, *log_slopes.mean(axis=1)]):
        y = _rescaled(values, np.full(len(knees), kind), knees)
        spread = (y - basis @ (basis.T @ y)).std(axis=0)
        scores.append(log_slope - np.log(spread + 1e-300))
    scores[_PLAIN] += 2 / len(values)
    kinds: NDArray[np.intp] = np.argmax(scores, axis=0)
    return kinds
