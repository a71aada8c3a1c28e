"""Draws from a likelihood times the prior, by tempered sequential Monte Carlo.

Del Moral et al. 2006. Particles are in `Unbounded` coordinates throughout.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe import Array, RunError
from abcframe_neural.coordinates import Unbounded
from abcframe_neural.mixture import Mixture
from abcframe_neural.region import Region

_MOST_STAGES = 60
_LEAST_PRIOR_SHARE = 0.02


@dataclass(frozen=True)
class Target:
    """The prior times a likelihood, within a region if there is one."""

    space: Unbounded
    log_likelihood: Callable[[Array], Array]
    region: Region | None = None

    @cached_property
    def _guide(self) -> Mixture | None:
        """Where to start, if not from the prior: only that has draws deep in a funnel."""
        if self.region is None:
            return None
        if self.region.open_columns:
            inside = self.region.depth(self.space.sample(2000, np.random.default_rng(0))) > 0
            if inside.mean() > _LEAST_PRIOR_SHARE:
                return None
        return self.region.mixture.widened(1.1)

    def start(self, n: int, rng: Generator) -> Array:
        return (self._guide or self.space).sample(n, rng)

    def densities(self, free: Array) -> Array:
        """Shape (n, 2): the log density of `start`, and the log ratio of the target to that."""
        points, prior = self.space.points(free)
        inside = np.isfinite(prior)
        base = prior
        if self.region is not None:
            inside &= self.region.depth(free) > 0
        if self._guide is not None:
            base = self._guide.logpdf(free)
        found = np.tile([-np.inf, 0.0], (len(free), 1))
        found[inside, 0] = base[inside]
        found[inside, 1] = self.log_likelihood(points[inside]) + prior[inside] - base[inside]
        return found


def sample(target: Target, count: int, rng: Generator, particles: int = 1500) -> Array:
    """`count` equally weighted draws, nearly all distinct. `particles` explore the target."""
    free, densities = _first(target, particles, rng)
    heat = 0.0
    for stage in range(_MOST_STAGES):
        step = _step(densities[:, 1], 1 - heat) if stage < _MOST_STAGES - 1 else 1 - heat
        last = step >= 1 - heat
        heat = 1.0 if last else heat + step
        weights = np.exp(step * (densities[:, 1] - densities[:, 1].max()))
        chosen = _resampled(weights, count if last else particles, rng)
        free, densities = free[chosen], densities[chosen]
        _move(target, free, densities, heat, 0.01 if last and count > particles else 0.15, rng)
        if last:
            break
    return free


def _first(target: Target, particles: int, rng: Generator) -> tuple[Array, Array]:
    """At least `particles` starting points within the support, if that can be had."""
    free, densities = [], []
    for _ in range(200):
        drawn = target.start(particles + particles // 4, rng)
        found = target.densities(drawn)
        free.append(drawn[inside := np.isfinite(found[:, 0])])
        densities.append(found[inside])
        if sum(map(len, free)) >= particles:
            break
    if not sum(map(len, free)):
        raise RunError(
            "The neural method found no parameters to sample within the prior's support. If a "
            "constraint or a joint prior ties parameters together exactly, fit one parameter fewer."
        )
    return np.vstack(free), np.vstack(densities)


def _step(ratios: Array, most: float) -> float:
    """The longest step in temperature that keeps 40% of the effective sample size."""
    step = most
    for _ in range(200):
        weights = np.exp(step * (ratios - ratios.max()))
        if weights.sum() ** 2 >= 0.4 * len(weights) * (weights @ weights):
            break
        step *= 0.8
    return step


def _resampled(weights: Array, n: int, rng: Generator) -> NDArray[np.intp]:
    places = (np.arange(n) + rng.random()) * weights.sum() / n
    return rng.permutation(np.minimum(weights.cumsum().searchsorted(places), len(weights) - 1))


def _move(
    target: Target, free: Array, densities: Array, heat: float, unmoved: float, rng: Generator
) -> None:
    """Metropolis-Hastings steps in place, until only the share `unmoved` has made no long jump.

    Two in three propose from a mixture fitted to the particles, which also jumps between modes.
    The third adds the difference of two particles (ter Braak 2006), at a random scale.
    """
    count, size = free.shape
    mixture = Mixture.fit(free, rng).widened(1 + 0.3 / size)
    still = np.ones(count)
    for turn in range(24):
        if local := turn % 3 == 2:
            scale = 1.7 / np.sqrt(size) * 10 ** rng.uniform(-1.3, 0, (count, 1))
            trial = free + scale * (free[rng.permutation(count)] - free[rng.permutation(count)])
            correction = np.zeros(count)
        else:
            trial = mixture.sample(count, rng)
            correction = mixture.logpdf(free) - mixture.logpdf(trial)
        found = target.densities(trial)
        odds = found[:, 0] - densities[:, 0] + heat * (found[:, 1] - densities[:, 1]) + correction
        taken = -rng.standard_exponential(count) < odds
        free[taken], densities[taken] = trial[taken], found[taken]
        still[taken] *= 0.5 if local else 0
        if still.mean() < unmoved:
            break
