"""Functions, data and distributions in the place of names and paths."""

import gc
import os
import re
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import normal_draw, quick_infer, write_study

import abcframe
from abcframe import InputError
from abcframe.builtin.vector import Euclidean


def test_the_adjusted_posterior_is_the_exact_one():
    data = np.array([1.8, 2.4, 1.1, 2.9])

    def simulate(params, rng):
        return rng.normal(params["mean"][:, None], params["std"], (len(params["mean"]), len(data)))

    run = abcframe.infer(
        simulate,
        {"mean": stats.norm(0, 1)},
        data,
        simulations=20_000,
        seed=1,
        fixed={"std": 2.0},
        summary=np.mean,
        distance=lambda simulated, observed: abs(simulated - observed),
        adjust="linear",
        batch=500,
        workers=0,
    )
    summary = run.summary()
    found, error = summary["parameters"]["mean"], (0.5 / summary["ess"]) ** 0.5
    # The prior and the data's mean both have variance 1.
    assert found["mean"] == pytest.approx(data.mean() / 2, abs=4 * error)
    assert found["std"] == pytest.approx(0.5**0.5, abs=4 * error / 2**0.5)
    assert summary["adjustment"]


@pytest.mark.parametrize(
    "changes",
    [
        {"simulator": normal_draw},
        {"simulator": {"name": normal_draw}},
        {"observed": np.array([1.0])},
        {"observed": {"file": pd.DataFrame({"x": [1.0], "y": [2.0]}), "columns": ["x"]}},
        {"observed": {"x": [1.0]}},
        {"parameters": {"theta": stats.uniform(-5, 10)}},
        {"parameters": {"theta": {"prior": stats.uniform(loc=-5, scale=np.int64(10))}}},
        {"distance": Euclidean()},
    ],
    ids=range(8),
)
def test_objects_give_what_a_run_file_gives(changes, tmp_path):
    tables = {
        "parameters": {"theta": {"prior": "scipy.uniform", "loc": -5, "scale": 10}},
        "sampler": {"particles": 150, "initial_draws": 450},
        "stop": {"generations": 2},
        "execution": {"backend": "inline"},
    }
    expected = abcframe.run(write_study(tmp_path, **tables))
    tables |= {"seed": 1, "observed": "../data.txt", "simulator": "../model.py:simulate"}
    for found in (abcframe.run(tables | {"distance": "euclidean"} | changes), quick_infer()):
        np.testing.assert_array_equal(found.points, expected.points)
        np.testing.assert_array_equal(found.weights, expected.weights)
    assert list(Path().iterdir()) == []


def test_closures_run_in_several_workers(tmp_path):
    offset = np.array([3.0])

    def simulate(params, rng):
        import time

        (tmp_path / f"worker-{os.getpid()}").touch()
        time.sleep(0.2 * (len(list(tmp_path.glob("worker-*"))) < 2))
        return offset + rng.normal(params["theta"])

    found = quick_infer(simulate, observed=[4.0], workers=2)
    assert len({*tmp_path.glob("worker-*")} - {tmp_path / f"worker-{os.getpid()}"}) >= 2
    np.testing.assert_allclose(found.points, quick_infer().points)


def test_what_cannot_be_pickled_runs_in_this_process():
    lock = threading.Lock()

    def simulate(params, rng):
        with lock:
            return normal_draw(params, rng)

    with pytest.raises(InputError, match=r"cannot be sent to a worker.*workers=0"):
        quick_infer(simulate, workers=1)
    np.testing.assert_array_equal(quick_infer(simulate).points, quick_infer().points)


def test_every_kind_of_prior_is_sampled_as_itself():
    histogram = stats.rv_histogram(([1, 3], [0, 1, 2]), density=False)()
    priors = {
        "a": stats.gamma(3, scale=2),
        "b": stats.randint(2, 6),
        "c": histogram,
        ("d", "e"): stats.multivariate_normal([1, -1], [[1, 0.8], [0.8, 1]]),
        ("f", "g"): stats.multivariate_t([5, 7], df=10),
        "h": {"prior": stats.norm(0, 1), "low": 0, "latex": "$h$"},
    }
    n = 3000
    options = {"particles": n, "initial_draws": n, "stop": {"generations": 1}}
    run = quick_infer(lambda params, rng: rng.normal(), priors, **options)
    assert run.names == tuple("abcdefgh")
    means = [6, 3.5, 1.25, 1, -1, 5, 7, (2 / np.pi) ** 0.5]
    assert (abs(run.points.mean(axis=0) - means) < 4 * run.points.std(axis=0) / n**0.5).all()
    assert np.corrcoef(run.points.T)[3, 4] == pytest.approx(0.8, abs=4 * 0.36 / n**0.5)


def test_vectors_and_derived_quantities():
    priors = {
        "x": stats.norm([0, 10], 1),
        "y": stats.multivariate_t([5, 7], df=10),
        "share": stats.dirichlet([2, 3, 5]),
    }
    derived = {"gap": lambda params: params["x"][1] - params["x"][0], "twice": "2 * gap"}
    options = {"particles": 1000, "initial_draws": 1000, "stop": {"generations": 1}}
    run = quick_infer(lambda params, rng: rng.normal(), priors, derived=derived, **options)
    means = [0, 10, 5, 7, 0.2, 0.3, 0.5, 10, 20]
    assert (abs(run.points.mean(axis=0) - means) < 4 * run.points.std(axis=0) / 1000**0.5).all()
    np.testing.assert_allclose(run.points[:, -1], 2 * (run.points[:, 1] - run.points[:, 0]))


def test_fixed_values_reach_the_simulator_as_they_are():
    fixed = {
        "table": pd.DataFrame({"x": [0.0]}),
        "options": {"std": 1.0},
        "link": lambda x: x,
        "grid": np.zeros(1_000_000),
        "short": np.zeros(2),
        "nothing": None,
    }

    def simulate(p, rng):
        assert p["nothing"] is None
        shift = p["table"].x[0] + p["grid"].item(0) + p["short"].item(0)
        return rng.normal(p["link"](p["theta"]) + shift, p["options"]["std"], 1)

    run = quick_infer(simulate, fixed=fixed, output="results")
    np.testing.assert_array_equal(run.points, quick_infer().points)
    assert max(file.stat().st_size for file in Path("results").glob("run.*")) < 10_000
    changed = fixed | {"options": {"std": 2.0}}
    with pytest.raises(InputError, match="options: was"):
        quick_infer(simulate, fixed=changed, output="results", resume=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_tables_and_runs_stand_for_paths(scratch):
    rng, prior = np.random.default_rng(0), {"theta": stats.norm()}
    theta = rng.normal(size=40_000)
    table = pd.DataFrame({"theta": theta, "x": rng.normal(theta)})
    options = {"method": "rejection", "seed": 1, "workers": 0}
    run = abcframe.infer(None, prior, {"x": 1.0}, stored=table, **options)
    found, error = run.summary()["parameters"]["theta"], (0.5 / run.summary()["ess"]) ** 0.5
    assert found["mean"] == pytest.approx(0.5, abs=4 * error)
    with pytest.raises(InputError, match="imulat"):
        run.predict()
    assert run.predict(simulate=lambda p, rng: {"x": rng.normal(p["theta"])}).verdict == "fits"

    draws = {"particles": 1000, "initial_draws": 1000, "stop": {"generations": 1}}
    for chain in (run, run.to_dataframe()):
        later = quick_infer(priors={"theta": {"prior": "chain", "file": chain}}, **draws)
        assert later.points.mean() == pytest.approx(found["mean"], abs=4 * (0.5 / 1000) ** 0.5)

    first = quick_infer(keep=True)
    second = abcframe.infer(None, {"theta": stats.uniform(-5, 10)}, [1.0], stored=first, **options)
    assert np.isin(second.generations[0].points, first.generations[0].points).all()
    del run, chain, later, first, second
    gc.collect()
    assert list(scratch.iterdir()) == []


def test_a_method_that_no_plugin_registers():
    class Prior(abcframe.Component):
        size: int = 10

        def infer(self, problem):
            points = problem.prior.sample(self.size, np.random.default_rng(problem.seed))
            yield abcframe.Generation(points, np.ones(self.size))

    priors = {"theta": stats.norm()}
    run = abcframe.infer(normal_draw, priors, [1.0], method=Prior(size=300), workers=0)
    assert run.points.shape == (300, 1)


def test_a_generator_from_outside_the_simulator_is_warned_of():
    noise = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="generator `noise` from outside") as caught:
        quick_infer(lambda params: noise.normal(params["theta"]))
    assert caught[0].filename.endswith("support.py")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": [stats.norm()]}, "Give `priors` by name"),
        ({"priors": {"theta": (0, 1)}}, "priors['theta']: (0, 1) is no prior"),
        ({"priors": {"theta": stats.norm}}, "Give scipy.stats.norm its parameters"),
        ({"priors": {"theta": stats.norm(0, -1)}}, "Parameter theta: the distribution is not"),
        ({"priors": {"thetta": stats.norm()}}, "asks for 'theta'"),
        ({"fixed": {"theta": 1}}, "theta is given twice"),
        ({"simulate": np.zeros(3)}, "`simulate`: give a function or a name, not an array"),
        ({"simulate": lambda a, b, c: 0}, "takes (a, b, c)"),
        ({"observed": [np.nan]}, "missing"),
        ({"observed": []}, "empty"),
        ({"observed": None}, "`observed`"),
        ({"simulations": 10}, "`simulations`: generation 0 alone takes 450"),
        ({"simulations": 9, "stop": {"simulations": 8}}, "given twice"),
        ({"particle": 5}, "no keyword 'particle'. Did you mean 'particles'?"),
        ({"stop": {"generation": 5}}, "Did you mean 'generations'?"),
        ({"seed": "one"}, "seed: should be a valid integer"),
        ({"resume": True, "force": True}, "resume=True continues a run and force=True replaces"),
    ],
)
def test_mistakes_are_told_in_the_terms_of_the_call(options, message, scratch):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        quick_infer(**options)
    assert not re.search(r"--|\[(stop|simulator|parameters|observed)\]", str(caught.value))
    assert [*scratch.iterdir(), *Path().iterdir()] == []


def two_models(simulate=normal_draw):
    priors = {"near": stats.norm(0, 1), "far": stats.norm(2, 1)}
    return {k: {"simulator": simulate, "parameters": {"theta": v}} for k, v in priors.items()}


@pytest.mark.filterwarnings("ignore:.*effective sample size")
def test_one_of_several_models_predicts_with_the_functions_of_the_call():
    run = quick_infer(None, {}, models=two_models()).models["near"]
    with pytest.warns(UserWarning, match="a weak test"):
        assert run.predict(200).verdict == "fits"
    with pytest.raises(InputError, match="holds all the models"):
        run.save("near")
    with pytest.raises(InputError, match="holds all the models"):
        quick_infer(priors={"theta": {"prior": "chain", "file": run}})


@pytest.mark.filterwarnings("ignore:.*(does not repeat|effective sample size)")
def test_the_generator_of_one_of_several_models_is_warned_of():
    noise = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="generator `noise` from outside"):
        quick_infer(None, {}, models=two_models(lambda params: noise.normal(params["theta"])))


@pytest.mark.filterwarnings("ignore:.*effective sample size")
def test_the_runs_of_many_data_sets_stand_for_their_simulations():
    priors, options = {"theta": stats.norm(0, 1)}, {"method": "rejection", "workers": 0, "seed": 1}
    data = {"site": ["a", "b"], "x": [1.0, -1.0]}
    runs = abcframe.infer(normal_draw, priors, data, 1000, by="site", **options)
    assert isinstance(runs, abcframe.Runs)
    again = abcframe.infer(None, priors, {"x": [-1.0]}, stored=runs, **options)
    assert np.array_equal(again.points, runs["b"].points)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    write_study(tmp_path, execution={"backend": "inline"})
    abcframe.run("~/run.toml", output="~/out")
    assert abcframe.load("~/out").folder == tmp_path / "out"
