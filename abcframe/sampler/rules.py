"""How thresholds fall, and when a run ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from abcframe.config import StopSection
from abcframe.protocols import Array
from abcframe.protocols.population import Population
from abcframe.sampler.criterion import per_component

Threshold = float | Sequence[float]


@dataclass(frozen=True)
class Schedule:
    """A quantile of the last distances, or a fixed list of thresholds."""

    quantile: float | Sequence[float]
    thresholds: Sequence[Threshold] | None = None

    def threshold(self, generation: int, distances: Array) -> Array:
        """The threshold of `generation`, given the distances (N, c) of the one before."""
        if self.thresholds:
            scheduled = self.thresholds[generation]
            return per_component(scheduled, distances.shape[1], "[sampler] thresholds")
        levels = per_component(self.quantile, distances.shape[1], "[sampler] quantile")
        quantiles = np.array(list(map(self._quantile, distances.T, levels)))
        if np.all(distances <= quantiles):  # the largest are tied, as counts often are
            return np.array([np.unique(component)[-2:][0] for component in distances.T])
        return quantiles

    @staticmethod
    def _quantile(values: Array, level: float) -> float:
        with np.errstate(invalid="ignore"):
            plain = float(np.quantile(values, level))
        finite = values[np.isfinite(values)]
        if np.isfinite(plain):
            return plain
        return float(np.quantile(finite, level)) if len(finite) else inf


def converged(history: Sequence[Population], schedule: Schedule, stop: StopSection) -> str | None:
    """Why no generation should follow `history`. Budgets are watched draw by draw instead."""
    last = history[-1]
    if stop.threshold is not None:
        target = per_component(stop.threshold, len(last.threshold), "[stop] threshold")
        if np.all(last.threshold <= target):
            return f"threshold: generation {last.generation} reached {stop.threshold}"
    if stop.generations is not None and len(history) >= stop.generations:
        return f"generations: reached the limit of {stop.generations}"
    if schedule.thresholds and len(history) >= len(schedule.thresholds):
        return "schedule: the list of thresholds ended"
    # The share of its draws that generation 0 keeps is a setting, not a sign of convergence.
    if last.acceptance <= stop.acceptance and (last.generation or schedule.thresholds):
        return f"acceptance: fell to {last.acceptance:.3g}; the limit is {stop.acceptance:g}"
    return None
