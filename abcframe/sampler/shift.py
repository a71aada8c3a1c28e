"""Regresses parameters on summaries, and shifts each particle to the observed ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.density.frame import Frame
from abcframe.density.regression import Regressions, Sample, best_size, fit_regressions
from abcframe.density.unbounded import log_stretch, rebind, unbind
from abcframe.protocols import Array, Parameter

_WORTHWHILE_GROWTH = 1.4
_CHANCE = 2.5


@dataclass(frozen=True)
class Design:
    """One way to regress: in which coordinates, on which pool, with how many regressions."""

    parameters: Sequence[Parameter]
    frame: Frame
    sample: Sample
    log_stretch: Array
    """From the parameters to the sample's coordinates, so that designs can be compared."""
    components: int = 1
    score: float = -np.inf

    @classmethod
    def of(cls, x: Array, points: Array, weights: Array, parameters: Sequence[Parameter]) -> Self:
        free = unbind(points, parameters)
        frame = Frame.of(*weighted(free, weights))
        stretch = log_stretch(free, parameters) - frame.log_volume
        return cls(parameters, frame, Sample(x, frame.whiten(free), weights), stretch)

    def widest(self, pools: Sequence[Array], held: NDArray[np.bool_], rng: Generator) -> Self:
        """With the pool and the number of regressions that best predict the `held` particles.

        Where the regressions hold far from the observed summaries, far particles add precision.
        A few that do not belong hardly lower the score, but fatten the tails: so the moments of
        the result must also stay within the Monte Carlo error of the narrowest pool's.
        """
        best, test = self, self.sample[held]
        narrowest = None
        for weights in (self.sample.weights, *pools):
            pool = replace(self.sample, weights=weights)
            if best is self or pool.size >= _WORTHWHILE_GROWTH * best.sample.size:
                components, score, model = best_size(pool[(weights > 0) & ~held], test, rng)
                score += float(test.weights @ self.log_stretch[held])
                moments = _moments(_shift(model, pool[weights > 0], rng), weights[weights > 0])
                narrowest = narrowest or moments
                if score < best.score or np.any(abs(moments[0] - narrowest[0]) > narrowest[1]):
                    break
                best = replace(self, sample=pool, components=components, score=score)
        return best

    def shifted(self, rng: Generator) -> Array:
        """The parameters of the particles that have weight, at no offset from the observed."""
        sample = self.sample[self.sample.weights > 0]
        model = fit_regressions(sample, rng, self.components)
        return rebind(self.frame.colour(_shift(model, sample, rng)), self.parameters)


def _shift(model: Regressions, sample: Sample, rng: Generator) -> Array:
    offsets = sample.x.copy()
    offsets[:, 0] = 0
    return sample.y - model.predict(offsets, model.assign(sample.x, sample.y, rng))


def _moments(white: Array, weights: Array) -> tuple[Array, Array]:
    """The first two moments of each column, and by how much they may differ by chance."""
    powers = np.hstack([white, white**2])
    means = weights @ powers
    return means, _CHANCE * np.sqrt(weights**2 @ (powers - means) ** 2)


def weighted(points: Array, weights: Array) -> tuple[Array, Array]:
    """The points that have weight, and their weights with a sum of 1."""
    return points[weights > 0], weights[weights > 0] / weights.sum()


def principal(offsets: Array, weights: Array) -> Array:
    """Uncorrelated combinations of `offsets` with unit variance. Zero stays zero."""
    deviations = np.sqrt(weights @ (offsets - weights @ offsets) ** 2)
    varying = deviations > 1e-12 * np.abs(offsets[weights > 0]).max(axis=0)
    scaled = offsets[:, varying] / deviations[varying]
    centred = scaled - weights @ scaled
    values, axes = np.linalg.eigh((centred.T * weights) @ centred)
    combined: Array = scaled @ axes[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
    return combined
