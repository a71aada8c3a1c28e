"""Posterior predictive checks, on data that the model did and did not make."""

import json

import numpy as np
import pytest
from support import command, write_study

import abcframe
from abcframe.analysis.curves import has_order
from abcframe.analysis.discrepancy import Discrepancy, overall_p
from abcframe.checks.predict import predict
from abcframe.errors import InputError, RunError
from abcframe.runner.observer import Observer

MODEL = """
import numpy as np

T = np.linspace(0, 1, 80)

def sample(params, rng):
    return rng.normal(params["theta"], 1.0, 300)

def catalogue(params, rng):
    return rng.normal(params["theta"], 1.0, (rng.poisson(200), 2))

def curve(params, rng):
    return np.column_stack([T, params["theta"] + 3 * T + rng.standard_normal(len(T))])

def sparse(params, rng):
    return rng.normal(params["theta"], 1.0, rng.poisson(1))

def vector(params, rng):
    return rng.normal(params["theta"], 1.0, 3)

def rarely(params, rng):
    return vector(params, rng) if rng.random() < 0.06 else np.nan

def distance(simulated, observed):
    return abs(simulated.mean() - observed.mean())
"""
T = np.linspace(0, 1, 80)
RIGHT = {
    "sample": lambda rng: rng.normal(1, 1, 300),
    "catalogue": lambda rng: rng.normal(1, 1, (rng.poisson(200), 2)),
    "curve": lambda rng: np.column_stack([T, 1 + 3 * T + rng.standard_normal(80)]),
}
WRONG = {
    "sample": lambda rng: rng.exponential(1, 300),
    "catalogue": lambda rng: rng.multivariate_normal([1, 1], [[1, 0.7], [0.7, 1]], 200),
    "curve": lambda rng: np.column_stack([T, 3 * T + np.sin(13 * T) + rng.normal(1, 0.6, 80)]),
}


def fitted(folder, simulator, data):
    """A run that fits the mean alone, which every one of these models can match."""
    rows = np.reshape(data, (len(data), -1))
    path = write_study(
        folder,
        MODEL,
        "".join(" ".join(f"{value:.5f}" for value in row) + "\n" for row in rows),
        simulator={"name": f"model.py:{simulator}"},
        distance={"name": "model.py:distance"},
        sampler={"particles": 50, "initial_draws": 1500},
        stop={"generations": 1},
        execution={"backend": "inline"},
    )
    return abcframe.run(path)


@pytest.mark.parametrize(
    ("simulator", "kind"), [("sample", "sample"), ("catalogue", "sample"), ("curve", "curve")]
)
def test_a_right_model_is_not_flagged(tmp_path, simulator, kind):
    run = fitted(tmp_path, simulator, RIGHT[simulator](np.random.default_rng(0)))
    report = predict(run, 400, tmp_path / "out")
    assert report["verdict"] != "misfit"
    assert (report["kind"], report["compared"]) == (kind, 300)


@pytest.mark.parametrize(
    ("simulator", "flaws"),
    [("sample", ("skewness", "kurtosis")), ("catalogue", "correlation"), ("curve", "correlation")],
)
def test_a_wrong_model_is_flagged_for_what_was_not_fitted(tmp_path, simulator, flaws):
    run = fitted(tmp_path, simulator, WRONG[simulator](np.random.default_rng(0)))
    report = predict(run, 400, tmp_path / "out")
    assert report["verdict"] == "misfit"
    assert report["worst"].startswith(flaws)


def test_a_short_vector_with_one_wild_element_is_flagged(tmp_path):
    report = predict(fitted(tmp_path, "vector", [-4, -4, 11]), 200, tmp_path / "out")
    assert (report["kind"], report["verdict"]) == ("curve", "misfit")


def test_too_few_comparisons_do_not_pass_for_a_fit(tmp_path):
    run, observer, warnings = fitted(tmp_path, "rarely", [-4, -4, 11]), Observer(), []
    with pytest.raises(RunError, match=r"of 150 simulations .* too few for a verdict"):
        predict(run, 200, tmp_path / "out")
    observer.warn = warnings.append
    assert predict(run, 1200, tmp_path / "out", observer=observer)["verdict"] == "doubtful"
    assert "a misfit is at most doubtful" in warnings.pop()
    assert predict(run, 4000, tmp_path / "out", observer=observer)["verdict"] == "misfit"
    assert warnings == []


def test_a_bad_output_folder_is_refused_before_any_simulation(tmp_path):
    run = fitted(tmp_path, "vector", [1, 2, 3])
    (tmp_path / "model.py").write_text(MODEL.replace("1.0, 3)", "1.0, 3 // 0)"))
    with pytest.raises(InputError, match="as the output folder"):
        predict(run, 200, tmp_path / "data.txt")


def test_empty_catalogues_count_as_no_rows(tmp_path):
    run = fitted(tmp_path, "sparse", [0.5, 1.5])
    report = predict(run, 400, tmp_path / "out")
    share = np.exp(-1)
    assert report["empty"] == pytest.approx(300 * share, abs=4 * np.sqrt(300 * share * (1 - share)))
    assert report["discrepancies"][0]["interval_95"][0] == report["left_out"] == 0
    with pytest.raises(InputError, match="--as curve"):
        predict(run, 400, tmp_path / "out", kind="curve")


def test_the_command_on_workers_agrees_and_needs_no_data_file(tmp_path):
    run = fitted(tmp_path, "catalogue", RIGHT["catalogue"](np.random.default_rng(0)))
    report = predict(run, 200, tmp_path / "out")
    stored = run.folder / "run.toml"
    stored.write_text(stored.read_text().replace('"inline"', '"local"'))
    (tmp_path / "data.txt").unlink()
    (tmp_path / "model.py").write_text(f"{MODEL}\n# edited")
    done = command("predict", "results", "--draws", 200, "--workers", 2, "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["discrepancies"] == report["discrepancies"]
    assert "model.py has changed" in done.stderr


def test_the_overall_p_value_is_uniform_however_many_discrepancies_there_are():
    table = np.random.default_rng(0).standard_t(3, (20, 100))
    found = [
        overall_p([Discrepancy("", np.roll(row, -turn), i % 2 == 0) for i, row in enumerate(table)])
        for turn in range(100)
    ]
    np.testing.assert_allclose(sorted(found), np.arange(1, 101) / 100)


def test_order_is_found_in_level_spread_and_memory_only():
    noise = np.random.default_rng(0).standard_normal((50, 100, 1))
    ramp = np.linspace(0.5, 1.5, 100)[:, None]
    assert not has_order(noise + np.arange(50)[:, None, None])
    assert not has_order(np.rint(noise))
    assert has_order(noise + ramp)
    assert has_order(noise * ramp)
    assert has_order(noise + 0.3 * np.roll(noise, 1, axis=1))
