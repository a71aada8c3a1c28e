"""The numbered points at which a generation simulates."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from abcframe.errors import RunError
from abcframe.model.parameters.space import Space, snap
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array

_BLOCK = 4096
_EMPTY_BLOCKS = 500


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
        for _ in range(_EMPTY_BLOCKS):
            rng = stream(self._seed, Purpose.PROPOSE, self._generation, self._blocks)
            self._blocks += 1
            points = np.asarray(self._sample(_BLOCK, rng), dtype=float)
            points = points[:, None] if points.ndim == 1 else points
            if points.shape[1:] != self._buffer.shape[1:]:
                raise RunError(
                    f"The proposal returned shape {points.shape} for {_BLOCK:,} points of "
                    f"{self._buffer.shape[1]} parameters. Return one row for each point."
                )
            points = points[self._space.logpdf(points) > -np.inf]
            if len(points):
                return points
        raise RunError(
            f"None of {_EMPTY_BLOCKS * _BLOCK:,} proposals for generation {self._generation} lay "
            "inside the prior's support. Loosen the constraints, or lower the kernel's scale."
        )


def from_prior(space: Space, seed: int, count: int) -> Array:
    """The first `count` points of generation 0, shape (count, d)."""
    return snap(space, Candidates(space.unconstrained, space, seed, 0).take(0, count))
