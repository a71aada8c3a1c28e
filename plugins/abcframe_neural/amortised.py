"""One training for many observed data sets, and a quick posterior for each.

The posterior is an importance sample of the learned likelihood times the prior. The first proposal
comes from the simulations nearest to the data, so that few evaluations of the networks are needed.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

from abcframe import Array, Posterior, Problem, RunError
from abcframe_neural import doubts
from abcframe_neural.coordinates import Unbounded, rounded
from abcframe_neural.likelihood import LEAST_ROWS, Observed, train
from abcframe_neural.mixture import Mixture
from abcframe_neural.runtime import one_core
from abcframe_neural.sampling import Target, sample

_MOST_ROWS = 60_000
_DRAWS = 4096
_TRIAL_DRAWS = 1024
_ADAPTATIONS = 8
_GOOD_SHARE = 0.25
"""Of the effective sample size in the number of draws."""


class Amortised:
    """Called with an observed summary, it gives its posterior."""

    def __init__(self, problem: Problem) -> None:
        rng, table = problem.rng(), problem.simulations
        table = table[rng.permutation(len(table))[:_MOST_ROWS]]
        self._usable = table[np.isfinite(table.summaries).all(axis=1)]
        if len(self._usable) < LEAST_ROWS:
            raise RunError(
                f"The neural method has {len(self._usable)} usable simulations, and needs at "
                f"least {LEAST_ROWS}. Give it more."
            )
        self._names = problem.summary_names
        self._space, parameters = Unbounded(problem.prior), problem.prior.parameters
        with one_core():
            self._likelihood = train(
                parameters,
                table.points,
                table.summaries,
                problem.observed.shape,
                rng,
                structure=problem.rows,
                report=partial(problem.report, "training"),
            )
        points = rounded(self._usable.points, parameters)
        cells = [p.discrete for p in parameters] * rng.uniform(-0.499, 0.499, points.shape)
        self._free = self._space.of(points + cells)
        readings = [view.read(self._usable.summaries) for view in self._likelihood.views[:1]]
        self._values = np.hstack([np.empty((len(points), 0)), *readings])
        self._everywhere = Mixture.fit(self._space.sample(2000, rng), rng).widened(1.3)

    def __call__(self, observed: Array, rng: Generator, draws: int | None = None) -> Posterior:
        """With a number of `draws`, only the sample is wanted, and no doubts."""
        prior = self._space.prior
        with one_core():
            likelihood = self._likelihood.given(observed)
            free, weights = self._sample(likelihood, draws or _DRAWS, rng)
            points = rounded(self._space.points(free)[0], prior.parameters)
            if draws:
                return Posterior(points, weights)
            even = rng.choice(len(points), 1024, p=weights)
            density = Mixture.fit(free[even], rng).widened(2).logpdf(self._free)
            near = self._usable[np.argsort(density)[-1024:]]
            warnings = [
                *doubts.unlike(likelihood, observed, near, self._names),
                *doubts.disagreeing(prior.names, likelihood, points[even]),
                *doubts.overconfident(self._likelihood.coverage),
            ]
        return Posterior(points, weights, warnings=warnings)

    def _sample(self, likelihood: Observed, count: int, rng: Generator) -> tuple[Array, Array]:
        """Points in `Unbounded` coordinates, and weights that sum to 1."""
        proposal, size = self._first_proposal(likelihood, rng), min(count, _TRIAL_DRAWS)
        for _ in range(_ADAPTATIONS):
            free = proposal.sample(size, rng)
            points, logs = self._space.points(free)
            free, points, logs = (x[np.isfinite(logs)] for x in (free, points, logs))
            if len(free) < size / 10:
                break
            logs += likelihood(points) - proposal.logpdf(free)
            if good := _effective(weights := _weights(logs)) >= _GOOD_SHARE * len(free):
                if size == count:
                    return free[weights > 0], weights[weights > 0]
                size = count
            # A power of the weights flattens them, so that enough points shape the next proposal.
            while not good and _effective(weights) < len(free) / 8:
                weights = _weights(logs := logs * 0.7)
            fitted = Mixture.fit(free[rng.choice(len(free), 600, p=weights)], rng)
            proposal = _blend(
                (0.75, fitted.widened(1.15)), (0.15, fitted.widened(2)), (0.1, proposal)
            )
        free = sample(Target(self._space, likelihood), count, rng)
        return free, np.full(count, 1 / count)

    def _first_proposal(self, likelihood: Observed, rng: Generator) -> Mixture:
        """The nearest simulations, as they are and as a linear regression moves them."""
        if not likelihood.values:
            return self._everywhere
        offsets = self._values - likelihood.values[0]
        count = min(max(200, 8 * sum(offsets.shape[1:] + self._free.shape[1:])), len(offsets))
        near = np.argpartition(np.einsum("ij,ij->i", offsets, offsets), count - 1)[:count]
        free, offsets = self._free[near], offsets[near]
        design = np.column_stack([np.ones(count), offsets])
        moved = free - offsets @ np.linalg.lstsq(design, free)[0][1:]
        return _blend(
            (0.8, Mixture.fit(moved, rng).widened(1.25)),
            (0.15, Mixture.fit(free, rng).widened(1.25)),
            (0.05, self._everywhere),
        )


def _blend(*parts: tuple[float, Mixture]) -> Mixture:
    shares = np.concatenate([share * part.shares for share, part in parts])
    means = np.concatenate([part.means for _, part in parts])
    return Mixture(shares / shares.sum(), means, np.concatenate([p.factors for _, p in parts]))


def _weights(logs: Array) -> Array:
    weights: Array = np.exp(logs - logs.max())
    return weights / float(weights.sum())


def _effective(weights: Array) -> float:
    return float(1 / (weights @ weights))
