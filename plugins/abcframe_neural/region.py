"""The parameters that are still plausible: where to simulate, to train and to sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array, JointPrior
from abcframe_neural.mixture import Mixture

_MARGIN = 1.3
_RIM = 2.0


@dataclass(frozen=True)
class Region:
    """Where a widened mixture exceeds a level. All points are in `Unbounded` coordinates."""

    mixture: Mixture
    level: float
    open_columns: Sequence[int] = ()
    """It sets no limit on these. No mixture reaches down the funnel of a hierarchical prior."""

    @classmethod
    def around(cls, particles: Array, rng: Generator, prior: JointPrior | None = None) -> Self:
        """All of `particles` (n, d), with a margin into which a later round can move."""
        columns = [*map(prior.names.index, prior.hyperparameters)] if prior else []
        mixture = Mixture.fit(particles, rng)
        lowest = np.quantile(cls(mixture, 0.0, columns).depth(particles), 0.001)
        return cls(mixture, float(lowest) - _RIM, columns)

    def depth(self, free: Array) -> Array:
        """Positive inside, and zero on the edge."""
        limited = np.delete(free, self.open_columns, axis=1) if self.open_columns else free
        return self._outline.logpdf(limited) - self.level

    @cached_property
    def _outline(self) -> Mixture:
        wide = self.mixture.widened(_MARGIN)
        if not self.open_columns:
            return wide
        rows = np.delete(wide.factors, self.open_columns, axis=1)
        means = np.delete(wide.means, self.open_columns, axis=1)
        factors = np.linalg.cholesky(rows @ rows.swapaxes(1, 2)).astype(float)
        return Mixture(wide.shares, means, factors)

    def on_edge(self, free: Array) -> float:
        """The share of these points that lie beyond the particles that the region was fitted to."""
        return float(np.mean(self.depth(free) < _RIM))

    def state(self) -> dict[str, NDArray[Any]]:
        shares, means, factors = self.mixture.shares, self.mixture.means, self.mixture.factors
        return {
            "shares": shares,
            "means": means,
            "factors": factors,
            "level": np.array([self.level]),
            "open_columns": np.array(self.open_columns, dtype=int),
        }

    @classmethod
    def restored(cls, state: Mapping[str, NDArray[Any]]) -> Self:
        mixture = Mixture(
            *(np.array(state[key], order="C") for key in ("shares", "means", "factors"))
        )
        return cls(mixture, float(state["level"][0]), [*map(int, state.get("open_columns", ()))])
