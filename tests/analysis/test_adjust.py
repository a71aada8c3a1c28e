"""Regression adjustment and smoothing, against exact posteriors."""

import numpy as np
import pytest
from exact import LIMIT, score, worst_score
from scipy import stats
from support import write_study

import abcframe

MODEL = """
import numpy as np

def simulate(params, rng):
    return rng.normal(params["theta"], 1.0)

def square(params, rng):
    return rng.normal(np.abs(params["theta"]), 0.2)

def pair(params, rng):
    assert np.all(params["a"] < params["b"])
    return rng.normal(np.column_stack([params["a"], params["b"]]), 0.3)

def stepped(params, rng):
    return rng.normal(params["theta"] + 3 * params["k"] * (params["kind"] == "on"), 0.3)
"""
NORMAL = {"theta": {"prior": "normal", "mean": 0, "std": 2}}
UNIT = {"prior": "uniform", "low": 0, "high": 1}
# The shift is itself estimated from the sample, which at most doubles the variance of a mean.
ADJUSTED_LIMIT = LIMIT * np.sqrt(2)


def run(folder, function="simulate", data="1.0\n", **tables):
    defaults = {
        "parameters": NORMAL,
        "simulator": {"name": f"model.py:{function}", "batch": 100},
        "sampler": {"particles": 3000, "initial_draws": 4000},
        "stop": {"generations": 1},
        "execution": {"backend": "inline"},
        "adjust": {},
    }
    return abcframe.run(write_study(folder, MODEL, data, **defaults | tables))


def worst(sample, grid, density):
    return worst_score(sample.points[:, 0], sample.weights, grid, density)


@pytest.mark.parametrize("method", ["linear", "mixture"])
def test_a_loose_threshold_is_adjusted_to_the_exact_posterior(tmp_path, method):
    result = run(tmp_path, adjust={"method": method})
    grid = np.linspace(-6, 8, 5001)
    exact = stats.norm(0.8, np.sqrt(0.8)).pdf(grid)
    assert worst(result, grid, exact) < ADJUSTED_LIMIT < worst(result.generations[-1], grid, exact)
    assert "linear regression" in result.summary()["adjustment"]
    written = np.loadtxt(result.folder / "posterior.csv", delimiter=",", skiprows=1)
    assert written[:, 0].tolist() == result.points[:, 0].tolist()


def test_two_modes_move_in_opposite_directions(tmp_path):
    result = run(tmp_path, "square", "3.0\n", sampler={"particles": 3000, "initial_draws": 15_000})
    grid = np.linspace(1, 5, 2001)
    exact = stats.norm(0, 2).pdf(grid) * stats.norm(grid, 0.2).pdf(3)
    assert worst_score(np.abs(result.points[:, 0]), result.weights, grid, exact) < ADJUSTED_LIMIT
    assert abs(score(np.sign(result.points[:, 0]), result.weights, 0)) < LIMIT


def test_a_posterior_piled_on_a_bound_stays_inside(tmp_path):
    result = run(
        tmp_path,
        data="-1.0\n",
        parameters={"theta": {"prior": "uniform", "low": 0, "high": 5}},
        sampler={"particles": 3000, "initial_draws": 40_000},
    )
    grid = np.linspace(0, 5, 5001)
    exact = stats.norm(-1, 1).pdf(grid)
    assert result.points.min() >= 0
    assert worst(result, grid, exact) < ADJUSTED_LIMIT
    draws = result.draws(3000)[:, 0]
    assert len(set(draws)) == 3000
    assert draws.min() >= 0
    assert worst_score(draws, np.ones(3000), grid, exact) < LIMIT * np.sqrt(3)


def test_a_constraint_holds_for_the_simulator_the_adjustment_and_the_draws(tmp_path):
    result = run(
        tmp_path,
        "pair",
        "0.5 0.5\n",
        parameters={"a": UNIT, "b": UNIT},
        constraints=["a < b"],
        stop={"generations": 3},
    )
    for points in (result.points, result.draws(5000)):
        assert np.all((points[:, 0] >= 0) & (points[:, 0] < points[:, 1]) & (points[:, 1] <= 1))


def test_discrete_parameters_keep_their_values_and_their_links(tmp_path):
    parameters = NORMAL | {
        "k": {"prior": "integer", "low": 0, "high": 1},
        "kind": {"prior": "categorical", "values": ["off", "on"]},
    }
    sampler = {"particles": 2000, "initial_draws": 60_000}
    result = run(tmp_path, "stepped", "2.0\n", parameters=parameters, sampler=sampler)
    theta, k, kind = result.draws(4000).T
    assert set(k) == set(kind) == {0, 1}
    stepped = (k == 1) & (kind == 1)
    assert theta[stepped].max() < 0.5 < theta[~stepped].min()
    odds = stats.norm(3, np.sqrt(4.09)).pdf(2) / (3 * stats.norm(0, np.sqrt(4.09)).pdf(2))
    assert stepped.mean() == pytest.approx(odds / (1 + odds), abs=4 * 0.5 / np.sqrt(2000))
    assert (result.folder / "posterior.csv").read_text().splitlines()[1].split(",")[2] in (
        "on",
        "off",
    )


def test_the_unfinished_generation_is_used(tmp_path):
    sampler = {"particles": 1000, "initial_draws": 2000, "quantile": 0.5}
    whole = run(tmp_path / "whole", sampler=sampler, stop={"generations": 2})
    cut = run(tmp_path / "cut", sampler=sampler, stop={"simulations": whole.simulations + 1500})
    assert len(cut.generations) == 2
    assert cut.simulations > whole.simulations
    assert cut.points.tolist() != whole.points.tolist()
    grid = np.linspace(-6, 8, 5001)
    assert worst(cut, grid, stats.norm(0.8, np.sqrt(0.8)).pdf(grid)) < ADJUSTED_LIMIT


def test_too_many_regressors_are_refused(tmp_path):
    with pytest.raises(abcframe.InputError, match=r"too few to regress.*\[summary\]"):
        run(tmp_path, data="1.5\n" * 700)
