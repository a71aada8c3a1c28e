"""Which draws a generation accepts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcframe.errors import InputError
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, LearningDistance, Population
from abcframe.sampler.state import summaries_of, training_set

_TRAINING_ROWS = 40_000
_TRAINING_NUMBERS = 5_000_000


@dataclass(frozen=True)
class LearnedDistance:
    """A learning distance as fitted for one generation."""

    project: Callable[[Array], Array]
    observed: Array
    """The features of the observed data, shape (1, f)."""

    def offsets(self, summaries: Array) -> Array:
        """Features minus the observed ones, shape (n, f)."""
        return self.project(summaries) - self.observed

    def __call__(self, summaries: Array) -> Array:
        """Distances, shape (n, 1). An infinite summary is infinitely far."""
        finite = np.isfinite(summaries).all(axis=1)
        distances = np.where(np.isnan(summaries).any(axis=1), np.nan, np.inf)
        if finite.any():
            distances[finite] = np.linalg.norm(self.offsets(summaries[finite]), axis=1)
        return distances[:, None]


@dataclass(frozen=True)
class Criterion:
    """Every component of the distance must be at most its threshold.

    A learning distance changes between generations, so its earlier criteria must hold as well:
    the regions of acceptance are then nested (Prangle 2017, section 4).
    """

    threshold: Array
    learned: LearnedDistance | None = None
    earlier: tuple["Criterion", ...] = ()

    def __call__(self, distances: Array, summaries: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The distances (n, c) under this criterion, and which draws meet it."""
        if self.learned is not None:
            distances = self.learned(summaries)
        if len(self.threshold) not in (1, distances.shape[1]) and np.isfinite(distances).any():
            per_component(self.threshold, distances.shape[1], "[sampler] thresholds")
        met: NDArray[np.bool_] = np.all(distances <= self.threshold, axis=1)
        for criterion in self.earlier:
            if met.any():
                met[met] = criterion(distances[met], summaries[met])[1]
        return distances, met


ANY_DISTANCE = Criterion(np.array([np.inf]))


def ranking_scores(distances: Array) -> Array:
    """One number for each of `distances` (n, c): its signed value, or a vector's norm."""
    scores: Array = distances[:, 0] if distances.shape[1] == 1 else np.hypot.reduce(distances, 1)
    return scores


def per_component(threshold: ArrayLike, components: int, place: str) -> Array:
    """A threshold, given as one number or one for each component, in shape (components,)."""
    values = np.atleast_1d(np.asarray(threshold, dtype=float))
    if len(values) not in (1, components):
        raise InputError(
            f"{place} has {len(values)} numbers where the distance has {components}. "
            "Give one number, or one for each component."
        )
    return np.broadcast_to(values, components).copy()


@dataclass(frozen=True)
class Criteria:
    """Makes each generation's criterion, fitting the distance first if it is a learning one."""

    seed: int
    learner: LearningDistance | None = None
    observed: Array = field(default_factory=lambda: np.empty(0))
    """The observed summary, shape (s,)."""
    _fitted: dict[int, LearnedDistance] = field(default_factory=dict)

    @property
    def training_size(self) -> int:
        """How many of a generation's first draws to keep for training."""
        return min(_TRAINING_ROWS, _TRAINING_NUMBERS // self.observed.size) if self.learner else 0

    def learned(self, generation: int, training: tuple[Array, Array]) -> LearnedDistance | None:
        """The distance learned from `generation`, for the next one. Generation 0 uses its own."""
        if self.learner is not None and generation not in self._fitted:
            rng = stream(self.seed, Purpose.LEARN, generation)
            project = self.learner.learn(*training, self.observed, rng)
            self._fitted[generation] = LearnedDistance(project, project(self.observed[None]))
        return self._fitted.get(generation)

    def remeasure(self, last: Population) -> Array:
        """The distances of `last`, as the generation after it will measure them."""
        learned = self.learned(last.generation, training_set(last))
        return last.distances if learned is None else learned(summaries_of(last))

    def after(self, history: Sequence[Population], threshold: Array) -> Criterion:
        """The criterion, at `threshold`, of the generation that follows `history`."""
        if self.learner is None:
            return Criterion(threshold)
        learned = [self.learned(past.generation, training_set(past)) for past in history]
        earlier = map(Criterion, (following.threshold for following in history[1:]), learned)
        return Criterion(threshold, learned[-1], tuple(earlier))
