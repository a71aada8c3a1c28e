"""The coordinates in which a method works, where those of the parameters would defeat it.

Shares that sum to 1 have one dimension fewer than columns. A hierarchical prior is a funnel, which
becomes a cylinder when each element is replaced by its standard normal score given its options:
the non-centred form (Papaspiliopoulos, Roberts and Sköld 2007).
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from abcframe.model.parameters import simplex
from abcframe.model.parameters.conditional import Conditional, Elementwise
from abcframe.model.parameters.space import Space, snap
from abcframe.protocols import Array


class FreePrior:
    """The prior of `space` in free coordinates. If `centred`, only the shares change."""

    def __init__(self, space: Space, centred: bool) -> None:
        self._space = space
        self._shares = [space.positions(names) for names in space.simplices]
        self._scored = [] if centred else [c for c in space.conditionals if self._has_scores(c)]
        parameters = list(space.parameters)
        for i in (i for columns in self._shares for i in columns):
            parameters[i] = replace(parameters[i], domain="real", bounds=(0.0, 1.0))
        for i in (i for prior in self._scored for i in space.positions(prior.names)):
            parameters[i] = replace(parameters[i], domain="real", bounds=(-np.inf, np.inf))
        last = {columns[-1] for columns in self._shares}
        self._kept = [i for i in range(len(parameters)) if i not in last]
        self.parameters = tuple(parameters[i] for i in self._kept)
        self.names = tuple(parameter.name for parameter in self.parameters)
        self.hyperparameters = tuple(n for n in space.hyperparameters if n in self.names)

    @property
    def differs(self) -> bool:
        """Whether the coordinates are other than the parameters themselves."""
        return bool(self._shares or self._scored)

    def sample(self, n: int, rng: Generator) -> Array:
        return self.coordinates(self._space.sample(n, rng))

    def logpdf(self, points: Array) -> Array:
        values, spread = self.points(points), self._spread(points)
        total = self._space.logpdf(values)
        with np.errstate(all="ignore"):
            for columns in self._shares:
                total += simplex.log_volume(spread[:, columns[:-1]])
            for prior in self._scored:
                own = self._space.positions(prior.names)
                total -= self._given(prior, values).logpdf(values[:, own])
                total -= np.sum(spread[:, own] ** 2, axis=1) / 2
        return np.where(np.isfinite(total), total, -np.inf)

    def coordinates(self, points: Array) -> Array:
        """Shape (n, free), from the parameters' values (n, d)."""
        free = points.copy()
        with np.errstate(all="ignore"):
            for columns in self._shares:
                free[:, columns[:-1]] = simplex.to_fractions(points[:, columns])
            for prior in self._scored:
                own = self._space.positions(prior.names)
                free[:, own] = self._given(prior, points).to_scores(points[:, own])
        return np.ascontiguousarray(free[:, self._kept])

    def points(self, free: Array) -> Array:
        """The inverse of `coordinates`."""
        points = self._spread(free)
        with np.errstate(all="ignore"):
            for columns in self._shares:
                points[:, columns] = simplex.from_fractions(points[:, columns[:-1]])
            for prior in self._scored:  # each after the parameters that it depends on
                own = self._space.positions(prior.names)
                points[:, own] = self._given(prior, points).from_scores(points[:, own])
        return points

    def _spread(self, free: Array) -> Array:
        points = np.zeros((len(free), len(self._space.names)))
        points[:, self._kept] = free
        return points

    def _given(self, prior: Conditional, points: Array) -> Elementwise:
        given = self._space.given(prior, snap(self._space, points))
        assert isinstance(given, Elementwise)
        return given

    def _has_scores(self, prior: Conditional) -> bool:
        with np.errstate(all="ignore"):
            given = self._space.given(prior, np.empty((0, len(self._space.names))))
        return isinstance(given, Elementwise) and given.has_scores
