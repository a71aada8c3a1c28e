"""The stream between the workers and a method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.protocols.components import Array


@dataclass(frozen=True, eq=False)
class Simulations:
    """n draws, one to a row. Indexing picks rows, as it does for an array."""

    points: Array
    """(n, d), as proposed: the simulator got discrete parameters rounded."""
    summaries: Array
    """(n, s), flattened. NaN for a draw that failed, and infinite for an empty data set."""
    distances: Array
    """(n, c), NaN and infinite likewise. Zero for other draws, if the method has no distance."""
    generation: NDArray[np.int64]
    """(n,). With `index`, it names a draw and its random numbers."""
    index: NDArray[np.int64]
    from_prior: NDArray[np.bool_]
    """(n,): whether the point was drawn from the prior, and kept whatever came of it."""
    seconds: Array
    """(n,): the simulator's time in the draw's generation, up to and including the draw."""

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(array[rows] for array in vars(self).values()))

    @classmethod
    def none(cls, dimension: int, size: int = 0) -> Self:
        """No draws, of `dimension` parameters and summaries of `size` numbers."""
        whole, real = np.empty(0, np.int64), np.empty(0)
        points, summaries, distances = (np.empty((0, width)) for width in (dimension, size, 1))
        return cls(points, summaries, distances, whole, whole, np.empty(0, bool), real)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, of which there is at least one."""
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        width = max(part.summaries.shape[1] for part in parts)
        parts = [part if part.summaries.size else part._unknown(width) for part in parts]
        joined: dict[str, Any] = {
            name: (stack_distances if name == "distances" else np.concatenate)(
                [getattr(part, name) for part in parts]
            )
            for name in vars(parts[0])
        }
        return cls(**joined)

    def _unknown(self, width: int) -> Self:
        """For draws from a journal of format 1, which kept only the summaries that were needed."""
        return replace(self, summaries=np.full((len(self), width), np.nan))


def stack_distances(blocks: Sequence[Array]) -> Array:
    """Join blocks of shape (n, c). One infinite or NaN column stands for any number of them."""
    width = max(block.shape[1] for block in blocks)
    for block in blocks:
        if block.shape[1] != width and (block.shape[1] != 1 or np.isfinite(block).any()):
            raise InputError(
                f"[distance] returned {width} numbers for one simulation and {block.shape[1]} "
                "for another. Return the same number each time."
            )
    return np.concatenate([np.broadcast_to(block, (len(block), width)) for block in blocks])


def distance_rows(distances: Sequence[Any]) -> Array:
    """Shape (n, c), from a number or a vector for each of n draws."""
    try:
        return np.array(distances, dtype=float).reshape(len(distances), -1)
    except ValueError:  # a lone inf or NaN among vectors
        return stack_distances([np.array(one, dtype=float).reshape(1, -1) for one in distances])
