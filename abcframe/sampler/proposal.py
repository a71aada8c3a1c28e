"""Where the parameters of a generation after the first come from."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.model.parameters.space import columns
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, JointPrior, Kernel
from abcframe.protocols.population import Population

_CATEGORY_JUMP = 0.1


class Perturbation:
    """A kernel's mixture around a population, carried over to the parameters' own domains.

    The kernel sees real numbers. A log parameter is perturbed as its logarithm. A discrete one is
    spread evenly over the unit cell around its value; proposals keep their place in the cell
    until they are weighted, which makes the weights exact for any kernel. Categories have no
    order, so one proposal in ten also turns one of them by a random number of places.
    """

    def __init__(
        self,
        prior: JointPrior,
        kernel: Kernel,
        last: Population,
        within: NDArray[np.bool_],
        seed: int,
    ) -> None:
        self._logs = columns(prior, "log")
        self._categories = [
            (i, len(prior.parameters[i].values)) for i in columns(prior, "category")
        ]
        discrete = columns(prior, "integer", "category")
        centres = self._unfold(last.points)
        rng = stream(seed, Purpose.DITHER, last.generation)
        centres[:, discrete] += rng.uniform(-0.5, 0.5, (len(centres), len(discrete)))
        self._mixture = kernel.fit(centres, last.weights, within)

    def sample(self, n: int, rng: Generator) -> Array:
        """`n` points, shape (n, d), with discrete parameters not yet rounded."""
        points = np.array(self._mixture.sample(n, rng), dtype=float)
        if self._categories:
            turned = (rng.random(n) * len(self._categories) / _CATEGORY_JUMP).astype(int)
            for which, (column, size) in enumerate(self._categories):
                steps = np.where(turned == which, rng.integers(size, size=n), 0)
                points = _turn(points, column, size, steps)
        with np.errstate(over="ignore"):
            points[:, self._logs] = np.exp(points[:, self._logs])
        return points

    def logpdf(self, points: Array) -> Array:
        """Log density of `sample` at `points` (n, d)."""
        unfolded = self._unfold(points)
        density = self._mixture.logpdf(unfolded)
        if self._categories:
            terms = [density + np.log1p(-_CATEGORY_JUMP)]
            for column, size in self._categories:
                chance = np.log(_CATEGORY_JUMP / len(self._categories) / size)
                sources = (_turn(unfolded, column, size, -step) for step in range(size))
                terms += [self._mixture.logpdf(source) + chance for source in sources]
            density = np.logaddexp.reduce(terms)
        jacobian: Array = unfolded[:, self._logs].sum(axis=1)
        return density - jacobian

    def _unfold(self, points: Array) -> Array:
        unfolded = points.copy()
        unfolded[:, self._logs] = np.log(points[:, self._logs])
        return unfolded


def _turn(points: Array, column: int, size: int, steps: int | NDArray[np.int_]) -> Array:
    """Move a category round its circle of `size` cells. Points off the circle stay off it."""
    turned = points.copy()
    place = points[:, column] + 0.5
    on = (place >= 0) & (place < size)
    turned[:, column] = np.where(on, (place + steps) % size, place) - 0.5
    return turned
