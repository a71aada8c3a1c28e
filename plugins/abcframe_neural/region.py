"""The parameters that are still plausible: where to simulate, to train and to sample."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array
from abcframe_neural.mixture import Mixture

_MARGIN = 1.3
_RIM = 2.0


@dataclass(frozen=True)
class Region:
    """Where a widened mixture exceeds a level. All points are in `Unbounded` coordinates."""

    mixture: Mixture
    level: float

    @classmethod
    def around(cls, particles: Array, rng: Generator) -> Self:
        """All of `particles` (n, d), with a margin into which a later round can move."""
        mixture = Mixture.fit(particles, rng)
        lowest = np.quantile(mixture.widened(_MARGIN).logpdf(particles), 0.001)
        return cls(mixture, float(lowest) - _RIM)

    def depth(self, free: Array) -> Array:
        """Positive inside, and zero on the edge."""
        return self.mixture.widened(_MARGIN).logpdf(free) - self.level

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
        }

    @classmethod
    def restored(cls, state: Mapping[str, NDArray[Any]]) -> Self:
        mixture = Mixture(
            *(np.array(state[key], order="C") for key in ("shares", "means", "factors"))
        )
        return cls(mixture, float(state["level"][0]))
