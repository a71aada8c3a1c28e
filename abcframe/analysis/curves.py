"""Data in which each position has its own meaning, such as curves and vectors of summaries."""

from math import ceil

import numpy as np
from scipy import stats

from abcframe.analysis.discrepancy import Discrepancy
from abcframe.analysis.tracks import Tracks
from abcframe.protocols import Array

_MOST_NUMBERS = 4000
_FEWEST_NEIGHBOURS = 8
_BEYOND_DOUBT = 1e-6


def condensed(table: Array) -> Array:
    """`table` (rows, columns), averaged in blocks of rows if it is long."""
    block = ceil(table.size / _MOST_NUMBERS)
    rows = len(table) // block
    means: Array = table[: rows * block].reshape(rows, block, -1).mean(axis=1)
    return means


def has_order(curves: Array) -> bool:
    """Whether the rows of simulated `curves` (n, rows, columns) clearly cannot be shuffled.

    Friedman's test finds positions that differ in level or in spread. The correlation of
    neighbours finds a stationary series, in which they do not.
    """
    rows = curves.shape[1]
    for column in np.moveaxis(curves, 2, 0):
        ranks = stats.rankdata(column, axis=1) - (rows + 1) / 2
        for scores in (ranks, np.abs(ranks) - np.abs(ranks).mean(axis=1, keepdims=True)):
            variances = (scores**2).sum(axis=1) / (rows - 1)
            if not variances.any():
                continue
            friedman = (scores.sum(axis=0) ** 2).sum() / variances.sum()
            # Once round the circle of shuffled rows, the products sum to minus the variance.
            excess = (scores * np.roll(scores, 1, axis=1)).sum() + variances.sum()
            neighbours = abs(excess) / np.sqrt(rows * (variances**2).sum())
            if min(stats.chi2.sf(friedman, rows - 1), stats.norm.sf(neighbours)) < _BEYOND_DOUBT:
                return True
    return False


def residuals(curves: Array) -> Array:
    """Each of `curves` (n, positions) less their mean, in standard deviations; 0 if all agree."""
    spread = np.where(varies(curves), curves.std(axis=0), np.inf)
    found: Array = (curves - curves.mean(axis=0)) / spread
    return found


def varies(curves: Array) -> Array:
    """Which positions differ between `curves`, by more than the rounding of a text file."""
    spread = np.ptp(curves, axis=0)
    differs: Array = spread > 1e-12 * np.abs(curves).max(axis=0)
    # Where every simulation gives the same, as for an abscissa, the file may have fewer digits.
    fixed = np.ptp(curves[1:], axis=0) == 0
    return np.where(fixed, spread > 1e-4 * np.abs(curves).max(axis=(0, 1)), differs)


def curve_discrepancies(
    sketches: Array, tracks: Tracks, pilot: tuple[Array, Array]
) -> list[Discrepancy]:
    """From the values of the `tracks` in each data set, the observed one first.

    `pilot` holds the points and values of other simulations. They show in which directions the
    parameters move a curve, and what is left of a residual without those was never fitted.
    """
    points, found = pilot[0], []
    design = np.column_stack([np.ones(len(points)), stats.rankdata(points, axis=0) / len(points)])
    tables = zip(tracks.tracks, tracks.split(sketches), tracks.split(pilot[1]), strict=True)
    for track, curves, others in tables:
        if not (used := varies(curves).astype(bool)).any():
            continue
        if track.is_statistic:
            found.append(Discrepancy(track.name, curves[:, 0]))
            continue
        scores, of = residuals(curves)[:, used], f" of {track.name}" * (len(tracks.tracks) > 1)
        found.append(Discrepancy(f"mean squared residual{of}", np.mean(scores**2, axis=1), False))
        found.append(Discrepancy(f"largest residual{of}", np.abs(scores).max(axis=1), False))
        if (spare := used.sum() - points.shape[1]) < 1:
            continue
        scaled = (others[:, used] - others[0, used]) / curves[:, used].std(axis=0)
        directions = np.linalg.qr(np.linalg.lstsq(design, scaled)[0][1:].T)[0]
        left = scores - scores @ directions @ directions.T
        squares = (left**2).sum(axis=1)
        # A short vector may well lie right on the fit, when the fit has made it so.
        long = bool(spare >= _FEWEST_NEIGHBOURS)
        found.append(Discrepancy(f"scatter about the fit{of}", np.sqrt(squares / spare), long))
        if long:
            products = (left[:, 1:] * left[:, :-1]).sum(axis=1) / np.maximum(squares, 1e-300)
            found.append(Discrepancy(f"correlation of neighbours{of}", products))
    return found or [Discrepancy("largest residual", np.zeros(len(sketches)), False)]
