"""Summaries, and the distances that are fitted to them."""

import numpy as np
import pytest
from exact import LIMIT, worst_score
from scipy import stats

import abcframe
from abcframe.builtin.learned import Learned
from abcframe.builtin.priors import Uniform
from abcframe.builtin.summaries import Binned


def test_binned_counts_match_numpy():
    rows = np.random.default_rng(1).standard_normal((500, 2))
    edges = [[-1, 0, 0.5, 2], [-np.inf, 0, np.inf]]
    expected = np.histogram2d(*rows.T, [edges[0], [-9, 0, 9]])[0].ravel()
    assert Binned(edges=edges).bind(rows)(rows).tolist() == expected.tolist()
    assert Binned(edges=edges, root=True).bind(rows)(rows).tolist() == np.sqrt(expected).tolist()


def test_default_bins_share_the_observed_rows_equally():
    values = np.arange(600.0)
    count = Binned(bins=6).bind(values)
    assert count(values).tolist() == [100] * 6
    assert count(np.array([-1e9, 1e9])).tolist() == [1, 0, 0, 0, 0, 1]
    assert np.isnan(count(np.array([1, np.nan]))).all()


def test_smooth_counts_keep_the_number_of_rows_and_their_first_moments():
    rows = np.random.default_rng(1).uniform(0, [3, 10], (500, 2))
    edges = [[0, 1, 3], [0, 2, 5, 10]]
    count = Binned(edges=edges, smooth=True).bind(rows)
    grid, (x, y) = count(rows).reshape(3, 4), rows.T
    assert grid.sum() == pytest.approx(500)
    assert grid.sum(axis=1) @ edges[0] == pytest.approx(x.sum())
    assert edges[0] @ grid @ edges[1] == pytest.approx(x @ y)
    assert count(np.array([[0.25, 99]])).reshape(3, 4)[:, -1].tolist() == [0.75, 0.25, 0]
    assert np.isnan(count(np.array([[1, np.nan]]))).all()


def final(distance, factor=1.0, **options):
    """Two measurements of theta among pure noise; the first is multiplied by `factor`."""
    scales = np.array([factor, 1, 1, 1, 1, 1])

    def simulate(params, rng):
        return rng.normal(np.outer(params["theta"], [1, 1, 0, 0, 0, 0]), 1) * scales

    observed = np.array([1.5, 0.5, 0.3, -0.2, 0.1, 0.4]) * scales
    prior = {"theta": Uniform(low=-10, high=10)}
    options = {"stop": {"generations": 4}, "quantile": 0.5} | options
    return list(abcframe.sample(simulate, prior, distance, observed, batch=500, seed=1, **options))


@pytest.mark.parametrize("distance", ["adaptive", Learned(regression="linear")])
def test_multiplying_one_summary_by_1e6_changes_nothing(distance):
    plain, scaled = final(distance)[-1], final(distance, 1e6)[-1]
    assert scaled.points == pytest.approx(plain.points, abs=1e-6)
    assert scaled.weights == pytest.approx(plain.weights, rel=1e-5)


def test_the_euclidean_distance_does_change():
    assert final("euclidean", 1e6)[-1].points != pytest.approx(
        final("euclidean")[-1].points, abs=0.1
    )


def test_learned_summaries_reach_the_exact_posterior_where_euclidean_does_not():
    grid = np.linspace(-5, 7, 5001)
    exact = stats.norm(1, np.sqrt(0.5)).pdf(grid)

    def worst(distance):
        last = final(distance, particles=2000, stop={"simulations": 100_000})[-1]
        return worst_score(last.points[:, 0], last.weights, grid, exact)

    assert worst(Learned(regression="linear")) < LIMIT < worst("euclidean")


@pytest.mark.slow
def test_a_linear_problem_gets_the_linear_estimates():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(20), np.linspace(0, 10, 20)])
    points = rng.uniform(-5, 5, (3000, 2))
    data = rng.normal(points @ design.T)
    features = Learned().learn(points[:2000], data[:2000], data[0], rng)(data[2000:])
    best = np.linalg.lstsq(design, data[2000:].T)[0].T
    basis = np.column_stack([np.ones(1000), features])
    misses = best - basis @ np.linalg.lstsq(basis, best)[0]
    # Regressing on 20 summaries with 1,000 draws costs √(20/1000) of a posterior deviation.
    assert np.all(
        misses.std(axis=0) < 2 * np.sqrt(0.02 * np.diag(np.linalg.inv(design.T @ design)))
    )


@pytest.mark.slow
def test_a_network_is_taken_where_no_linear_estimate_exists():
    rng = np.random.default_rng(1)
    spread = rng.uniform(0.5, 3, (4000, 1))
    values = rng.standard_normal((4000, 8)) * spread
    sufficient = np.sqrt(np.mean(values[3000:] ** 2, axis=1))

    def explained(distance):
        features = distance.learn(spread[:3000], values[:3000], values[0], rng)(values[3000:])
        design = np.column_stack([np.ones(1000), features])
        return 1 - np.linalg.lstsq(design, sufficient)[1][0] / (1000 * sufficient.var())

    assert explained(Learned()) > 0.8
    assert explained(Learned(regression="linear")) < 0.1
