"""Where a generation's parameters come from."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.errors import RunError
from abcframe.model.space import Space
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Kernel
from abcframe.protocols.population import Population

_BLOCK = 4096
_BARREN_BLOCKS = 500
_CATEGORY_JUMP = 0.1


class Perturbation:
    """A kernel's mixture around a population, carried over to the parameters' own domains.

    The kernel sees real numbers. A log parameter is perturbed as its logarithm. A discrete one is
    spread evenly over the unit cell around its value; proposals keep their place in the cell
    until they are weighted, which makes the weights exact for any kernel. Categories have no
    order, so one proposal in ten also turns one of them by a random number of places.
    """

    def __init__(
        self, space: Space, kernel: Kernel, last: Population, within: NDArray[np.bool_], seed: int
    ) -> None:
        self._logs = space.columns("log")
        self._categories = [(i, len(space.parameters[i].values)) for i in space.columns("category")]
        discrete = space.columns("integer", "category")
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


class Candidates:
    """The endless, numbered sequence of one generation's proposals inside the prior's support.

    A proposal outside it is dropped together with its parent, and takes no number.
    """

    def __init__(
        self, sample: Callable[[int, Generator], Array], space: Space, seed: int, generation: int
    ) -> None:
        self._sample = sample
        self._space = space
        self._seed = seed
        self._generation = generation
        self._blocks = 0
        self._first = 0
        self._buffer = np.empty((0, len(space.names)))

    def take(self, start: int, stop: int) -> Array:
        """Candidates `start` to `stop`. No later call may start before `start`."""
        pieces, end = [self._buffer], self._first + len(self._buffer)
        while end < stop:
            if end <= start:
                pieces, self._first = [], end
            pieces.append(self._next_block())
            end += len(pieces[-1])
        joined = np.concatenate(pieces) if len(pieces) > 1 else pieces[0]
        self._buffer, self._first = joined[start - self._first :], start
        return self._buffer[: stop - start]

    def _next_block(self) -> Array:
        for _ in range(_BARREN_BLOCKS):
            rng = stream(self._seed, Purpose.PROPOSE, self._generation, self._blocks)
            self._blocks += 1
            points = self._sample(_BLOCK, rng)
            points = points[self._space.logpdf(points) > -np.inf]
            if len(points):
                return points
        raise RunError(
            f"None of {_BARREN_BLOCKS * _BLOCK:,} proposals for generation {self._generation} lay "
            "inside the prior's support. Loosen the constraints, or lower the kernel's scale."
        )


def from_prior(space: Space, seed: int, count: int) -> Array:
    """The first `count` points of generation 0, shape (count, d)."""
    return space.snap(Candidates(space.sample, space, seed, 0).take(0, count))
