"""One generation's weighted particles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abcframe.protocols.components import Array


@dataclass(frozen=True, eq=False)
class Population:
    """N particles in d parameters, with distances of c components. The arrays are read-only."""

    generation: int
    names: tuple[str, ...]
    points: Array = field(repr=False)
    """(N, d). A category is held as its position among the prior's values."""
    weights: Array = field(repr=False)
    """(N,), summing to 1."""
    distances: Array = field(repr=False)
    """(N, c)."""
    threshold: Array
    """(c,). Where generation 0 kept the best of its draws, the largest distances kept."""
    simulations: int
    """The draws that it took, in index order: the paper's K."""
    failures: int
    """Draws rejected for an error or a NaN distance."""
    nans: int
    """The part of `failures` that were NaN distances."""
    seconds: float
    _effort: Array = field(repr=False)
    """(N, 2): the draws and the simulator's seconds spent since the particle before."""
    _summaries: Array = field(repr=False)
    """(N, s), with s = 0 unless a later step needs them."""
    _lesson: tuple[Array, Array] = field(repr=False)
    """Points (m, d) and summaries (m, s) for a learning distance to train on."""
    _errors: tuple[Any, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        for array in (self.points, self.weights, self.distances, self.threshold):
            array.setflags(write=False)

    @property
    def acceptance(self) -> float:
        """Particles per simulation."""
        return len(self.points) / max(self.simulations, 1)

    @property
    def ess(self) -> float:
        """The effective sample size."""
        return effective_size(self.weights)


def effective_size(weights: Array) -> float:
    """Kish's effective sample size of weights on any scale."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def normalised(log_weights: Array) -> Array:
    """Weights that sum to 1."""
    weights: Array = np.exp(log_weights - log_weights.max(initial=-np.inf))
    weights /= weights.sum()
    return weights
