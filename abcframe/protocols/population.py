"""What a method yields, what a run makes of it, and what it ends with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols.components import Array


@dataclass(frozen=True, eq=False)
class Generation:
    """A method's estimate of the posterior so far: N weighted particles in d parameters."""

    points: Array = field(repr=False)
    """(N, d). A category is held as its position among the prior's values."""
    weights: Array = field(repr=False)
    """(N,), on any scale."""
    distances: Array = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    """(N, c), if the method has a threshold."""
    threshold: Array = field(default_factory=lambda: np.empty(0))
    """(c,). Where generation 0 kept the best of its draws, the largest distances kept."""
    effort: Array = field(default_factory=lambda: np.empty((0, 2)), repr=False)
    """(N, 2), if each particle is a draw: the draws and simulator seconds since the one before."""
    state: Mapping[str, NDArray[Any]] = field(default_factory=dict, repr=False)
    """Arrays of numbers that later generations need. They are stored with this one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(Generation):
    """A generation as the run keeps it. The weights sum to 1, and the arrays are read-only."""

    generation: int
    names: tuple[str, ...]
    simulations: int
    """The draws that it took, in index order."""
    failures: int
    """Draws rejected for an error or a NaN."""
    nans: int
    """The part of `failures` that were NaN."""
    seconds: float
    stored: int = 0
    """Draws from elsewhere that generation 0 had besides."""

    def __post_init__(self) -> None:
        for array in (self.points, self.weights, self.distances, self.threshold):
            array.setflags(write=False)

    @property
    def acceptance(self) -> float:
        """Particles per simulation."""
        return len(self.points) / max(self.simulations + self.stored, 1)

    @property
    def ess(self) -> float:
        """The effective sample size."""
        return effective_size(self.weights)


@dataclass(frozen=True, eq=False)
class Posterior:
    """The result of a run."""

    points: Array
    """(N, d)."""
    weights: Array
    """(N,), on any scale."""
    reason: str | None = None
    """Why the method ended: a rule's name, a colon and words. By default, `Problem.stopped`."""
    adjustment: str | None = None
    """How it differs from the last generation, in words."""
    warnings: Sequence[str] = ()
    """Whatever makes it doubtful, each with what to do."""
    rows: Literal["series", "sample"] | None = None
    """What the method found the rows of the data to be, for the run to report."""


def effective_size(weights: Array) -> float:
    """Kish's effective sample size of weights on any scale."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0
