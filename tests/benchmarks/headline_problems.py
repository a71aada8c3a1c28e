"""The three problems of headline.py, in the form that every package is given.

A peer's interpreter imports this file too, so each problem imports its simulator late.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import toy_model


@dataclass
class Problem:
    priors: dict[str, tuple[str, float, float]]
    """Each parameter's distribution in `scipy.stats`, with its `loc` and `scale`."""
    draw: Callable
    """Data sets from a dict of parameter arrays, and a generator."""
    summarise: Callable
    """From n data sets to shape (n, summaries)."""
    batch: int
    reported: Callable = np.asarray
    """From these parameters to those of the exact posterior."""
    simulations: int = 0

    def simulate(self, points, rng):
        """The summaries at `points` (n, parameters). Every simulation is counted here."""
        self.simulations += len(points)
        columns = np.asarray(points, dtype=float).T
        return self.summarise(self.draw(dict(zip(self.priors, columns, strict=True)), rng))


def moments(values):
    return np.stack([np.mean(values, axis=-1), np.std(values, axis=-1)], axis=-1)


def logarithms(counts):
    return np.log(counts)


def uniform(bounds):
    return {name: ("uniform", low, high - low) for name, (low, high) in bounds.items()}


def toy(tables):
    return Problem(uniform(toy_model.PRIORS), toy_model.simulate_batch, moments, 250)


def clusters(tables):
    """The summaries are the square roots of the counts on the grid of `tables`."""
    from abcframe.builtin.summaries import Binned
    from abcframe_numcosmo.simulator import BLOCK, SZClusters

    bounds = {name: (prior["low"], prior["high"]) for name, prior in tables["parameters"].items()}
    grid = Binned(edges=tables["summary"]["edges"], smooth=True, root=True)
    count = grid.bind(anywhere := np.zeros((1, 2)))
    empty = 0 * count(anywhere)

    def summarise(catalogues):
        return np.array([count(each) if len(each) else empty for each in catalogues])

    simulator = SZClusters(area=tables["simulator"]["area"])
    return Problem(uniform(bounds), simulator.simulate, summarise, BLOCK)


def lotka_volterra(tables):
    """In the logarithms of the rates and the counts."""
    from abcframe_toy.sbibm import LotkaVolterra, _solve

    task = LotkaVolterra()

    def draw_one(alpha, beta, gamma, delta, rng):
        # The task's own steps, on a complex number: arrays of one would cost pyABC ten times more.
        def slopes(logs):
            prey, predators = math.exp(min(logs.real, 50)), math.exp(min(logs.imag, 50))
            return complex(alpha - beta * predators, delta * prey - gamma)

        path = _solve(slopes, complex(math.log(30)), 2.1, 10, 42)
        logs = np.clip([*path.real, *path.imag], math.log(1e-10), math.log(1e4))
        return np.exp(rng.normal(logs, 0.1))[None]

    def draw(logs, rng):
        rates = {name: np.exp(values) for name, values in logs.items()}
        if len(rates["theta1"]) == 1:
            return draw_one(*(rate.item() for rate in rates.values()), rng)
        return task.simulate(rates, rng)

    priors = {
        name: ("norm", math.log(prior["scale"]), prior["s"])
        for name, prior in tables["parameters"].items()
    }
    return Problem(priors, draw, logarithms, task.batch, reported=np.exp)


PROBLEMS = {problem.__name__: problem for problem in (toy, clusters, lotka_volterra)}
