"""The method rejection, against posteriors that are known exactly."""

import numpy as np
import pytest
from exact import LIMIT, score, window, worst_score
from scipy import stats
from support import write_study

import abcframe

NORMAL = """
def simulate(params, rng):
    return rng.normal(params["theta"], 1.0)
"""
GRID = np.linspace(-8, 8, 4001)


def rejection(folder, model=NORMAL, data="1.0\n", share=0.01, resume=False, **tables):
    tables = {
        "parameters": {"theta": {"prior": "normal", "mean": 0, "std": 2}},
        "simulator": {"name": "model.py:simulate", "batch": 1000},
        "method": {"name": "rejection", "share": share},
        "sampler": None,
        "stop": None,
        "execution": {"backend": "inline"},
    } | tables
    return abcframe.run(write_study(folder, model, data, **tables), resume=resume)


def test_the_nearest_share_is_the_posterior_within_its_threshold(tmp_path):
    run = rejection(tmp_path, share=0.1)
    (threshold,) = run.generations[0].threshold
    assert len(run.points) == pytest.approx(10_000, abs=1)
    density = stats.norm.pdf(GRID, 0, 2) * window(GRID, 1.0, threshold)
    assert worst_score(run.points[:, 0], run.weights, GRID, density) < LIMIT
    assert run.summary()["warnings"] == []


@pytest.mark.parametrize("distance", [None, {"name": "euclidean"}, {"name": "learned"}])
def test_the_adjustment_makes_a_wide_share_exact(tmp_path, distance):
    run = rejection(tmp_path, share=0.6, distance=distance, adjust={}, stop={"simulations": 10_000})
    density = stats.norm.pdf(GRID, 0.8, np.sqrt(0.8))
    assert worst_score(run.points[:, 0], run.weights, GRID, density) < LIMIT
    assert run.summary()["warnings"] == []


def test_a_wide_share_gets_a_warning(tmp_path):
    run = rejection(tmp_path, share=0.8, distance=None, stop={"simulations": 2000})
    assert "theta is probably too wide" in run.summary()["warnings"][0]


def test_data_that_the_model_cannot_make_get_a_warning(tmp_path):
    model = """
    def simulate(params, rng):
        return params["theta"][:, None] + rng.normal(0, 0.1, (len(params["theta"]), 2))
    """
    run = rejection(tmp_path, model, "1.0\n-1.0\n", distance=None, stop={"simulations": 20_000})
    assert "No simulation comes near" in run.summary()["warnings"][0]


def test_every_exact_match_of_a_count_is_kept(tmp_path):
    model = """
    def simulate(params, rng):
        return rng.binomial(10, params["theta"])
    """
    prior = {"theta": {"prior": "uniform", "low": 0, "high": 1}}
    run = rejection(tmp_path, model, "3\n", parameters=prior)
    assert len(run.points) == pytest.approx(100_000 / 11, rel=0.04)
    grid = np.linspace(0, 1, 2001)
    assert worst_score(run.points[:, 0], run.weights, grid, stats.beta.pdf(grid, 4, 8)) < LIMIT


def test_a_distance_between_samples_of_varying_length(tmp_path):
    model = """
    import numpy as np
    def simulate(params, rng):
        return np.ones(1 + rng.poisson(params["theta"]))
    def distance(simulated, observed):
        return abs(len(simulated) - len(observed))
    """
    run = rejection(
        tmp_path,
        model,
        "1\n" * 4,
        parameters={"theta": {"prior": "scipy.expon", "scale": 4}},
        simulator={"name": "model.py:simulate"},
        distance={"name": "model.py:distance"},
        stop={"simulations": 8000},
    )
    assert abs(score(run.points[:, 0], run.weights, 4 / 1.25)) < LIMIT


@pytest.mark.parametrize("chance", [0.5, 0.02])
def test_samples_of_other_lengths_than_the_observed_are_accepted_too(tmp_path, chance):
    model = f"""
    import numpy as np
    def simulate(params, rng):
        return np.full(2 + (rng.random() < {chance}), rng.normal(params["theta"]))
    def distance(simulated, observed):
        return abs(simulated[0] - observed[0]) + 100 * (len(simulated) == 2)
    """
    tables = {"simulator": {"name": "model.py:simulate"}, "distance": {"name": "model.py:distance"}}
    run = rejection(tmp_path, model, "1\n1\n", stop={"simulations": 2000}, **tables)
    assert run.generations[0].threshold < 100


def test_a_larger_budget_adds_to_the_draws(tmp_path):
    first = rejection(tmp_path, stop={"simulations": 10_000}, adjust={})
    again = rejection(tmp_path, stop={"simulations": 10_000}, adjust={}, resume=True)
    assert np.array_equal(first.points, again.points)
    assert len(again.generations) == 1
    more = rejection(tmp_path, stop={"simulations": 30_000}, adjust={}, resume=True)
    assert 29_000 < more.simulations <= 30_000
    assert len(np.unique(more.generations[1].points)) == np.ceil(more.simulations / 100)
