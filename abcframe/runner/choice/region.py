"""The part of a model's prior that holds its posterior, where further simulations help most."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.density.estimates import normal_scores
from abcframe.model.choice.alternatives import Alternative
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Population

_REFERENCE = 5000
_PROBES = 50_000
_LEAST_MASS = 0.003
_MARGIN = 1.1


@dataclass(frozen=True)
class Region:
    """Ellipsoids in the prior's normal scores. The region is what they have in common.

    Each is an array (d + 1, d): the centre, and a map to the unit ball.
    """

    model: Alternative
    reference: Array
    ellipsoids: Sequence[Array]

    @classmethod
    def after(cls, model: Alternative, history: Sequence[Population]) -> "Region":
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

    def sample(self, n: int, rng: Generator) -> Array:
        parts, found = [self.reference[:0]], 0
        while found < n:
            own = self.model.space.sample(_PROBES, rng)
            parts.append(own[self.holds(own)])
            found += len(parts[-1])
        return np.concatenate(parts)[:n]

    def narrowed(self, near: Array, rng: Generator) -> Array | None:
        """An ellipsoid around all points `near` the data. None if they are too few for one.

        The region keeps enough of the prior to be drawn from by rejection.
        """
        size = near.shape[1]
        if not size or len(near) < 50 + 10 * size:
            return None
        probes = self.model.space.sample(_PROBES, rng)
        among = probes[self.holds(probes)]
        share = min(_LEAST_MASS * _PROBES / len(among), 1)
        scores = normal_scores(near, self.reference)
        centre, spread = scores.mean(axis=0), np.atleast_2d(np.cov(scores.T))
        ellipsoid = np.vstack(
            [centre, np.linalg.inv(np.linalg.cholesky(spread + 1e-4 * np.eye(size))).T]
        )
        radii = _radii(ellipsoid, normal_scores(among, self.reference))
        radius = _MARGIN * max(_radii(ellipsoid, scores).max(), np.quantile(radii, share), 1)
        ellipsoid[1:] /= radius
        return ellipsoid


def _radii(ellipsoid: Array, scores: Array) -> Array:
    return np.asarray(np.linalg.norm((scores - ellipsoid[0]) @ ellipsoid[1:], axis=1))
