"""The models' probabilities and posteriors against exact ones. The benchmark has more of them."""

import re
import runpy
import shlex

import numpy as np
import pytest
from choices import DRAWS, FAMILIES, NoFit, exact, from_prior
from scipy import stats
from scipy.special import softmax
from support import ROOT, write_study
from typer.testing import CliRunner

import abcframe
from abcframe.analysis import confusion
from abcframe.checks.calibrate import calibrate
from abcframe.cli import app
from abcframe.storage.runfile import read_config

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def doubtful(family, count):
    """Data sets for which no model is certain."""
    sets = from_prior(family, 1, 40 * count, np.random.default_rng(3))[1]
    return [data for data in sets if exact(family, data).max() < 0.9][:count]


def probabilities(run):
    models = run.summary()["models"].values()
    return np.array([[model[key] for model in models] for key in ("probability", "error")])


def assert_exact(run, truth, largest_error):
    found, errors = probabilities(run)
    assert errors.max() < largest_error
    assert (np.abs(found - truth) < 4 * errors.max()).all(), (found, truth, errors)


@pytest.mark.parametrize("family", FAMILIES)
def test_one_training_serves_many_raw_data_sets(run, tmp_path, family):
    sets = doubtful(family, 6)
    rows = [f"{i},{value!r}" for i, data in enumerate(sets) for value in data.tolist()]
    (tmp_path / "sets.csv").write_text("\n".join(["set,x", *rows]))
    observed = {"file": str(tmp_path / "sets.csv"), "by": "set"}
    runs = run(
        observed=observed,
        models=FAMILIES[family][0],
        method="rejection",
        stop={"simulations": 20_000},
    )
    misses = [probabilities(runs[str(i)])[0] - exact(family, x) for i, x in enumerate(sets)]
    # A regression with 30 slopes on 5,000 doubtful rows has an error of sqrt(30 / 4 / 5000).
    assert np.sqrt(np.mean(np.square(misses))) < 0.04
    assert (
        f"P(model={next(iter(FAMILIES[family][0]))})"
        in (tmp_path / "results/summary.csv").read_text()
    )


def test_later_rounds_keep_to_the_posterior_and_leave_the_odds_alone(run):
    """The wide prior's region is a far smaller part of it, which must not favour it."""
    data = np.random.default_rng(0).normal(0.4, 1, DRAWS)
    shifted, widths = FAMILIES["three"][0]["shifted"], {"narrow": 0.3, "wide": 5}
    models = {
        name: shifted | {"parameters": {"mean": {"prior": "normal", "mean": 0, "std": std}}}
        for name, std in widths.items()
    }
    truth = softmax(
        [stats.norm(0, np.hypot(s, DRAWS**-0.5)).logpdf(data.mean()) for s in widths.values()]
    )
    tables = {"observed": data, "models": models, "method": NoFit}
    whole = run(**tables, stop={"simulations": 10_000})
    with np.load(whole.folder / "simulations/002.npz") as last:
        means = last["points"][last["points"][:, 0] == 1, 1]
    assert means.std() < 1
    assert means.min() < data.mean() - 3 * DRAWS**-0.5 < data.mean() + 3 * DRAWS**-0.5 < means.max()
    assert_exact(whole, truth, 0.04)
    run("broken", **tables, stop={"simulations": 10_000, "generations": 2})
    resumed = run("broken", True, **tables, stop={"simulations": 10_000})
    assert np.array_equal(probabilities(resumed), probabilities(whole))


def test_the_classifier_gives_hopeless_models_a_bound(run):
    data, models = np.random.default_rng(0).normal(2, 1, DRAWS), FAMILIES["three"][0]
    wide = models["shifted"] | {"parameters": {"mean": {"prior": "normal", "mean": 0, "std": 20}}}
    broken = {"simulator": lambda params, rng: np.nan, "parameters": wide["parameters"]}
    models = {"standard": models["standard"] | {"weight": 1}, "wide": wide, "broken": broken}
    found = run(observed=data, models=models, method=NoFit, stop={"simulations": 9000})
    for name in "standard", "broken":
        assert found.summary()["models"][name]["upper_bound"]
        assert 0 < found.summary()["models"][name]["probability"] < 0.025


def test_neural_gives_each_model_its_posterior(run):
    pytest.importorskip("jax")
    data, models = np.random.default_rng(0).normal(0.4, 1, DRAWS), FAMILIES["three"][0]
    models = {name: models[name] for name in ("standard", "shifted")}
    found = run(observed=data, models=models, stop={"simulations": 3000})
    assert_exact(found, exact("three", data)[:2] / exact("three", data)[:2].sum(), 0.08)
    mean, precision = found.summary()["models"]["shifted"]["parameters"]["mean"], DRAWS + 4
    assert mean["mean"] == pytest.approx(data.sum() / precision, abs=0.3 * precision**-0.5)
    assert mean["std"] == pytest.approx(precision**-0.5, rel=0.2)


ONE_NUMBER = """
def simulate(params, rng):
    return rng.normal(params["theta"], 1.0)
"""
# A constraint, a discrete parameter and a log parameter: each density has another constant.
PRIORS = {
    "cut": {
        "parameters": {"theta": {"prior": "uniform", "low": -20, "high": 4}},
        "constraints": ["theta > 0"],
    },
    "whole": {"parameters": {"theta": {"prior": "integer", "low": -3, "high": 6}}, "weight": 3},
    "log": {"parameters": {"theta": {"prior": "loguniform", "low": 0.1, "high": 100}}},
}
LEVELS = (np.arange(10_000) + 0.5) / 10_000
THETAS = {"cut": 4 * LEVELS, "whole": np.floor(10 * LEVELS - 3), "log": 0.1 * 1000**LEVELS}
EVIDENCE = np.array([stats.norm.pdf(1.0 - theta).mean() for theta in THETAS.values()]) * [1, 3, 1]


def one_number(folder, **tables):
    tables = {"parameters": {}, "models": PRIORS, "execution": {"backend": "inline"}} | tables
    simulator = {"name": "model.py:simulate", "batch": 200}
    return write_study(folder, ONE_NUMBER, **{"simulator": simulator} | tables)


@pytest.mark.parametrize("adjust", [None, {"method": "linear"}])
def test_pmc_weighs_priors_of_any_kind(tmp_path, adjust):
    sampler = {"particles": 3000, "initial_draws": 6000, "quantile": 0.5}
    path = one_number(tmp_path, sampler=sampler, stop={"generations": 4}, adjust=adjust)
    found = abcframe.run(path, progress=False)
    assert_exact(found, EVIDENCE / EVIDENCE.sum(), 0.015)
    for name, model in found.summary()["models"].items():
        mean, own = (
            np.average(THETAS[name], weights=stats.norm.pdf(1.0 - THETAS[name])),
            model["parameters"]["theta"],
        )
        assert own["mean"] == pytest.approx(mean, abs=4 * own["std"] / model["ess"] ** 0.5)


def test_pmc_learns_what_tells_the_models_apart(run):
    """The sum of the counts suffices for both parameters, and says little of the model."""
    data, models = doubtful("counts", 1)[0], FAMILIES["counts"][0]
    found = run(observed=data, models=models, distance="learned", stop={"simulations": 30_000})
    assert_exact(found, exact("counts", data), 0.04)


@pytest.mark.parametrize("distance", [None, {"name": "euclidean"}])
def test_tables_with_unequal_rows(tmp_path, distance):
    """One table holds two models and another the third. Their sizes say nothing of the odds."""
    rng, rows = np.random.default_rng(0), {}
    for name, count in ("cut", 2000), ("whole", 5000), ("log", 15_000):
        thetas = rng.choice(THETAS[name], count)
        rows[name] = [f"{name},{t},{x}" for t, x in zip(thetas, rng.normal(thetas), strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(["model,theta,x", *rows["cut"], *rows["whole"]]))
    (tmp_path / "b.csv").write_text("\n".join(["model,theta,x", *rows["log"]]))
    tables = {"simulator": None, "sampler": None, "stop": None, "distance": distance}
    tables |= {"method": {"name": "rejection", "share": 0.1}}
    path = one_number(tmp_path, **tables, simulations={"from": ["a.csv", "b.csv"]})
    assert_exact(abcframe.run(path, progress=False), EVIDENCE / EVIDENCE.sum(), 0.03)
    with pytest.raises(abcframe.InputError, match=r"\[models.log\]: there is no simulation"):
        abcframe.run(one_number(tmp_path, **tables, simulations={"from": ["a.csv"]}), force=True)
    (tmp_path / "b.csv").write_text("model,theta,x\nlog,NA,1\n")
    with pytest.raises(abcframe.InputError, match="rows of the model log with no value for theta"):
        abcframe.run(one_number(tmp_path, **tables, simulations={"from": ["b.csv"]}), force=True)


def test_whole_runs_are_calibrated_and_kept(tmp_path):
    config = read_config(one_number(tmp_path, stop={"generations": 1}))
    first = calibrate(config, 12, tmp_path / "calibration")
    assert sum(sum(row.values()) for row in first["confusion"].values()) == 12
    again = calibrate(config, 12, tmp_path / "calibration", receive=pytest.fail)
    assert again == first


@pytest.mark.parametrize(
    ("power", "tilt", "verdict"),
    [(1, 1, "calibrated"), (1.6, 1, "overconfident"), (0.6, 1, "underconfident"), (1, 2, "biased")],
)
def test_the_verdict_on_probabilities(power, tilt, verdict):
    rng = np.random.default_rng(0)
    chances = rng.dirichlet([0.7] * 3, 1000)
    truths = rng.multinomial(1, chances).argmax(axis=1)
    stated = chances**power * [tilt, 1, 1]
    stated /= stated.sum(axis=1, keepdims=True)
    assert confusion.assess(truths, stated, rng)["verdict"] == verdict


def test_the_page_of_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/model-choice.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", page, re.S | re.M):
        (tmp_path / name).write_text(content)
    printed = ""
    for line in "".join(re.findall(r"^```sh\n(.*?)^```", page, re.S | re.M)).splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            runpy.run_path(*words)
            continue
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == 0, done.output
        printed += done.stdout
    assert "The probabilities are calibrated" in printed
    assert (tmp_path / "results/plots/triangle.png").is_file()
    # With a constant size, the mean pairwise difference is theta (Tajima 1983).
    table = np.genfromtxt("table.csv", delimiter=",", skip_header=1, max_rows=6000)
    ratios = table[:, 5] / table[:, 1]
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / 6000**0.5)
    growth = abcframe.load("results").summary()["models"]["growth"]
    assert growth["probability"] > 0.9
    for name, truth in {"theta": 10, "size": 0.25, "time": 0.2}.items():
        low, high = growth["parameters"][name]["interval_95"]
        assert low < truth < high
    exec(re.findall(r"^```python\n(.*?)^```", page, re.S | re.M)[-1], {})
