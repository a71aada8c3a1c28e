"""Derived quantities and vectors, from the run file to every output."""

import math
import sys

import numpy as np
import pytest
from support import command, write_study

import abcframe
from abcframe import InputError
from abcframe.analysis.export import export
from abcframe.analysis.selection import selected
from abcframe.model.parameters.expressions import Expression
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

MODEL = """
import numpy as np

def simulate(params, rng):
    assert params["x"].shape == (2,)
    return params["x"] * params["s"] + rng.normal(0, params["noise"], 2)

def length(params):
    return np.hypot(*params["x"])

def doubled(params):
    return 2 * params["x"]

def fragile(params):
    if 1.0 < params["s"] < 1.05:
        raise ValueError("too near")
    return 1.0
"""
PARAMETERS = {
    "x": {"prior": "uniform", "low": 0, "high": 3, "size": 2, "latex": r"\xi"},
    "s": {"prior": "uniform", "low": 0.5, "high": 2},
    "noise": 0.3,
}
FORMULAS = {"ratio": "x[0] / s", "turns": "2 * pi * ratio / noise", "above": "x[1] > x[0]"}
FUNCTIONS = {"length": "model.py:length", "twice": "model.py:doubled", "rest": "length - s"}


def study(folder, derived, **tables):
    defaults = {
        "observed": {"simulate": {"x": [1.0, 1.5], "s": 1.0}},
        "parameters": PARAMETERS,
        "execution": {"backend": "inline"},
    }
    return write_study(folder, MODEL, derived=derived, **defaults | tables)


def expected(points, functions):
    x0, x1, s = points.T[:3]
    columns = [x0, x1, s, x0 / s, 2 * np.pi * x0 / s / 0.3, x1 > x0]
    more = [np.hypot(x0, x1), 2 * x0, 2 * x1, np.hypot(x0, x1) - s]
    return np.column_stack(columns + more * functions)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return abcframe.run(study(tmp_path_factory.mktemp("derived"), FORMULAS | FUNCTIONS))


def test_columns_before_weight_and_in_the_summary(run):
    header, *rows = (run.folder / "posterior.csv").read_text().splitlines()
    assert header == "x[0],x[1],s,ratio,turns,above,length,twice[0],twice[1],rest,weight"
    table = np.loadtxt(rows, delimiter=",")
    assert table[:, :-1] == pytest.approx(expected(table, True))
    assert run.points.tolist() == table[:, :-1].tolist()
    means = {name: found["mean"] for name, found in run.summary()["parameters"].items()}
    assert means == pytest.approx(dict(zip(run.names, run.weights @ run.points, strict=True)))
    assert [entry.truth for entry in run.entries] == pytest.approx(
        expected(np.array([[1, 1.5, 1]]), True)[0]
    )


@pytest.mark.parametrize("functions", [False, True])
def test_draws_keep_the_relations_without_user_code(tmp_path, functions):
    abcframe.run(study(tmp_path, FORMULAS | (FUNCTIONS if functions else {})))
    (tmp_path / "model.py").unlink()
    run = abcframe.load(tmp_path / "results")
    draws = run.draws(3000, seed=1)
    assert draws == pytest.approx(expected(draws, functions))
    assert len(np.unique(draws[:, 0])) == 3000
    assert not np.array_equal(draws, run.draws(3000, seed=2))


def test_an_earlier_generation_has_the_formulas(run):
    earlier = selected(run, 1)
    assert earlier.points == pytest.approx(expected(run.generations[1].points, False))
    assert earlier.draws(10).shape == (10, len(earlier.names))


def test_adding_one_to_a_finished_run_simulates_nothing(tmp_path):
    before = abcframe.run(study(tmp_path, None))
    after = abcframe.run(study(tmp_path, FORMULAS | FUNCTIONS), resume=True)
    assert after.points == pytest.approx(expected(before.points, True))
    assert after.simulations == before.simulations
    again = abcframe.run(after.folder / "run.toml", resume=True)
    assert again.points.tolist() == after.points.tolist()
    assert abcframe.run(study(tmp_path, None), resume=True).names == before.names
    assert not (after.folder / "smoothed.npz").exists()


def test_exports(run, tmp_path):
    import getdist

    export(run, "getdist", tmp_path / "chain")
    samples = getdist.loadMCSamples(str(tmp_path / "chain"), no_cache=True)
    names = samples.getParamNames()
    assert names.getRunningNames() == ["x_0", "x_1", "s"]
    assert names.parWithName("x_1").label == r"{\xi}_{1}"
    assert samples.mean("length") == pytest.approx(run.summary()["parameters"]["length"]["mean"])
    arviz = pytest.importorskip("arviz")
    export(run, "arviz", tmp_path / "posterior.nc", draws=50)
    posterior = arviz.from_netcdf(tmp_path / "posterior.nc").posterior
    assert posterior["x"].dims == ("chain", "draw", "x_dim_0")
    assert posterior["twice"].values.tolist() == (2 * posterior["x"].values).tolist()
    assert posterior["ratio"].values == pytest.approx(
        (posterior["x"][..., 0] / posterior["s"]).values
    )


def test_what_is_not_finite_is_reported_and_the_rest_stands(tmp_path):
    derived = {"root": "sqrt(s - 1)", "odd": "model.py:fragile", "ratio": "x[0] / s"}
    run = abcframe.run(study(tmp_path, derived))
    assert run.names == ("x[0]", "x[1]", "s", "ratio")
    first, second = (text for text in run.summary()["warnings"] if "derived" in text)
    assert "root is not finite" in first
    assert "ValueError: too near" in second
    draws = run.draws(1000)
    assert draws[:, 3] == pytest.approx(draws[:, 0] / draws[:, 2])
    assert draws[:, 2].min() < 1


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"r": "x[0] / t"}, r"\[derived\] r: .* names no parameter 't'"),
        ({"s": "2 * x[0]"}, "that name is taken"),
        ({"x": "2 * s"}, "that name is taken"),
        ({"weight": "s"}, "that name is taken"),
        ({"r": "'text'"}, "is not a number"),
        ({"r": "__import__('os')"}, "cannot use"),
        ({"r": "model.py:lenght"}, "Did you mean 'length'"),
    ],
)
def test_bad_derived(tmp_path, derived, message):
    with pytest.raises(InputError, match=message):
        Study.of(read_config(study(tmp_path, derived)))


def test_a_formula_among_the_parameters_gets_a_hint(tmp_path):
    more = {"r": "x[0] / s", "label": "s", "file": "data/first", "kind": "non-linear"}
    (hint,) = Study.of(read_config(study(tmp_path, None, parameters=PARAMETERS | more))).cautions()
    assert hint.startswith("[parameters] r reaches the simulator as the text")
    assert "[derived]" in hint


def test_a_vector_is_set_whole_or_by_element(tmp_path):
    path = study(tmp_path, None)
    for given, values in (["x=[2, 3]"], [2, 3]), (["x[1]=0.5"], [1, 0.5]), (["x=2"], [2, 2]):
        printed = command("simulate", path, "--set", *given, "noise=0", cwd=tmp_path).stdout
        assert [*map(float, printed.split()[1:])] == values
    with pytest.raises(InputError, match="x: give 2 values, not 3"):
        Study.of(read_config(path)).completed({"x": [1, 2, 3]}, "--set")


def test_a_program_gets_a_vector_with_commas(tmp_path):
    simulator = {"name": "command", "command": [sys.executable, "-c", "print(sum([{x:.1f}]))"]}
    built = Study.of(read_config(study(tmp_path, None, simulator=simulator)))
    assert built.observe().data.tolist() == [2.5]
    assert [caution.split()[5] for caution in built.cautions()] == ["s,"]


def test_a_constant_and_a_fixed_value_that_json_cannot_hold(tmp_path):
    derived = {"capped": "min(s, top)", "twice": "2 * noise", "scaled": "x * units"}
    parameters = PARAMETERS | {"top": np.inf, "units": [1, 10]}
    run = abcframe.run(study(tmp_path, derived, parameters=parameters))
    for points in run.points, run.draws(100):
        x0, x1, s = points.T[:3]
        assert points[:, 3:] == pytest.approx(np.column_stack([s, 0 * s + 0.6, x0, 10 * x1]))
    assert run.summary()["parameters"]["twice"]["std"] == 0


@pytest.mark.parametrize(
    "text",
    ["(a > 0) + (b > 0)", "(a > 0) - (b > 0)", "-(a > b)", "exp(a > 0)", "(a > 0) * (b > 0)"],
)
def test_a_condition_counts_as_zero_or_one_as_in_python(text):
    a, b = [-1.0, -1.0, 2.0, 2.0], [-3.0, 1.0, -3.0, 1.0]
    expected = [eval(text, {"a": x, "b": y, "exp": math.exp}) for x, y in zip(a, b, strict=True)]
    found = Expression(text, "ab", {}, "").numbers({"a": np.array(a), "b": np.array(b)})
    assert found.ravel().tolist() == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize("text", ["n[0] * n[1] * n[2]", "prod(n)"])
def test_a_product_of_whole_numbers_does_not_overflow(text):
    columns = {f"n[{i}]": np.array([10**7]) for i in range(3)}
    assert Expression(text, columns, {}, "").numbers(columns).item() == 1e21


def test_categories_of_text_and_numbers_keep_their_types_in_an_array():
    parameter = abcframe.Parameter("young", "category", (0, 2), (0, 1, "many"))
    assert parameter.decode(np.array([1.0, 2.0])).tolist() == [1, "many"]
