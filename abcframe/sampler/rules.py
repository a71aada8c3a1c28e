"""How thresholds fall, and when a run ends."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols import Array
from abcframe.protocols.population import Population
from abcframe.sampler.criterion import per_component

Threshold = float | Sequence[float]


@dataclass(frozen=True)
class Plan:
    """The paper's N and M, and a quantile or a fixed schedule of thresholds."""

    particles: int
    initial_draws: int
    quantile: float
    thresholds: Sequence[Threshold] | None = None

    def threshold(self, generation: int, distances: Array) -> Array:
        """The threshold of `generation`, given the distances (N, c) of the one before."""
        if self.thresholds:
            scheduled = self.thresholds[generation]
            return per_component(scheduled, distances.shape[1], "[sampler] thresholds")
        quantiles = np.array([self._quantile(component) for component in distances.T])
        if np.all(distances <= quantiles):  # the largest are tied, as counts often are
            return np.array([np.unique(component)[-2:][0] for component in distances.T])
        return quantiles

    def _quantile(self, values: Array) -> float:
        with np.errstate(invalid="ignore"):
            plain = float(np.quantile(values, self.quantile))
        finite = values[np.isfinite(values)]
        if np.isfinite(plain):
            return plain
        return float(np.quantile(finite, self.quantile)) if len(finite) else inf


@dataclass(frozen=True)
class StopRules:
    """The first rule met ends the run. A reason starts with the name of its rule."""

    acceptance: float
    generations: int | None = None
    simulations: int | None = None
    threshold: Threshold | None = None
    hours: float | None = None

    @property
    def reserve(self) -> float:
        """The part of the budget kept for draws that parallel workers make ahead of need.

        It is set aside whether or not it is used, so that the result does not depend on timing.
        """
        return inf if self.simulations is None else self.simulations // 100

    def allowance(self, history: Sequence[Population], batch: int) -> float:
        """How many draws the next generation may take. A batch is charged whole."""
        if self.simulations is None:
            return inf
        spent = sum(-(-past.simulations // batch) * batch for past in history)
        return self.simulations - self.reserve - spent

    def patience(self, accepted: NDArray[np.int_]) -> NDArray[np.int64]:
        """The draws after which a generation with so many `accepted` is given up.

        The numerator bounds a Poisson mean from above, at about three standard deviations.
        """
        most = accepted + 3 * np.sqrt(accepted + 1) + 4
        return np.array(np.ceil(np.minimum(most / (self.acceptance / 10), 2.0**62)), np.int64)

    def expired(self, seconds: float) -> bool:
        return self.hours is not None and seconds >= 3600 * self.hours

    def met(self, history: Sequence[Population], plan: Plan) -> str | None:
        """Why no generation should follow `history`. Budgets are watched draw by draw instead."""
        last = history[-1]
        if self.threshold is not None:
            target = per_component(self.threshold, len(last.threshold), "[stop] threshold")
            if np.all(last.threshold <= target):
                return f"threshold: generation {last.generation} reached {self.threshold}"
        if self.generations is not None and len(history) >= self.generations:
            return f"generations: reached the limit of {self.generations}"
        if plan.thresholds and len(history) >= len(plan.thresholds):
            return "schedule: the list of thresholds ended"
        # N of M is a setting, not a sign of convergence.
        if last.acceptance <= self.acceptance and (last.generation or plan.thresholds):
            return f"acceptance: fell to {last.acceptance:.3g}; the limit is {self.acceptance:g}"
        return None
