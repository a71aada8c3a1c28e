"""Calibration, on models whose posterior is known."""

import csv
import json
import signal
import subprocess

import numpy as np
import pytest
from support import COMMAND, command, write_study

from abcframe.analysis import ranks
from abcframe.checks.calibrate import calibrate
from abcframe.errors import InputError, RunError
from abcframe.storage.runfile import read_config

MODEL = """
import numpy as np

def simulate(params, rng):
    return rng.normal(params["theta"], 1.0)

class Timid:
    \"""Proposes close to the population's mean, and claims to propose evenly.\"""

    def fit(self, points, weights, within):
        self.centre = weights @ points
        return self

    def sample(self, n, rng):
        return self.centre + 0.2 * rng.standard_normal((n, 1))

    def logpdf(self, points):
        return np.zeros(len(points))
"""
SINGLE = {"name": "model.py:simulate"}
RECIPE = {
    "parameters": {"theta": {"prior": "normal", "mean": 0, "std": 3}},
    "simulator": SINGLE | {"batch": 1000},
    "sampler": {"particles": 100, "initial_draws": 1000},
    "stop": {"generations": 2},
    "execution": {"backend": "inline"},
}
TINY = {"sampler": {"particles": 10, "initial_draws": 30}, "stop": {"generations": 1}}


@pytest.fixture
def calibrated(tmp_path):
    """Calibrates the recipe with some of its tables replaced."""

    def go(mocks, model=MODEL, folder="out", options=None, **tables):
        config = read_config(write_study(tmp_path, model, **RECIPE | tables))
        return calibrate(config, mocks, tmp_path / folder, **options or {})

    return go


def stored(folder):
    with (folder / "mocks.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_right_set_up_passes(calibrated):
    report = calibrated(100, adjust={"method": "linear"})
    theta = report["parameters"]["theta"]
    assert report["calibrated"]
    for key, level in (("coverage_68", 0.68), ("coverage_95", 0.95)):
        assert theta[key] == pytest.approx(level, abs=4 * np.sqrt(level * (1 - level) / 100))
    # The exact posterior has variance 9/10 and the prior 9.
    assert theta["width_over_prior"] == pytest.approx(np.sqrt(0.1), rel=4 / np.sqrt(200))


def test_a_kernel_with_the_wrong_density_is_overconfident(calibrated):
    report = calibrated(30, kernel={"name": "model.py:Timid"})
    assert report["parameters"]["theta"]["verdict"] == "overconfident"
    assert not report["calibrated"]


def test_the_width_is_measured_against_the_prior_and_not_the_posteriors(calibrated):
    # Data that say nothing leave the kernel's draws as they are: 0.2 wide, under a prior of 3.
    blind = MODEL.replace('params["theta"]', '0 * params["theta"]')
    report = calibrated(10, blind, kernel={"name": "model.py:Timid"})
    width = report["parameters"]["theta"]["width_over_prior"]
    assert width == pytest.approx(0.2 / 3, rel=4 / np.sqrt(2 * 10 * 100))


@pytest.mark.parametrize("mocks", [4, 10**12])
def test_too_few_or_too_many_mocks_are_refused(calibrated, mocks):
    with pytest.raises(InputError, match="give from 5 to 100,000"):
        calibrated(mocks)


@pytest.mark.parametrize(
    ("shift", "width", "verdict"),
    [(0, 0.6, "overconfident"), (0, 1.7, "underconfident"), (0.6, 1, "biased")],
)
def test_each_flaw_is_named_and_measured(shift, width, verdict):
    rng, mocks, particles = np.random.default_rng(0), 300, 2000
    weights = np.full(particles, 1 / particles)
    found = [
        ranks.ranks(rng.normal(shift, width, (particles, 1)), weights, rng.normal(size=1), rng)
        for _ in range(mocks)
    ]
    (assessment,) = ranks.assess(np.array(found))
    assert assessment.verdict == verdict
    assert assessment.bias == pytest.approx(shift / width, abs=4 / width / np.sqrt(mocks))
    assert assessment.spread == pytest.approx(1 / width, rel=4 / np.sqrt(2 * mocks))


def test_false_alarms_are_as_rare_as_stated():
    # Without the correction for 20 tests, 18% of these would raise one.
    trials = np.random.default_rng(0).random((200, 30, 10))
    alarms = sum(any(a.verdict != "calibrated" for a in ranks.assess(trial)) for trial in trials)
    expected = len(trials) * ranks.FALSE_ALARM
    assert alarms <= expected + 4 * np.sqrt(expected)


def test_ranks_of_a_weighted_discrete_posterior_are_uniform():
    rng, chances, mocks = np.random.default_rng(0), np.array([0.7, 0.2, 0.1]), 4000
    points = np.repeat(np.arange(3.0), 500)[:, None]
    weights = np.repeat(chances / 500, 500)
    truths = rng.choice(3, (mocks, 1), p=chances)
    found = np.concatenate([ranks.ranks(points, weights, truth, rng) for truth in truths])
    counts = np.histogram(found, 10, (0, 1))[0]
    assert np.abs(counts - mocks / 10).max() < 4 * np.sqrt(mocks * 0.09)


def test_mocks_keep_to_constraints_and_empty_ones_are_drawn_again(calibrated, tmp_path):
    model = """
    def simulate(params, rng):
        assert params["a"] < params["b"]
        return rng.normal(params["a"], 1.0, int(params["kind"] != "none, [0]"))
    """
    uniform = {"prior": "uniform", "low": 0, "high": 1}
    kind = {"prior": "categorical", "values": ["none, [0]", 'some "$']}
    tables = TINY | {"simulator": SINGLE, "parameters": {"a": uniform, "b": uniform, "kind": kind}}
    report = calibrated(20, model, constraints=["a < b"], **tables)
    rows = stored(tmp_path / "out")
    assert all(float(row["a"]) < float(row["b"]) and row["kind"] == 'some "$' for row in rows)
    assert report["redraws"] == sum(int(row["redraws"]) for row in rows) > 0
    assert calibrated(20, model, constraints=["a < b"], **tables) == report


def test_failed_mocks_are_reported(calibrated, tmp_path):
    model = """
    def simulate(params, rng):
        if params["theta"] > 6.5:
            raise ValueError("too far, 'out'")
        return rng.normal(params["theta"], 1.0)
    """
    report = calibrated(30, model, simulator=SINGLE, **TINY)
    failed = [int(row["mock"]) for row in stored(tmp_path / "out") if row["error"]]
    assert failed == [failure["mock"] for failure in report["failed"]] != []
    assert report["mocks"] == 30 - len(failed)
    assert "too far, 'out'" in report["failed"][0]["error"]


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("return 1 / 0", RunError, "first 5 data sets all failed"),
        ("return []", InputError, "empty"),
    ],
)
def test_a_model_that_never_works_ends_early(calibrated, body, error, message):
    with pytest.raises(error, match=message):
        calibrated(1000, f"def simulate(params, rng): {body}", simulator=SINGLE)


def test_stored_mocks_are_kept_unless_the_settings_differ(calibrated):
    new = []
    first = calibrated(5, seed=None, **TINY)
    second = calibrated(7, seed=None, options={"receive": new.append}, **TINY)
    assert [mock.number for mock in new] == [5, 6]
    assert second["seed"] == first["seed"]
    with pytest.raises(InputError, match=r"\[stop\] generations: was 1, is now 2"):
        calibrated(7, seed=None, **TINY | {"stop": {"generations": 2}})
    assert calibrated(5, seed=3, options={"force": True}, **TINY)["seed"] == 3


def test_a_foreign_table_is_not_overwritten(calibrated, tmp_path):
    (tmp_path / "mocks.csv").write_text("my own\n")
    with pytest.raises(InputError, match="--force"):
        calibrated(5, folder=".")
    assert (tmp_path / "mocks.csv").read_text() == "my own\n"


@pytest.mark.slow
def test_an_interrupted_command_on_workers_matches_an_unbroken_one(calibrated, tmp_path):
    whole = calibrated(6)
    write_study(tmp_path, MODEL, **RECIPE | {"execution": {"workers": 2}})
    words = [*COMMAND, "calibrate", "run.toml", "--mocks", "1000"]
    with subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("data set 1:"))
        process.send_signal(signal.SIGTERM)
        process.communicate()
    assert process.returncode == 130
    done = command("calibrate", "run.toml", "--mocks", 6, "--json", cwd=tmp_path)
    assert "data set 1:" not in done.stderr
    assert json.loads(done.stdout)["parameters"] == whole["parameters"]
    assert stored(tmp_path / "results" / "calibration")[:6] == stored(tmp_path / "out")
