"""What comes back from simulating a stretch of numbered draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError, RunError, spelt_out
from abcframe.protocols import Array


@dataclass(frozen=True)
class Failure:
    """A draw that raised an exception, ended its worker or ran out of time."""

    index: int
    params: dict[str, Any]
    """The fitted values, as the simulator got them."""
    message: str
    traceback: str = ""
    bad_input: bool = False
    """The set-up is at fault, not this draw."""
    fatal: bool = False
    """It ends the run, if the generation reaches it."""


class DrawError(RunError):
    """A failed draw ended the run."""

    def __init__(self, headline: str, seed: int, generation: int, failure: Failure) -> None:
        values = spelt_out(failure.params)
        draw = f"Draw {generation}:{failure.index}{' at ' * bool(values)}{values}"
        lines = [headline, f"{draw}: {failure.message}"]
        super().__init__("\n".join(filter(None, [*lines, failure.traceback.rstrip()])))
        self.seed = seed
        self.generation = generation
        self.failure = failure


class NothingWorksError(DrawError):
    """Every draw at the start of a generation failed."""


@dataclass(frozen=True)
class Rows:
    """Some of a generation's draws, in index order."""

    indices: NDArray[np.int64]
    points: Array
    distances: Array
    summaries: Array
    clock: Array
    """Simulator seconds up to each draw, since the start of the stretch or the generation."""

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(*(array[which] for array in vars(self).values()))

    def before(self, index: int) -> Self:
        """The rows with a lower index."""
        return self[: np.searchsorted(self.indices, index)]

    @classmethod
    def none(cls, dimension: int) -> Self:
        """No rows, of `dimension` parameters."""
        indices, points = np.empty(0, np.int64), np.empty((0, dimension))
        return cls(indices, points, np.empty((0, 1)), np.empty((0, 0)), np.empty(0))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all `parts`, of which there is at least one."""
        parts = [part for part in parts if len(part)] or parts[:1]
        return cls(
            np.concatenate([part.indices for part in parts]),
            np.concatenate([part.points for part in parts]),
            stack_distances([part.distances for part in parts]),
            np.concatenate([part.summaries for part in parts]),
            np.concatenate([part.clock for part in parts]),
        )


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


@dataclass(frozen=True)
class Outcome:
    """Draws `start` to `stop` of a generation. Plain rejections leave no trace."""

    start: int
    stop: int
    accepted: Rows
    training: Rows
    """Draws, accepted or not, for a learning distance."""
    nans: NDArray[np.int64]
    failures: tuple[Failure, ...]
    seconds: float

    @property
    def fatal(self) -> bool:
        return any(failure.fatal for failure in self.failures)

    def before(self, index: int) -> "Outcome":
        """The part of the stretch that ends at `index`."""
        return replace(
            self,
            stop=index,
            accepted=self.accepted.before(index),
            training=self.training.before(index),
            nans=self.nans[self.nans < index],
            failures=tuple(failure for failure in self.failures if failure.index < index),
        )
