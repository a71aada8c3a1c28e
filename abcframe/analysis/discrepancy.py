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
        above: Array = rankdata(-self.values, "max") / len(self.values)
        below = rankdata(self.values, "max") / len(self.values)
        return np.minimum(2 * np.minimum(above, below), 1.0) if self.two_sided else above

    @property
    def deviations(self) -> Array:
        """How far each data set lies on the side that counts, in standard deviations."""
        offsets: Array = (self.values - self.values.mean()) / (self.values.std() or 1.0)
        return np.abs(offsets) if self.two_sided else offsets


def overall_p(discrepancies: Sequence[Discrepancy]) -> float:
    """The share of data sets whose worst discrepancy is at least as extreme as the observed one's.

    Each simulation is searched for its worst just as the data are, so looking at many
    discrepancies raises no false alarm. Every discrepancy has a most extreme data set, and those
    would all tie: how far out they lie decides between them.
    """
    tails = np.min([discrepancy.tails for discrepancy in discrepancies], axis=0)
    far = np.max([discrepancy.deviations for discrepancy in discrepancies], axis=0)
    return float(np.mean((tails < tails[0]) | ((tails == tails[0]) & (far >= far[0]))))


def verdict(p: float) -> str:
    """One of misfit, doubtful and fits."""
    return "misfit" if p < _MISFIT else "doubtful" if p < _DOUBTFUL else "fits"
