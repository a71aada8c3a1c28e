"""The Gaussian radial basis function distance (Ishida et al. 2015, Appendix B)."""

import math

import numpy as np
from pydantic import Field

from abcframe.builtin.catalogue import non_finite_distance, observed_columns, simulated_columns
from abcframe.builtin.gauss_grid import GaussGrid
from abcframe.component import Component
from abcframe.errors import InputError
from abcframe.protocols import Array

BLOCK = 1 << 16
"""Pairs of points handled at once: few enough to stay in the processor's cache."""

FLOOR = -700.0
"""The least exponent passed to exp, which is many times slower where its result is denormal."""

FAINT = math.exp(FLOOR + 100)
"""A sum of kernels above this owes nothing to the terms that were raised to the floor."""


class Grbf(Component):
    """The GRBF distance: how badly the smoothed simulation predicts the observed rows.

    It is −2 ln[f(observed | simulated) / f(observed | observed)], where f is the Poisson
    likelihood of a sum of Gaussians, one on each row. It can be negative.
    """

    s: float = Field(default=0.15, gt=0, allow_inf_nan=False)
    """The Gaussians' covariance is s² times the observed one. The paper finds 0.1 to 0.5 good."""

    tolerance: float | None = Field(default=None, ge=1e-6, allow_inf_nan=False)
    """The error allowed in the distance, such as 0.1: faster for thousands of rows. Else exact."""

    def bind(self, observed: Array) -> "LikelihoodRatio":
        """A function from a sample to its distance, a number."""
        columns = observed_columns(observed, "grbf")
        return LikelihoodRatio(columns, _whitening(columns) / self.s, self.tolerance)


class LikelihoodRatio:
    """The distance from `observed`, shape (columns, rows), for Gaussians that `whitening` rounds.

    The Gaussians' normalisation cancels in the ratio, and is left out.
    """

    def __init__(self, observed: Array, whitening: Array, tolerance: float | None) -> None:
        self.centre = observed.mean(axis=1, keepdims=True)
        self.whitening = whitening
        x = whitening @ (observed - self.centre)
        # −|x − y|²/2 = (x, −|x|²/2, 1) · (y, 1, −|y|²/2), so one product gives every exponent.
        self.points = np.column_stack([x.T, -0.5 * (x * x).sum(axis=0), np.ones(x.shape[1])])
        # The distance is twice the difference of two sums of logarithms, one for each row.
        self.grid = GaussGrid(x, tolerance / (4 * x.shape[1])) if tolerance else None
        self.own_log_likelihood = self._log_likelihood(observed)

    def __call__(self, simulated: Array) -> float:
        columns = simulated_columns(simulated, len(self.centre))
        if not np.isfinite(columns).all():
            return non_finite_distance(columns)
        return 2 * (self.own_log_likelihood - self._log_likelihood(columns))

    def _log_likelihood(self, columns: Array) -> float:
        """ln f(observed | columns), equation B.3, up to a constant."""
        rows: int = columns.shape[1]
        # The bound keeps the squares finite however wild a simulated value is.
        with np.errstate(over="ignore"):
            y = (self.whitening @ (columns - self.centre)).clip(-1e100, 1e100)
        kernels = np.vstack([y, np.ones(rows), -0.5 * (y * y).sum(axis=0)])
        if self.grid is None:
            sums, _ = _kernel_sums(self.points, kernels, rescale=False)
        else:
            sums = self.grid.sums(y)
            left = np.isnan(sums)
            sums[left], _ = _kernel_sums(self.points[left], kernels, rescale=False)
        offset = 0.0
        if (faint := sums < FAINT).any():
            sums[faint], offset = _kernel_sums(self.points[faint], kernels, rescale=True)
        return float(np.log(sums).sum()) + offset - rows


def _kernel_sums(points: Array, kernels: Array, rescale: bool) -> tuple[Array, float]:
    """The row sums of exp(points @ kernels), in blocks of bounded memory.

    With `rescale`, each sum is in units of its largest term, so that it cannot underflow. The
    second result is the sum of the logarithms of those units.
    """
    count = kernels.shape[1]
    step = max(BLOCK // count, 2)
    buffer = np.empty((step, count))
    ones = np.ones(count)
    sums = np.empty(len(points))
    offset = 0.0
    for start in range(0, len(points), step):
        block = points[start : start + step]
        exponents = np.matmul(block, kernels, out=buffer[: len(block)])
        if rescale:
            largest = exponents.max(axis=1, keepdims=True)
            exponents -= largest
            offset += float(largest.sum())
        exponents.clip(FLOOR, 0.0, out=exponents)
        np.matmul(np.exp(exponents, out=exponents), ones, out=sums[start : start + step])
    return sums, offset


def _whitening(columns: Array) -> Array:
    """The matrix that gives `columns`, shape (columns, rows), unit covariance."""
    count, rows = columns.shape
    singular = "The grbf distance needs the observed covariance, which is singular:"
    if rows <= count:
        raise InputError(
            f"{singular} it takes at least {count + 1} rows, and the data have {rows}. "
            "Choose another [distance]."
        )
    fix = "Leave it out of the data and the simulation, or choose another [distance]."
    if (constant := np.ptp(columns, axis=1) == 0).any():
        raise InputError(f"{singular} column {constant.argmax()} is constant. {fix}")
    # Working on correlations makes the test below blind to the columns' units.
    spread = columns.std(axis=1, ddof=1)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(columns)))
    if variances[0] < 1e-12:
        raise InputError(f"{singular} one column is a linear combination of others. {fix}")
    whitening: Array = (axes / np.sqrt(variances)).T / spread
    return whitening
