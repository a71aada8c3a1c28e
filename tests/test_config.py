"""Bad input gets one message that names the place and the mend, before any sampling."""

import tomllib

import numpy as np
import pytest
from scipy import stats
from support import write_study

import abcframe
from abcframe.storage.runfile import read_config, toml_text

FLAT = {"prior": "uniform", "low": 0.1, "high": 1}
PRIORS = {"theta": stats.norm()}
TOY = {"simulator": {"name": "toy.gaussian"}}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"samplr": {}}, ["unknown key 'samplr'", "Did you mean 'sampler'"]),
        ({"sampler": {"particle": 5}}, ["[sampler]", "Did you mean 'particles'"]),
        ({"sampler": {"seed": 5}}, ["[sampler]", "'seed'", "particles"]),
        ({"sampler": {"particles": 2}}, ["[sampler] particles", "too few"]),
        ({"sampler": {"particles": "many"}}, ["[sampler] particles", "integer", "'many'"]),
        ({"sampler": {"particles": True}}, ["[sampler] particles", "not true"]),
        ({"sampler": {"quantile": 75}}, ["[sampler] quantile", "less than 1"]),
        ({"sampler": {"initial_draws": 10}}, ["initial_draws = 10", "raise it"]),
        ({"sampler": {"thresholds": [1, 2]}}, ["[sampler]", "thresholds rise"]),
        ({"sampler": {"thresholds": [1, "x"]}}, ["[sampler] thresholds[1]", "number"]),
        ({"sampler": {"thresholds": [[2, 2, 2]]}}, ["[sampler] thresholds has 3", "has 1"]),
        ({"stop": {"simulations": 200}}, ["[stop] simulations", "400"]),
        ({"stop": {"acceptance": 0}}, ["[stop] acceptance", "greater than 0"]),
        ({"stop": {"hours": float("nan")}}, ["[stop] hours", "nan"]),
        ({"distance": None, "method": {"name": "pmc"}}, ["[distance]", "required"]),
        ({"distance": "euclidean"}, ["[distance]", "table"]),
        ({"distance": {"name": "quantil"}}, ["[distance]", "Did you mean 'quantile'"]),
        ({"distance": {"name": "quantile", "node": 3}}, ["[distance]", "Did you mean 'nodes'"]),
        ({"distance": {"name": "grbf", "s": -1}}, ["[distance] s", "greater than 0"]),
        ({"distance": {"name": "learned"}, "stop": {"threshold": 1}}, ["fixed thresholds"]),
        ({"kernel": {"scale": 0}}, ["[kernel] scale"]),
        ({"execution": {"worker": 2}}, ["[execution]", "Did you mean 'workers'"]),
        ({"execution": {"backend": "dusk"}}, ["[execution]", "Did you mean 'dask'"]),
        ({"execution": {"on_error": "skip"}}, ["[execution] on_error", "'stop' or 'reject'"]),
        ({"observed": {}}, ["[observed]", "file", "simulate"]),
        ({"observed": {"file": "nowhere.csv"}}, ["nowhere.csv"]),
        ({"observed": {"simulate": {}}}, ["[observed] simulate", "no value for theta"]),
        ({"observed": {"simulate": {"teta": 1}}}, ["[observed] simulate teta", "'theta'"]),
        ({"observed": {"simulate": {"theta": "1"}}}, ["simulate theta", "finite number"]),
        ({"parameters": {"theta": 1}}, ["nothing is fitted"]),
        ({"parameters": {"theta": {"low": 1}}}, ["[parameters] theta.prior", "required"]),
        ({"parameters": {"theta": FLAT | {"low": 1}}}, ["[parameters] theta", "must be below"]),
        ({"parameters": {"theta": FLAT | {"hi": 1}}}, ["[parameters] theta", "'high'"]),
        ({"parameters": {"theta": FLAT | {"latex": "\theta"}}}, ["theta.latex", "single quotes"]),
        ({"parameters": {"theta": {"prior": "unifrm"}}}, ["[parameters] theta", "'uniform'"]),
        ({"parameters": {"theta": {"prior": "gamma"}}}, ["[parameters] theta", "gamma needs a"]),
        ({"parameters": {"theta": {"prior": "gamma", "a": -1}}}, ["theta", "for a = -1"]),
        ({"parameters": {"theta": {"prior": "gamma", "rate": 1}}}, ["'rate'", "a, loc, scale"]),
        ({"parameters": {"theta": {"prior": "lognormal"}}}, ["theta", 'called "lognorm"']),
        ({"parameters": {"thetta": FLAT}}, ["asks for 'theta'", "'thetta'"]),
        ({"parameters": {"theta": FLAT, "constraints": ["theta > 0"]}}, ["above the first"]),
        ({"simulator": {"name": "model.py:simulate", "batch": True}}, ["batch = 500"]),
        ({"parameters": {"weight": FLAT}}, ["[parameters] weight", "Rename"]),
        (TOY | {"parameters": {"mean": FLAT, "sdt": FLAT}}, ["sdt", "takes no such", "'std'"]),
        (TOY | {"parameters": {"mean": FLAT}}, ["the simulator needs std"]),
        (TOY | {"parameters": {"mean": FLAT, "std": -1}}, ["[parameters] std", "from 0"]),
        (TOY | {"parameters": {"mean": 0, "std": FLAT | {"low": -1}}}, ["std", "reaches beyond"]),
        (TOY | {"parameters": {"mean": FLAT, "std": 1}}, ["equal shapes", "(1000,)", "(1,)"]),
        ({"simulator": {"name": "gone.py:simulate"}}, ["[simulator]", "no file", "gone.py"]),
        ({"simulator": {"name": "model.py:simulat"}}, ["defines no", "Did you mean 'simulate'"]),
        ({"simulator": {"name": "model.py"}}, ["[simulator]", "model.py:name"]),
        ({"simulator": {"name": "model.py:simulate", "bach": 5}}, ["Did you mean 'batch'"]),
        ({"distance": {"name": "model.py:simulate", "k": 1}}, ["[distance]", "unknown key 'k'"]),
        ({"priors": {"unused": {"name": "uniform", "low": 0, "high": 1}}}, ["[priors.unused]"]),
    ],
    ids=lambda value: str(value)[:60],
)
def test_bad_input(tmp_path, tables, words):
    path = write_study(tmp_path, **{"execution": {"backend": "inline"}} | tables)
    with pytest.raises(abcframe.InputError) as caught:
        abcframe.run(path)
    message = str(caught.value)
    assert [word for word in words if word not in message] == []
    assert "Traceback" not in message
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("def simulate(params, rng):\n    pass", ["returned None"]),
        ("def simulate(params, rng):\n    return {'a', 1}", ["returned a set"]),
        ("def simulate(params, rng):\n    return [[1], [1, 2]]", ["not a rectangular"]),
        ("def simulate(a, b, c):\n    return 1", ["takes (a, b, c)", "(params, rng)"]),
        ("def simulate(theta, rng):\n    return rng.normal(theta)", ["params['theta']"]),
        ("from numpy import ma\nsimulate = lambda p: ma.masked_less([1, -9], 0)", ["masked"]),
        ("def simulate(params:\n", ["model.py", "line 1", "SyntaxError"]),
        ("import nosuchmodule", ["model.py", "No module named 'nosuchmodule'"]),
    ],
)
def test_bad_user_code(tmp_path, model, words):
    with pytest.raises(abcframe.InputError) as caught:
        abcframe.run(write_study(tmp_path, model, execution={"backend": "inline"}))
    assert [word for word in words if word not in str(caught.value)] == []


@pytest.mark.parametrize(
    ("shape", "message"),
    [("20", "only on exactly 20"), ("(20, len(params['theta']))", "20 results for a batch of 2")],
    ids=["single", "turned"],
)
def test_a_batch_as_long_as_the_data_hides_no_wrong_axis(tmp_path, shape, message):
    source = f"lambda params, rng: rng.normal(params['theta'], 1, {shape})"
    tables = {"simulator": {"name": "model.py:simulate", "batch": 20}}
    with pytest.raises(abcframe.InputError, match=message):
        abcframe.run(write_study(tmp_path, f"simulate = {source}", "1\n" * 20, **tables))
    assert not (tmp_path / "results").exists()
    with pytest.raises(abcframe.InputError, match=message):
        next(abcframe.sample(eval(source), PRIORS, "euclidean", [1] * 20, batch=20))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"priors": list(PRIORS.values())}, "by name"),
        ({"fixed": {"theta": 1}}, "theta is given twice"),
        ({"observed": np.ma.masked_less([1, -9], 0)}, "masked"),
    ],
)
def test_bad_plain_objects(arguments, message):
    sound = {"simulator": lambda p: 1, "priors": PRIORS, "distance": "euclidean", "observed": [1]}
    with pytest.raises(abcframe.InputError, match=message):
        next(abcframe.sample(**sound | arguments))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_run_file_as_windows_saves_it(tmp_path, encoding):
    path = write_study(tmp_path)
    clean = read_config(path)
    path.write_bytes(f"# café\n{path.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert read_config(path) == clean


@pytest.mark.parametrize(
    ("line", "mend"),
    [
        ("quantile = 0,75", "decimal point"),
        ("quantile = .75", "digit on both sides"),
        ("name = quantile", "quotes"),
        ("name = “quantile”", "curly quotes"),
        ('latex = "\\Omega"', "single quotes"),
    ],
)
def test_a_syntax_error_shows_its_line(tmp_path, line, mend):
    path = tmp_path / "run.toml"
    path.write_text(f"seed = 1\n\n{line}\noutput = 'x'\n")
    with pytest.raises(abcframe.InputError, match="line 3") as caught:
        read_config(path)
    assert line in str(caught.value)
    assert mend in str(caught.value)


def test_a_huge_run_file_is_refused(tmp_path):
    (tmp_path / "run.toml").write_bytes(b"#" * 5_000_000)
    with pytest.raises(abcframe.InputError, match="4 MiB"):
        read_config(tmp_path / "run.toml")


def test_a_written_run_file_keeps_awkward_names_and_their_order():
    parameters = {'a "b", [c]': FLAT | {"latex": "\\x'"}, "n": 3, "σ.8": FLAT, "list": [1, [2.5]]}
    document = {"seed": 1, "summary": {"edges": [[0.0, float("inf")]]}, "parameters": parameters}
    written = tomllib.loads(toml_text(document))
    assert written == document
    assert list(written["parameters"]) == list(parameters)
