import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from abcframe.builtin.kernels import Gaussian, Neighbours, Olcm
from abcframe.density.frame import Frame
from abcframe.density.mixture import Mixture
from abcframe.density.regression import Sample, fit_regressions


@pytest.fixture
def population():
    rng = np.random.default_rng(1)
    points = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 3)) + [5, -2, 0]
    return points, rng.dirichlet(np.ones(60)), rng.random(60) < 0.5


def reference(at, points, weights, covariances):
    terms = [
        stats.multivariate_normal(p, c).logpdf(at) for p, c in zip(points, covariances, strict=True)
    ]
    return special.logsumexp(terms, b=weights[:, None], axis=0)


def probes(points):
    return np.vstack([points + 0.1, points * 30])  # near, and so far that exp underflows


def test_gaussian_is_the_papers_weighted_covariance(population):
    points, weights, _ = population
    covariances = [2 * np.cov(points.T, aweights=weights)] * 60
    found = Gaussian(scale=2).fit(*population).logpdf(probes(points))
    assert found == pytest.approx(reference(probes(points), points, weights, covariances), abs=1e-5)


def test_olcm_is_the_second_moment_of_those_within(population):
    points, weights, within = population
    shares = weights[within] / weights[within].sum()
    covariances = [((points[within] - p).T * shares) @ (points[within] - p) for p in points]
    found = Olcm().fit(*population).logpdf(probes(points))
    assert found == pytest.approx(reference(probes(points), points, weights, covariances), abs=1e-5)


def test_neighbours_is_the_covariance_of_the_nearest_with_one_wide_component(population):
    points, weights, _ = population
    precision = np.linalg.inv(np.cov(points.T, aweights=weights))
    squares = [np.sum((points - p) @ precision * (points - p), axis=1) for p in points]
    covariances = [np.cov(points[np.argsort(row)[:36]].T, bias=True) for row in squares]
    wide = stats.multivariate_normal(weights @ points, 3 * np.linalg.inv(precision))
    local = reference(probes(points), points, weights, covariances)
    exact = np.logaddexp(np.log(0.8) + local, np.log(0.2) + wide.logpdf(probes(points)))
    found = Neighbours(fraction=0.6).fit(*population).logpdf(probes(points))
    assert found == pytest.approx(exact, abs=1e-5)


def test_many_covariances_stay_with_their_centres_when_some_have_no_weight():
    rng = np.random.default_rng(1)
    centres, roots = rng.normal(size=(700, 2)), rng.normal(size=(700, 2, 4))
    covariances, weights = roots @ roots.mT, rng.random(700) * (rng.random(700) < 0.8)
    weights /= weights.sum()
    unit = Frame(np.zeros(2), np.ones(2), np.eye(2), np.ones(2))
    found = Mixture(unit, weights, centres, covariances).logpdf(centres[:50])
    assert found == pytest.approx(reference(centres[:50], centres, weights, covariances), abs=1e-5)


DEGENERATE = {
    "one weight": lambda points, weights: (points, np.eye(60)[0]),
    "one point": lambda points, weights: (np.ones_like(points), weights),
    "all zero": lambda points, weights: (np.zeros_like(points), weights),
    "a line": lambda points, weights: (points[:, :1] * [1, 2, 3], weights),
    "tiny": lambda points, weights: (points * 1e-200, weights),
    "huge": lambda points, weights: (points * 1e200, weights),
}


@pytest.mark.parametrize("kernel", [Gaussian(), Olcm(), Neighbours()], ids=repr)
@pytest.mark.parametrize("flaw", DEGENERATE)
def test_a_degenerate_population_still_proposes(population, flaw, kernel):
    mixture = kernel.fit(*DEGENERATE[flaw](*population[:2]), np.zeros(60, bool))
    drawn = mixture.sample(200, np.random.default_rng(1))
    assert np.isfinite(mixture.logpdf(drawn)).all()
    assert np.all(np.ptp(drawn, axis=0) > 0)


def test_the_density_needs_no_table_of_all_pairs():
    points = np.random.default_rng(1).standard_normal((8000, 2))
    tracemalloc.start()
    density = Gaussian().fit(points, np.full(8000, 1 / 8000), np.ones(8000, bool)).logpdf(points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # the table would take 512 MB
    exact = stats.multivariate_normal([0, 0], 2).logpdf(points)
    assert np.median(np.abs(density - exact)) < 4 / np.sqrt(8000)


def test_two_regressions_are_recovered_from_a_weighted_sample():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(6000), rng.standard_normal(6000)])
    first = rng.random(6000) < 0.5
    y = np.where(first, x @ [2, 0.5], x @ [-2, -0.5]) + rng.normal(0, 0.2, 6000)
    weights = np.where(first, 3.0, 1.0)
    fit = fit_regressions(Sample(x, y[:, None], weights), rng)
    upper = fit.slopes[:, 0, 0] > 0
    assert fit.shares[upper].sum() == pytest.approx(0.75, abs=4 * 0.005)
    mean = fit.shares[upper] @ fit.slopes[upper, :, 0] / fit.shares[upper].sum()
    assert mean == pytest.approx([2, 0.5], abs=4 * 0.2 / np.sqrt(3000))
