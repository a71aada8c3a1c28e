"""What comes back from simulating a stretch of numbered draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import RunError, spelt_out
from abcframe.protocols import Simulations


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
class Outcome:
    """Draws `start` to `stop` of a generation. Plain rejections leave no trace."""

    start: int
    stop: int
    accepted: Simulations
    unfiltered: Simulations
    """Those of the generation's first draws that were asked for, accepted or not."""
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
            accepted=self.accepted[: np.searchsorted(self.accepted.index, index)],
            unfiltered=self.unfiltered[: np.searchsorted(self.unfiltered.index, index)],
            nans=self.nans[self.nans < index],
            failures=tuple(failure for failure in self.failures if failure.index < index),
        )
