"""What a choice between models writes, reads back and refuses."""

import csv
import json

import numpy as np
import pytest
from choices import FAMILIES, from_prior
from support import write_study
from typer.testing import CliRunner

import abcframe
from abcframe.checks.predict import predicted
from abcframe.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = """
def simulate(params, rng):
    size = {"small": 0.5, "usual": 1.0, "large": 2.0}[params.get("noise", "usual")]
    return rng.normal(params["base"] + params["shift"] + sum(params.get("parts", [0])), size, 3)

def far(params, rng):
    return rng.normal(50 + params["base"], 1, 3)
"""
NORMAL = {"prior": "normal", "mean": 0, "std": 1}
MODELS = {
    "plain": {
        "parameters": {"shift": 0, "noise": {"prior": "categorical", "values": ["usual", "large"]}}
    },
    "=steps": {
        "weight": 2,
        "parameters": {
            "shift": {"prior": "integer", "low": -2, "high": 2},
            "noise": {"prior": "categorical", "values": ["small", "usual"]},
        },
        "derived": {"total": "base + shift"},
    },
    "smooth": {
        "parameters": {"shift": NORMAL, "parts": {"prior": "dirichlet", "alpha": [2, 2, 2]}},
        "constraints": ["shift < base"],
    },
    "far": {"simulator": {"name": "model.py:far"}},
}


def study(folder, **tables):
    tables = {
        "parameters": {"base": NORMAL},
        "derived": {"double": "2 * base"},
        "models": MODELS,
        "sampler": {"particles": 300},
        "execution": {"backend": "inline"},
    } | tables
    return write_study(folder, MODEL, "0.3\n1.4\n0.9\n", **tables)


def invoke(*words, status=0):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done.stdout


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return abcframe.run(study(tmp_path_factory.mktemp("models")), progress=False)


def test_a_cell_is_empty_in_the_rows_of_other_models(finished):
    with (finished.folder / "posterior.csv").open() as file:
        rows = list(csv.DictReader(file))
    filled = {row["model"]: {name for name, cell in row.items() if cell} for row in rows}
    common = {"model", "base", "double", "weight"}
    assert filled == {
        "plain": common | {"noise"},
        "'=steps": common | {"noise", "shift", "total"},
        "smooth": common | {"shift", "parts[0]", "parts[1]", "parts[2]"},
    }
    assert {row["noise"] for row in rows if row["model"] == "plain"} <= {"usual", "large"}
    assert all(float(row["shift"]) % 1 == 0 for row in rows if row["total"])
    share = sum(float(row["weight"]) for row in rows if row["model"] == "smooth")
    assert share == pytest.approx(finished.summary()["models"]["smooth"]["probability"], rel=0.02)


def test_only_what_all_models_share_is_pooled(finished):
    summary = json.loads(invoke("summary", finished.folder, "--json"))
    assert list(summary["parameters"]) == ["base", "double"]
    models = summary["models"]
    assert list(models["=steps"]["parameters"]) == ["base", "shift", "noise", "double", "total"]
    assert list(models["=steps"]["parameters"]["noise"]["probabilities"]) == ["small", "usual"]
    assert sum(model["probability"] for model in models.values()) == pytest.approx(1)
    odds = models["=steps"]["probability"] / models["plain"]["probability"]
    assert odds == pytest.approx(2 * models["=steps"]["bayes_factors"]["plain"])


def test_a_hopeless_model_has_a_bound(finished):
    far = finished.summary()["models"]["far"]
    assert far["upper_bound"]
    assert 0 < far["probability"] < 0.02
    assert f"< {far['probability']:.2g}" in invoke("summary", finished.folder)


def test_each_model_is_a_run_of_its_own(finished):
    smooth = finished.models["smooth"]
    assert smooth.names == ("base", "shift", "parts[0]", "parts[1]", "parts[2]", "double")
    draws = smooth.draws(500)
    assert (draws[:, 1] < draws[:, 0]).all()
    assert np.allclose(draws[:, 2:5].sum(axis=1), 1)
    frame = finished.to_dataframe(4000)
    assert frame["total"].notna().equals(frame["model"] == "=steps")
    expected = finished.summary()["models"]["plain"]["probability"]
    assert (frame["model"] == "plain").mean() == pytest.approx(expected, abs=0.04)
    with pytest.raises(abcframe.InputError, match=r"run.models\['plain'\].to_getdist"):
        finished.to_getdist()


def test_plots_and_exports(finished, tmp_path):
    invoke("plot", finished.folder, "-o", tmp_path, "-p", "total", "--generation", 1)
    found = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.png")}
    assert found == {"models_001.png", "%3Dsteps/posterior_001.png"}
    invoke("export", finished.folder, "--format", "getdist")
    names = (finished.folder / "export/plain/chain.paramnames").read_text().splitlines()
    assert [line.split()[0] for line in names] == ["base", "noise", "double*"]
    invoke("export", finished.folder, "--format", "csv", "--model", "plain", "-o", tmp_path)
    assert (tmp_path / "draws.csv").read_text().startswith("base,noise,double\n")


def test_a_resumed_run_equals_an_unbroken_one(finished, tmp_path):
    first = abcframe.run(study(tmp_path, stop={"generations": 2}), progress=False)
    stored = first.folder / "run.toml"  # the filled-in run file is the same study
    stored.write_text(stored.read_text().replace("generations = 2", "generations = 3"))
    again = abcframe.run(stored, resume=True, progress=False)
    assert np.array_equal(again.points, finished.points, equal_nan=True)
    assert again.summary()["models"] == finished.summary()["models"]
    changed = MODELS | {"far": MODELS["far"] | {"weight": 3}}
    with pytest.raises(abcframe.InputError, match=r"far.weight: was 1, is now 3"):
        abcframe.run(study(tmp_path, models=changed), resume=True, progress=False)


def test_simulated_data_name_their_model(tmp_path):
    path = study(tmp_path, observed={"simulate": {"model": "far", "base": 1}})
    assert all(float(x) > 40 for x in invoke("simulate", path).split()[1:])
    assert "is valid" in invoke("check", path)
    for name in "plain", "far":  # `check` tries every simulator
        broken = MODELS | {name: {"simulator": {"name": "model.py:simulate"}}}
        with pytest.raises(abcframe.InputError, match="asks for 'shift'"):
            invoke("check", study(tmp_path, models=broken))
    with pytest.raises(abcframe.InputError, match=r"say which model"):
        abcframe.run(study(tmp_path, observed={"simulate": {"base": 1}}))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (None, "two models or more"),
        ({"weight": 0}, "weight"),
        ({"parameters": {"x": {"prior": "norml"}}}, r"\[models.other\] parameters x.*normal"),
        ({"parameters": {"noise": NORMAL}}, "a category in one model and a number in another"),
        ({"parameters": {"model": NORMAL}}, "names the model in such a column"),
        ({"derived": {"noise": "base"}}, "fitted in one model and derived in another"),
        ({"constraints": ["shift > 0"]}, r"\[models.other\] constraints"),
    ],
)
def test_bad_models_are_refused(tmp_path, model, message):
    models = {"plain": MODELS["plain"]} | ({"other": model} if model else {})
    with pytest.raises(abcframe.InputError, match=message):
        abcframe.run(study(tmp_path, models=models))


def test_predict_and_the_warnings_say_when_no_model_fits(run):
    models, rng = FAMILIES["counts"][0], np.random.default_rng(0)
    tables = {"models": models, "method": "rejection", "stop": {"simulations": 6000}}
    tables |= {"distance": "learned"}
    sound = run(observed=from_prior("counts", 1, 1, rng)[1][0], **tables)
    assert not any("No model fits" in text for text in sound.summary()["warnings"])
    assert sound.predict(300, workers=0)["models"]["geometric"]["verdict"] == "fits"
    odd = run("odd", observed=np.tile([0.0, 6.0], 25), **tables)
    assert odd.summary()["warnings"][0].startswith("No model fits")
    assert predicted(odd, 1000).report["no_model_fits"]
