"""`calibrate` on held-out simulations, and its joint test."""

import numpy as np
import pytest
from support import command, write_study

from abcframe import InputError, Posterior
from abcframe.analysis.joint import assess_jointly, joint_ranks
from abcframe.checks.calibrate import calibrate
from abcframe.checks.heldout import _split
from abcframe.runner.stored.simulations import as_stored
from abcframe.sampler.nearest import Nearest
from abcframe.storage.runfile import read_config

# Only the sum is measured, so the posterior has the correlation -0.8.
MODEL = """
def simulate(params, rng):
    return rng.normal(params["a"] + params["b"], 0.5)
"""
NORMAL = {"prior": "normal", "mean": 0, "std": 1}


def study(folder, **tables):
    tables = {
        "parameters": {"a": NORMAL, "b": NORMAL},
        "simulator": {"name": "model.py:simulate", "batch": 500},
        "method": {"name": "rejection", "share": 0.02},
        "distance": None,
        "sampler": None,
        "stop": {"simulations": 20_000},
        "execution": {"backend": "inline"},
    } | tables
    return write_study(folder, MODEL, **tables)


def verdicts(report):
    return [entry["verdict"] for entry in report["parameters"].values()]


def test_a_right_posterior_passes_and_a_repeat_makes_no_simulation(tmp_path):
    config = read_config(study(tmp_path))
    report = calibrate(config, None, tmp_path / "out")
    assert (report["calibrated"], report["mocks"], report["held_out"]) == (True, 1000, True)
    assert report["simulations"] == pytest.approx(21_000, abs=10)
    assert report["parameters"]["a"]["width_over_prior"] == pytest.approx(np.sqrt(5 / 9), rel=0.03)
    assert calibrate(config, 200, tmp_path / "out")["simulations"] == report["simulations"]
    with pytest.raises(InputError, match="the test data: was held-out rows"):
        calibrate(config, 5, tmp_path / "out", whole_runs=True)


def test_the_joint_test_catches_a_wrong_correlation_that_the_marginals_miss(tmp_path, monkeypatch):
    right = Nearest.__call__

    def uncorrelated(self, observed, rng, draws):
        found = right(self, observed, rng, draws)
        return Posterior(rng.permuted(found.points, axis=0), found.weights)

    monkeypatch.setattr(Nearest, "__call__", uncorrelated)
    report = calibrate(read_config(study(tmp_path)), 300, tmp_path / "out")
    assert verdicts(report) == ["calibrated", "calibrated"]
    assert report["joint"]["worst"] == "the correlation of a and b"
    assert report["joint"]["p"] < 1e-10
    assert not report["calibrated"]


def test_a_table_alone_shows_that_a_wide_share_is_underconfident(tmp_path):
    rng = np.random.default_rng(0)
    a = np.sort(rng.normal(size=2000))
    np.savetxt(tmp_path / "t.csv", np.c_[a, rng.normal(a, 0.1)], header="a x", comments="")
    tables = {"parameters": {"a": NORMAL}, "method": {"name": "rejection", "share": 0.5}}
    path = study(tmp_path, simulator=None, simulations={"from": "t.csv"}, **tables)
    shown = command("calibrate", path, cwd=tmp_path).stdout
    assert "400 held-out rows, 2,000 simulations" in shown
    assert "a is underconfident" in shown
    with pytest.raises(InputError, match="1,000 can be held out"):
        calibrate(read_config(path), 1001, tmp_path / "out")


def test_held_out_rows_are_usable_draws_from_the_prior_and_are_not_trained_on():
    numbers = np.arange(1000.0)[:, None]
    summaries = np.where(numbers % 5 == 0, np.nan, numbers)
    rest, held = _split(as_stored(numbers.copy(), summaries, numbers[:, 0] >= 300), 200, False, 1)
    assert len(held) == 200
    assert held.points.min() >= 300
    assert np.array_equal(held.points, held.summaries)
    assert len(np.unique(rest.points)) == len(rest)
    assert set(np.setdiff1d(numbers, np.r_[rest.points, held.points]) % 5) == {0}
    assert not np.intersect1d(rest.points, held.points).size
    assert np.array_equal(rest.from_prior, rest.points[:, 0] >= 300)


def test_the_joint_test_raises_no_alarm_with_few_particles_or_discrete_parameters():
    rng = np.random.default_rng(2)
    found = []
    for _ in range(2000):
        draws = rng.normal(size=(41, 6)).cumsum(axis=1)
        draws[:, :2] = draws[:, :2] > 0
        found.append(joint_ranks(draws[1:], np.full(40, 1 / 40), draws[0], rng))
    assert assess_jointly(np.array(found), "abcdef")["verdict"] == "calibrated"
