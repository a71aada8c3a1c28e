"""PMC's proposal across models: a model, then its own kernel (Toni and Stumpf 2010)."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.choice.oneview import OneModel
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, JointPrior, Kernel, Population, Problem
from abcframe.sampler.proposal import Perturbation

_EVEN_SHARE = 0.25
"""Of the proposals, spread evenly over the models so that none dies out by chance."""
_DRAWS, _BINS = 40_000, 64


def enough(particles: Population) -> bool:
    """Whether one model's particles can shape a kernel, or stand for its posterior."""
    return bool(particles.ess >= 10 + 3 * particles.points.shape[1])


class Jumps:
    """Makes each generation's proposal."""

    def __init__(self, problem: Problem, space: ModelSpace, kernel: Kernel) -> None:
        self.problem, self.space, self.kernel = problem, space, kernel
        self.views = [OneModel(problem, model) for model in space.models]

    @cached_property
    def constants(self) -> Array:
        """For each model, `log_integral` of its prior. Shape (k, 2)."""
        rng = stream(self.problem.seed, Purpose.ANALYSE, 2)
        return np.array([log_integral(view.prior, rng) for view in self.views])

    def __call__(self, within: NDArray[np.bool_]) -> "_Proposal":
        last = self.problem.history[-1]
        shares = np.bincount(labels_of(last.points), last.weights, len(self.views))
        chances = (1 - _EVEN_SHARE) * np.sqrt(shares) / np.sqrt(shares).sum()
        kernels = [self._kernel(view, within) for view in self.views]
        return _Proposal(self, chances + _EVEN_SHARE / len(shares), kernels)

    def _kernel(self, view: OneModel, within: NDArray[np.bool_]) -> Perturbation | None:
        """Around the model's latest particles that are enough; None for its prior."""
        history = self.problem.history
        for past in reversed(history if view.prior.names else ()):
            if enough(own := view.particles(past)):
                rows = view.model.rows(past.points)
                near = within[rows] if past is history[-1] else np.zeros(rows.sum(), bool)
                return Perturbation(view.prior, self.kernel, own, near, self.problem.seed)
        return None


class _Proposal:
    def __init__(
        self, jumps: Jumps, chances: Array, kernels: Sequence[Perturbation | None]
    ) -> None:
        self._jumps, self._chances, self._kernels = jumps, chances, kernels

    def sample(self, n: int, rng: Generator) -> Array:
        parts, counts = [], rng.multinomial(n, self._chances)
        for view, kernel, count in zip(self._jumps.views, self._kernels, counts, strict=True):
            if kernel is None or not count:
                own = view.model.space.sample(count, rng)
            else:
                own = view.prior.points(kernel.sample(count, rng))
            parts.append(view.model.embedded(own))
        return rng.permutation(np.concatenate(parts))

    def logpdf(self, points: Array) -> Array:
        """On the scale of the prior's `logpdf`, whose constant differs from model to model."""
        jumps = self._jumps
        logs: Array = jumps.space.logpdf(points) + np.log(self._chances)[labels_of(points)]
        for model, rows, _ in jumps.space.split(points):
            view, kernel = jumps.views[model.number], self._kernels[model.number]
            if kernel is not None:
                free, constant = view.free(points[rows]), jumps.constants[model.number, 0]
                logs[rows] += kernel.logpdf(free) - view.prior.logpdf(free) + constant
        return logs


def log_integral(prior: JointPrior, rng: Generator) -> tuple[float, float]:
    """Of a prior's density, which lacks its constant; and the variance of that estimate.

    By bridge sampling (Meng and Wong 1996) to a product of histograms. No simulation is needed.
    """
    if not prior.names:
        return 0.0, 0.0
    discrete = np.array([parameter.discrete for parameter in prior.parameters])
    shape, drawn = prior.sample(2 * _DRAWS, rng).reshape(2, _DRAWS, -1) + discrete * rng.uniform(
        -0.5, 0.5, (2, _DRAWS, len(discrete))
    )
    others, logs = np.empty_like(drawn), np.zeros((2, _DRAWS))
    for i, column in enumerate(shape.T):
        edges = np.unique(np.quantile(column, np.linspace(0, 1, _BINS + 1)))
        levels = np.linspace(0, 1, len(edges))
        others[:, i] = np.interp(rng.random(_DRAWS), levels, edges)
        heights = np.array([-np.inf, *np.log(np.diff(levels) / np.diff(edges)), -np.inf])
        logs += heights[np.searchsorted(edges, [drawn[:, i], others[:, i]])]
    with np.errstate(all="ignore"):
        own, foreign = prior.logpdf(drawn) - logs[0], prior.logpdf(others) - logs[1]
        own, foreign = np.nan_to_num(own, nan=np.inf), np.nan_to_num(foreign, nan=-np.inf)
        estimate = float(np.median(own))
        for _ in range(200):
            above, below = 1 / (1 + np.exp(estimate - foreign)), 1 / (1 + np.exp(own - estimate))
            estimate += (step := float(np.log((above.mean() + 1e-300) / below.mean())))
            if abs(step) < 1e-6:
                break
    return estimate, float(sum(x.var() / (x.mean() + 1e-100) ** 2 for x in (above, below))) / _DRAWS
