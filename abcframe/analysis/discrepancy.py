"""Posterior predictive p-values (Gelman, Meng & Stern 1996) from any set of discrepancies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from abcframe.protocols import Array

_MISFIT = 0.01
_DOUBTFUL = 0.05


@dataclass(frozen=True)
class Discrepancy:
    """One number for each data set: the observed one first, and then the simulated ones."""

    name: str
    values: Array
    two_sided: bool = True
    """Otherwise only a large value speaks against the model."""

    @property
    def tails(self) -> Array:
        """For each data set, the share of them that are at least as extreme."""
        above = rankdata(-self.values, "max") / len(self.values)
        below = rankdata(self.values, "max") / len(self.values)
        shares = 2 * np.minimum(above, below) if self.two_sided else above
        # With a lower floor, one-sided discrepancies would outrank any two-sided one.
        tails: Array = np.clip(shares, 2 / len(shares), 1.0)
        return tails

    @property
    def deviations(self) -> Array:
        """How far each data set lies on a side that counts, in lengths of that side's tail."""
        offsets = self.values - np.median(self.values)
        least = 1e-12 * np.abs(offsets).max() or 1.0
        below, above = np.maximum(np.abs(np.quantile(offsets, [0.01, 0.99])), least)
        far: Array = np.maximum(offsets / above, -offsets / below * self.two_sided)
        return far


def overall_p(discrepancies: Sequence[Discrepancy]) -> float:
    """The share of data sets whose worst discrepancy is at least as extreme as the observed one's.

    Each simulation is searched for its worst just as the data are, so looking at many
    discrepancies raises no false alarm. Every discrepancy has a most extreme data set, and those
    would all tie: how far out they lie decides between them.
    """
    tails = np.min([discrepancy.tails for discrepancy in discrepancies], axis=0)
    far = np.max([discrepancy.deviations for discrepancy in discrepancies], axis=0)
    return float(np.mean((tails < tails[0]) | ((tails == tails[0]) & (far >= far[0]))))


def worst(discrepancies: Sequence[Discrepancy]) -> Discrepancy:
    """That in which the observed data are most extreme."""
    return min(discrepancies, key=lambda found: (found.tails[0], -found.deviations[0]))


def verdict(p: float) -> str:
    """One of misfit, doubtful and fits."""
    return "misfit" if p < _MISFIT else "doubtful" if p < _DOUBTFUL else "fits"
