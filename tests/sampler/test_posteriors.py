"""The sampler against closed-form ABC posteriors: prior × chance of meeting the threshold."""

from dataclasses import dataclass

import numpy as np
import pytest
from exact import LIMIT, score, window, worst_score
from scipy import stats

import abcframe
from abcframe.builtin import joint, priors
from abcframe.builtin.kernels import Gaussian, Neighbours, Olcm
from abcframe.model.usercode.adapters import FunctionDistance
from abcframe.sampler import pmc, proposal

KERNELS = [Gaussian(), Olcm(), Neighbours()]
every_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=lambda k: type(k).__name__)


def apart(simulated, observed):
    return np.abs(simulated - observed)


def last(simulate, prior, observed, kernel, thresholds, particles=4000, seed=1):
    *_, population = abcframe.sample(
        simulate,
        prior,
        FunctionDistance(apart, batched=True),
        observed,
        kernel=kernel,
        particles=particles,
        thresholds=thresholds,
        stop={"acceptance": 1e-3},
        batch=2000,
        seed=seed,
    )
    assert population.generation == len(thresholds) - 1
    return population


@dataclass
class Case:
    """x ~ Normal(centre(theta), noise), with an independent statement of the prior density."""

    prior: object
    density: object
    grid: np.ndarray
    observed: float
    centre: object = lambda theta: theta
    noise: float = 1.0
    scale: object = lambda theta: theta
    """The grid's and the density's variable. A heavy tail has no usable Monte Carlo error."""

    def worst(self, kernel, particles=4000):
        def simulate(params, rng):
            return rng.normal(self.centre(self.scale(params["theta"])), self.noise)

        thresholds = [self.noise * step for step in (3, 1.5, 0.6, 0.3)]
        population = last(
            simulate, {"theta": self.prior}, [self.observed], kernel, thresholds, particles
        )
        chance = window(self.centre(self.grid), self.observed, thresholds[-1], self.noise)
        exact = self.density(self.grid) * chance
        values = self.scale(population.points[:, 0])
        return worst_score(values, population.weights, self.grid, exact)


def cells(low, high):
    edges = np.linspace(low, high, 20_001)
    return (edges[1:] + edges[:-1]) / 2


CASES = {
    "flat": Case(priors.Uniform(low=-8, high=8), np.ones_like, cells(-8, 8), 1.0),
    "normal prior": Case(priors.Normal(mean=0, std=1), stats.norm.pdf, cells(-8, 8), 2.0),
    "piled on a bound": Case(priors.Uniform(low=0, high=6), np.ones_like, cells(0, 6), -0.5),
    "two modes": Case(
        priors.Normal(mean=0.5, std=2), stats.norm(0.5, 2).pdf, cells(-5, 5), 4.0, np.square
    ),
    "log-uniform": Case(
        priors.LogUniform(low=1e-3, high=1e3), np.ones_like, cells(-6.9, 6.9), 1.0, scale=np.log
    ),
    "beta prior": Case(priors.Beta(a=2, b=5), stats.beta(2, 5).pdf, cells(0, 1), 0.5, noise=0.15),
    "scipy prior": Case(stats.gamma(2), stats.gamma(2).pdf, cells(0, 15), 3.0),
}


@every_kernel
@pytest.mark.parametrize("case", CASES)
def test_matches_the_closed_form(case, kernel):
    assert CASES[case].worst(kernel) < LIMIT


WRONG_WEIGHTS = {
    "equal": lambda self, points, mixture: np.zeros(len(points)),
    "no prior": lambda self, points, mixture: -mixture.logpdf(points),
    "no mixture": lambda self, points, mixture: self.problem.prior.logpdf(points),
}


@pytest.mark.parametrize(
    ("case", "fault"),
    [
        *((case, "equal") for case in CASES if case != "two modes"),
        ("normal prior", "no prior"),
        ("two modes", "no prior"),
        ("flat", "no mixture"),
    ],
)
def test_the_comparison_fails_when_the_weights_are_wrong(case, fault, monkeypatch):
    monkeypatch.setattr(pmc.Sampler, "_log_weights", WRONG_WEIGHTS[fault])
    assert CASES[case].worst(Gaussian()) > LIMIT


def test_the_comparison_fails_when_a_parent_is_kept_at_a_bound(monkeypatch):
    def perturb_until_inside(self, n, rng):
        mixture = self._mixture
        parents = mixture._centres[np.searchsorted(mixture._cumulative[:-1], rng.random(n))]
        points = np.full((n, 1), -1.0)
        while (outside := points[:, 0] < 0).any():
            steps = rng.standard_normal((outside.sum(), 1))
            points[outside] = mixture._frame.colour(parents[outside] + steps)
        return points

    case = CASES["piled on a bound"]
    assert case.worst(Gaussian(), particles=12_000) < LIMIT
    monkeypatch.setattr(proposal.Perturbation, "sample", perturb_until_inside)
    assert case.worst(Gaussian(), particles=12_000) > LIMIT


SCALES = np.array([1e-6, 1e6])


def worst_at_unlike_scales(kernel):
    def simulate(params, rng):
        return rng.normal(np.column_stack([params["small"], params["large"]]), SCALES)

    prior = {"small": priors.Normal(mean=0, std=2e-6), "large": priors.Uniform(low=0, high=8e6)}
    thresholds = [(SCALES * step).tolist() for step in (3, 1.5, 0.8)]
    population = last(simulate, prior, SCALES, kernel, thresholds)
    exact = [(cells(-10, 10), stats.norm(0, 2).pdf), (cells(0, 8), np.ones_like)]
    return max(
        worst_score(values, population.weights, grid, density(grid) * window(grid, 1, 0.8))
        for values, (grid, density) in zip((population.points / SCALES).T, exact, strict=True)
    )


@every_kernel
def test_scales_that_differ_by_1e12(kernel):
    assert worst_at_unlike_scales(kernel) < LIMIT


def test_unlike_scales_fail_with_equal_weights(monkeypatch):
    monkeypatch.setattr(pmc.Sampler, "_log_weights", WRONG_WEIGHTS["equal"])
    assert worst_at_unlike_scales(Gaussian()) > LIMIT


@every_kernel
@pytest.mark.slow
def test_broad_tails_beside_a_sharp_peak_survive_many_generations(kernel):
    def simulate(params, rng):
        return rng.normal(params["theta"], rng.choice([0.1, 1.0], len(params["theta"])))

    thresholds = np.geomspace(4, 0.1, 8).tolist()
    prior = {"theta": priors.Uniform(low=-10, high=10)}
    # A run has only a handful of particles out there, so the error is the scatter between runs.
    runs = [last(simulate, prior, [0.0], kernel, thresholds, 1000, seed) for seed in range(20)]
    shares = np.array([run.weights @ (np.abs(run.points[:, 0]) > 1.5) for run in runs])
    grid = cells(-10, 10)
    exact = window(grid, 0, 0.1, 0.1) + window(grid, 0, 0.1, 1.0)
    assert abs(shares.mean() - exact[abs(grid) > 1.5].sum() / exact.sum()) < LIMIT * stats.sem(
        shares
    )


@every_kernel
def test_a_narrow_ridge_under_a_joint_prior(kernel):
    def simulate(params, rng):
        return rng.normal(params["a"] + params["b"], 0.1)

    cov = np.array([[1, 0.5], [0.5, 2]])
    prior = {("a", "b"): joint.MultivariateNormal(mean=[0, 0], cov=cov.tolist())}
    population = last(simulate, prior, [1.0], kernel, [2, 0.7, 0.2, 0.1])
    (a, b), grid = population.points.T, cells(0, 2)
    exact = stats.norm(0, 2).pdf(grid) * window(grid, 1, 0.1, 0.1)
    assert worst_score(a + b, population.weights, grid, exact) < LIMIT
    # The part of a that is independent of the sum keeps its prior.
    free, grid = a - 1.5 / 4 * (a + b), cells(-6, 6)
    exact = stats.norm(0, np.sqrt(1 - 1.5**2 / 4)).pdf(grid)
    assert worst_score(free, population.weights, grid, exact) < LIMIT


@every_kernel
@pytest.mark.parametrize("prior", [priors.Integer(low=0, high=40), stats.poisson(9)])
def test_an_integer_matches_its_exact_posterior(prior, kernel):
    def simulate(params, rng):
        assert params["n"].dtype.kind == "i"
        return rng.binomial(params["n"], 0.7)

    population = last(simulate, {"n": prior}, [4], kernel, [6, 3, 1, 0])
    n = np.arange(60)
    exact = stats.binom.pmf(4, n, 0.7) * (prior.pmf(n) if hasattr(prior, "pmf") else n <= 40)
    for value in range(4, 10):
        hits = (population.points[:, 0] == value).astype(float)
        assert abs(score(hits, population.weights, exact[value] / exact.sum())) < LIMIT


@every_kernel
def test_categories_mixed_with_a_real_and_an_integer(kernel):
    noises, chances = {"wide": 3.0, "narrow": 0.3, "middle": 1.0}, np.array([0.5, 0.2, 0.3])

    def simulate(params, rng):
        noise = np.array([noises[name] for name in params["model"]])
        return rng.normal(params["mean"] + params["step"], noise)

    prior = {
        "model": priors.Categorical(values=list(noises), weights=chances.tolist()),
        "mean": priors.Normal(mean=0, std=1),
        "step": priors.Integer(low=-1, high=1),
    }
    population = last(simulate, prior, [1.5], kernel, [3, 1, 0.3])
    spreads = np.hypot(1, list(noises.values()))[:, None]
    exact = chances[:, None] * window(np.arange(-1, 2), 1.5, 0.3, spreads)
    for (model, step), mass in np.ndenumerate(exact / exact.sum()):
        hits = np.all(population.points[:, [0, 2]] == (model, step - 1), axis=1)
        assert abs(score(hits.astype(float), population.weights, mass)) < LIMIT


def test_quantile_thresholds_reach_the_closed_form_one_draw_at_a_time():
    def simulate(params, rng):
        return rng.normal(params["theta"])

    prior = {"theta": priors.Normal(mean=0, std=1)}
    run = abcframe.sample(
        simulate, prior, apart, [2.0], particles=2000, quantile=0.5, stop={"generations": 3}, seed=1
    )
    grid = cells(-8, 8)
    for population in run:
        exact = stats.norm.pdf(grid) * window(grid, 2, population.threshold[0])
        assert worst_score(population.points[:, 0], population.weights, grid, exact) < LIMIT
    assert population.generation == 2
