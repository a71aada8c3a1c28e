"""Which draws a generation accepts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from abcframe.errors import InputError
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, LearningDistance
from abcframe.protocols.population import Population

_LESSON_ROWS = 40_000
_LESSON_NUMBERS = 5_000_000


@dataclass(frozen=True)
class Ruler:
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
    ruler: Ruler | None = None
    earlier: tuple["Criterion", ...] = ()

    def judge(self, distances: Array, summaries: Array) -> tuple[Array, NDArray[np.bool_]]:
        """The distances (n, c) under this criterion, and which draws meet it."""
        if self.ruler is not None:
            distances = self.ruler(summaries)
        if np.isfinite(distances).any():
            per_component(self.threshold, distances.shape[1], "[sampler] thresholds")
        met: NDArray[np.bool_] = np.all(distances <= self.threshold, axis=1)
        for criterion in self.earlier:
            if met.any():
                met[met] = criterion.judge(distances[met], summaries[met])[1]
        return distances, met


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
    _rulers: dict[int, Ruler] = field(default_factory=dict)

    @property
    def lesson_size(self) -> int:
        """How many of a generation's first draws to keep for training."""
        return min(_LESSON_ROWS, _LESSON_NUMBERS // self.observed.size) if self.learner else 0

    def ruler(self, generation: int, lesson: tuple[Array, Array]) -> Ruler | None:
        """The distance learned from `generation`, for the next one. Generation 0 uses its own."""
        if self.learner is not None and generation not in self._rulers:
            rng = stream(self.seed, Purpose.LEARN, generation)
            project = self.learner.learn(*lesson, self.observed, rng)
            self._rulers[generation] = Ruler(project, project(self.observed[None]))
        return self._rulers.get(generation)

    def remeasure(self, last: Population) -> Array:
        """The distances of `last`, as the generation after it will measure them."""
        ruler = self.ruler(last.generation, last._lesson)
        return last.distances if ruler is None else ruler(last._summaries)

    def after(self, history: Sequence[Population], threshold: Array) -> Criterion:
        """The criterion, at `threshold`, of the generation that follows `history`."""
        if self.learner is None:
            return Criterion(threshold)
        rulers = [self.ruler(teacher.generation, teacher._lesson) for teacher in history]
        earlier = map(Criterion, (pupil.threshold for pupil in history[1:]), rulers)
        return Criterion(threshold, rulers[-1], tuple(earlier))
