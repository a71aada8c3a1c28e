"""The part of a model's prior that holds its posterior, where further simulations teach most.

Cutting a prior to such a region multiplies the evidence by one over the region's prior mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.density.estimates import normal_scores
from abcframe.model.alternatives import Alternative
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Population

_REFERENCE = 5000
_PROBES = 200_000
_MARGIN = 1.1


@dataclass(frozen=True)
class Focus:
    """Ellipsoids in the prior's normal scores. The region is what they have in common.

    Each is an array (d + 1, d): the centre, and a map to the unit ball.
    """

    model: Alternative
    reference: Array
    ellipsoids: Sequence[Array]

    @classmethod
    def after(cls, model: Alternative, history: Sequence[Population]) -> "Focus":
        reference = model.space.sample(_REFERENCE, stream(0, Purpose.ANALYSE))
        found = [past.state[key] for past in history if (key := cls.key(model)) in past.state]
        return cls(model, np.sort(reference, axis=0), found)

    @staticmethod
    def key(model: Alternative) -> str:
        return f"region_{model.number}"

    def holds(self, own: Array) -> NDArray[np.bool_]:
        inside = np.ones(len(own), bool)
        scores = normal_scores(own, self.reference) if self.ellipsoids else own
        for ellipsoid in self.ellipsoids:
            inside &= _radii(ellipsoid, scores) <= 1
        return inside

    def mass(self, rng: Generator) -> tuple[float, float]:
        """The prior's share in the region, and the variance of its logarithm."""
        if not self.ellipsoids:
            return 1.0, 0.0
        hits, draws = 0, 0
        while hits < _PROBES / 10 and draws < 10 * _PROBES:
            hits += int(self.holds(self.model.space.sample(_PROBES, rng)).sum())
            draws += _PROBES
        return max(hits, 1) / draws, (1 - hits / draws) / max(hits, 1)

    def sample(self, n: int, rng: Generator) -> Array:
        parts, found = [self.reference[:0]], 0
        while found < n:
            own = self.model.space.sample(4 * n + 1000, rng)
            parts.append(own[self.holds(own)])
            found += len(parts[-1])
        return np.concatenate(parts)[:n]

    def narrowed(self, near: Array, among: Array, share: float) -> Array | None:
        """An ellipsoid around all points `near` the data, and at least a `share` of those `among`.

        None if it would cut off too little to matter.
        """
        size = near.shape[1]
        if not size or share >= 0.8 or len(near) < 50 + 10 * size:
            return None
        scores = normal_scores(near, self.reference)
        centre, spread = scores.mean(axis=0), np.atleast_2d(np.cov(scores.T))
        ellipsoid = np.vstack(
            [centre, np.linalg.inv(np.linalg.cholesky(spread + 1e-4 * np.eye(size))).T]
        )
        radii = _radii(ellipsoid, normal_scores(among, self.reference))
        radius = _MARGIN * max(_radii(ellipsoid, scores).max(), np.quantile(radii, share), 1)
        ellipsoid[1:] /= radius
        return ellipsoid if np.mean(radii <= radius) < 0.8 else None


def _radii(ellipsoid: Array, scores: Array) -> Array:
    return np.asarray(np.linalg.norm((scores - ellipsoid[0]) @ ellipsoid[1:], axis=1))
