"""Source counts in a flux-limited survey."""

from typing import ClassVar

import numpy as np
from pydantic import Field

import abcframe


class Survey(abcframe.Component):
    """The fluxes of sources whose counts follow a power law, in units of the flux limit."""

    parameters: ClassVar = {"density": None, "slope": 1.5}
    limits: ClassVar = {"density": (0, np.inf), "slope": (0.1, np.inf)}
    columns: ClassVar = ["flux"]
    ranges: ClassVar = {"flux": (1, np.inf)}

    area: float = Field(default=1.0, gt=0)
    """The survey's area in square degrees."""

    def simulate(self, params, rng):
        count = rng.poisson(params["density"] * self.area)
        return 1 + rng.pareto(params["slope"], count)


@abcframe.hookimpl
def abcframe_simulators():
    return {"flux.survey": Survey}


class Sufficient(abcframe.Component):
    """The relative differences in the number of sources and in their mean log flux."""

    def bind(self, observed):
        if observed.ndim != 1 or observed.min() < 1:
            raise abcframe.InputError("Give one column of fluxes, in units of the flux limit.")
        target = statistics(observed)
        return lambda simulated: np.abs(statistics(simulated) / target - 1)


def statistics(fluxes):
    return np.array([len(fluxes), np.log(fluxes).mean()])


@abcframe.hookimpl
def abcframe_distances():
    return {"flux.sufficient": Sufficient}


class Laplace(abcframe.Component):
    """Moves each parameter by a step of its own with exponential tails."""

    scale: float = Field(default=0.7, gt=0)
    """The mean step, in weighted standard deviations of the population."""

    def fit(self, points, weights, within):
        deviations = np.sqrt(weights @ (points - weights @ points) ** 2)
        return LaplaceMixture(points, weights, self.scale * deviations)


class LaplaceMixture:
    def __init__(self, centres, weights, widths):
        self.centres, self.weights, self.widths = centres, weights, widths

    def sample(self, n, rng):
        parents = rng.choice(self.centres, n, p=self.weights)
        return rng.laplace(parents, self.widths)

    def logpdf(self, points):
        total = np.zeros(len(points))
        for centre, weight in zip(self.centres, self.weights, strict=True):
            total += weight * np.exp(-np.abs(points - centre) @ (1 / self.widths))
        return np.log(total) - np.log(2 * self.widths).sum()


@abcframe.hookimpl
def abcframe_kernels():
    return {"flux.laplace": Laplace}


class Nearest(abcframe.Component):
    """Keeps the nearest tenth of the draws from one wide normal around the last generation."""

    default_budget: ClassVar = 50_000
    needs_summaries: ClassVar = False

    distance: object
    """The run file's [distance]."""
    draws: int = Field(default=5000, ge=100)
    """The simulations of one generation."""

    def infer(self, problem):
        from scipy.stats import multivariate_normal

        while problem.remaining >= self.draws:
            normal = None
            if problem.history:
                last = problem.history[-1]
                spread = 2 * np.cov(last.points.T, aweights=last.weights)
                normal = multivariate_normal(last.weights @ last.points, spread)
            draws = problem.simulate(self.draws, normal and normal.rvs)
            if len(draws) < self.draws:  # a stop rule was met
                return
            order = np.argsort(np.linalg.norm(draws.distances, axis=1))
            points = draws.points[order[: self.draws // 10]]
            log_weights = np.zeros(len(points))
            if normal:
                log_weights = problem.prior.logpdf(points) - normal.logpdf(points)
            yield abcframe.Generation(points, np.exp(log_weights - log_weights.max()))


@abcframe.hookimpl
def abcframe_methods():
    return {"flux.nearest": Nearest}
