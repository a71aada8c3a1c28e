"""Named outputs land on the observed numbers of their name, and wrong layouts are refused."""

import pickle
import warnings
from collections import namedtuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from astropy.table import Table
from scipy import stats
from support import write_study

import abcframe
from abcframe.checks.calibrate import calibrate
from abcframe.errors import InputError
from abcframe.model.data.agreement import layout_warnings
from abcframe.model.data.layout import DataLayout, Index
from abcframe.model.data.matching import Matcher
from abcframe.model.data.outputs import fields_of
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

A, B = np.array([1.0, 2, 3]), np.array([10.0, 20, 30])
TABLE = np.column_stack([A, B])
pytestmark = pytest.mark.filterwarnings("ignore:The (effective sample size|simulator has no noise)")
AB = Matcher(DataLayout.of(TABLE, ["a", "B [mm]"]))
PRIORS = {"a": stats.uniform(0, 10), "b": stats.uniform(0, 10)}
FORMS = {
    "dict": lambda a, b: {"b": b, "latent": ["x"], "a": a},
    "frame": lambda a, b: pd.DataFrame({"b": b, "note": "text", "a": a}),
    "records": lambda a, b: np.rec.fromarrays([b, a], names="b,a"),
    "dataset": lambda a, b: xr.Dataset({"b": ("t", b), "a": ("t", a)}),
    "labelled rows": lambda a, b: xr.DataArray([b, a], {"v": ["b", "a"]}, ("v", "t")),
    "labelled columns": lambda a, b: xr.DataArray([b, a], {"v": ["b", "a"]}, ("v", "t")).T,
    "named tuple": lambda a, b: namedtuple("Out", "b a")(b, a),
    "astropy": lambda a, b: Table({"b": b, "a": a}),
    "arrow": lambda a, b: pa.table({"b": b, "a": a}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_matched_by_name(form):
    data = AB(FORMS[form](A, B))
    assert type(data) is np.ndarray
    np.testing.assert_array_equal(data, TABLE)
    assert layout_warnings(data, AB.observed) == []


@pytest.mark.parametrize(
    "batch",
    [
        {"b": np.array([B, 2 * B]), "a": np.array([A, 2 * A])},
        {"b": [B, 2 * B], "a": [A, 2 * A]},
        np.rec.fromarrays([[B, 2 * B], [A, 2 * A]], names="b,a"),
        xr.Dataset({"b": (("draw", "t"), [B, 2 * B]), "a": (("draw", "t"), [A, 2 * A])}),
    ],
)
def test_batches_are_matched_by_name(batch):
    np.testing.assert_array_equal(AB.batch(fields_of(batch), 2), [TABLE, 2 * TABLE])
    with pytest.raises(InputError, match=r"'a' with shape \(2,.* batch of 3"):
        AB.batch(fields_of(batch), 3)


def test_statistics_and_parts_fill_one_row():
    row = Matcher(DataLayout.of(np.zeros((1, 4)), ["c[1]", "peak", "c[0]", "c[2]"]))
    np.testing.assert_array_equal(row({"peak": 7, "c": A}), [[2, 7, 1, 3]])
    pair = Matcher(DataLayout.of(np.zeros((1, 2)), ["a", "b"]))
    np.testing.assert_array_equal(pair(pd.Series({"b": 2, "a": 1})), [1, 2], strict=False)
    frame = fields_of(pd.DataFrame({"b": B, "a": A}))
    np.testing.assert_array_equal(pair.batch(frame, 3), TABLE[:, None])


def test_names_that_differ_are_refused_with_both_sets():
    with pytest.raises(InputError, match=r"returned 'a', 'c', and the .* have 'a', 'B \[mm\]'"):
        AB(pd.DataFrame({"a": A, "c": B}))
    with pytest.raises(InputError, match="nothing matches 'm'"):
        Matcher(DataLayout.of(TABLE, ["m", "M"]))({"M": A, "z": B})
    with pytest.raises(InputError, match="In the output 'a'"):
        AB({"a": A.astype("M8[D]"), "b": B})


def test_without_observed_names_only_an_array_has_an_order():
    nameless = Matcher(DataLayout.of(TABLE))
    with pytest.raises(InputError, match="have no names to match them to"):
        nameless({"a": A, "b": B})
    data = pickle.loads(pickle.dumps(nameless(pd.DataFrame({"a": A, "b": B}))))
    np.testing.assert_array_equal(data, TABLE)
    assert "taken to be in that order" in layout_warnings(data, nameless.observed)[0]
    np.testing.assert_array_equal(nameless({"only": TABLE}), TABLE)
    np.testing.assert_array_equal(Matcher()(FORMS["labelled rows"](A, B)), [B, A])


def test_rows_are_taken_at_the_observed_index():
    days = Matcher(DataLayout.of(A[:2], ["y"], Index("t", np.array([0.3, 0.1]))))
    grid = np.arange(5) * 0.1
    np.testing.assert_array_equal(days({"t": grid, "y": np.arange(5)}), [3, 1])
    np.testing.assert_array_equal(days(xr.DataArray(np.arange(5), {"t": grid})), [3, 1])
    batch = fields_of({"t": grid, "y": np.arange(10).reshape(2, 5)})
    np.testing.assert_array_equal(days.batch(batch, 2), [[3, 1], [8, 6]])
    with pytest.raises(InputError, match=r"no row at t = 0\.3"):
        days({"t": grid[:3], "y": A})
    dates = Index("date", np.array(["2024-03-01", "2024-02-28"], "M8[D]"))
    frame = pd.DataFrame({"y": A}, pd.date_range("2024-02-28", periods=3))
    np.testing.assert_array_equal(Matcher(DataLayout.of(A[:2], ["y"], dates))(frame), [3, 1])


def target(folder, model, data, observed=(), **tables):
    path = write_study(
        folder, model, data, observed={"file": "data.txt", **dict(observed)}, **tables
    )
    study = Study.of(read_config(path))
    found = study.observe()
    return study.matching(found).inference.target(found.data)


GAPPY = "day,a,b\n1,1,10\n2,,20\n3,NA,NA\n5,4,40\n"
MASKED = {"missing": "mask", "index": "day"}
SUMMARIES = """
def simulate(params, rng): ...
def by_column(data): return data.mean(axis=0)
def by_name(data): return {"b": data["b"].sum(), "a": data["a"].sum()}
def apart(simulated, observed): return simulated["a"] - observed["A"]
"""


@pytest.mark.parametrize(
    ("summary", "names", "observed", "simulated"),
    [
        (None, "a[1] b[1] b[2] a[5] b[5]", [1, 10, 20, 4, 40], [0, 1, 3, 6, 7]),
        ("raw", "a[1] b[1] b[2] a[5] b[5]", [1, 10, 20, 4, 40], [0, 1, 3, 6, 7]),
        ("model.py:by_column", "summary[0] summary[1]", [2.5, 70 / 3], [3, 11 / 3]),
        ("model.py:by_name", "b a", [70, 5], [11, 6]),
    ],
)
def test_missing_cells_are_left_out_of_both(tmp_path, summary, names, observed, simulated):
    tables = {"summary": summary and {"name": summary}, "distance": {"name": "adaptive"}}
    found = target(tmp_path, SUMMARIES, GAPPY, MASKED, **tables)
    assert found.names == tuple(names.split())
    np.testing.assert_allclose(found.summary, observed)
    data = np.arange(8.0).reshape(4, 2)
    data[2, 0] = np.nan
    np.testing.assert_allclose(pickle.loads(pickle.dumps(found.model)).measure(data)[1], simulated)
    with pytest.raises(InputError, match=r"\(3, 2\) and the observed data \(4, 2\)"):
        found.model.measure(TABLE)


def test_a_distance_reads_a_summary_by_name(tmp_path):
    tables = {"summary": {"name": "model.py:by_name"}, "distance": {"name": "model.py:apart"}}
    model = target(tmp_path, SUMMARIES, "a,b\n1,2\n3,4\n", **tables).model
    assert model.measure(TABLE)[0] == 6 - 4


def test_columns_of_different_lengths_in_a_file(tmp_path):
    model = target(tmp_path, SUMMARIES, "a,b\n1,1\n2,\n3,\n", {"missing": "mask"}).model
    assert model.measure(model.forward.matcher({"b": 5, "a": [1, 2, 6]}))[0] == 5


def first(simulate, observed, distance="euclidean", **options):
    options = {"particles": 20, "initial_draws": 40, "seed": 1} | options
    return next(abcframe.sample(simulate, PRIORS, distance, observed, **options))


def test_functions_get_plain_arrays_unless_they_ask_for_a_name():
    frame = pd.DataFrame({"a": A, "b": B})

    def summary(data):
        assert type(data) is np.ndarray
        np.testing.assert_array_equal(data, TABLE)
        return data.mean(axis=0)

    with warnings.catch_warnings(action="error"):
        found = first(lambda params, rng: frame[["b", "a"]], frame, summary=summary)
    assert not found.distances.any()


@pytest.mark.parametrize("batch", [None, 8])
def test_parts_of_different_lengths_come_as_a_dict(batch):
    def simulate(params, rng):
        return {"grid": np.multiply.outer(params["b"], np.ones((2, 3))), "a": params["a"]}

    def distance(simulated, observed):
        assert isinstance(simulated, dict)
        assert simulated["grid"].shape == observed["grid"].shape == (2, 3)
        return abs(simulated["a"] - observed["a"]) + abs(simulated["grid"].sum() - 6)

    found = first(simulate, {"a": 2, "grid": np.ones((2, 3))}, distance, batch=batch)
    a, b = found.points.T
    np.testing.assert_allclose(found.distances[:, 0], abs(a - 2) + 6 * abs(b - 1))


def test_parts_whose_lengths_vary_need_a_function():
    def simulate(params, rng):
        return {"events": np.ones(int(params["a"])), "b": params["b"]}

    observed = {"events": np.ones(4), "b": 0.0}
    found = first(simulate, observed, summary=lambda data: [len(data["events"]), data["b"]])
    a, b = found.points.T
    np.testing.assert_allclose(found.distances[:, 0], np.hypot(a // 1 - 4, b))
    with pytest.raises(InputError, match=r"'events' of shape \(\d,\), where .* have \(4,\)"):
        first(simulate, observed, "adaptive")


@pytest.mark.filterwarnings("ignore:A simulation has shape")
@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize(
    ("wrong", "options"),
    [
        (TABLE.T, {"distance": "adaptive"}),
        (TABLE.T, {"distance": "learned"}),
        (TABLE.T, {"summary": "raw"}),
        (TABLE.T, {"summary": np.ravel}),
        (TABLE.T, {"summary": lambda data: data[:, 0].mean()}),
        (TABLE.T.ravel(), {"distance": "adaptive"}),
        (TABLE.T.ravel(), {"summary": "raw"}),
    ],
)
def test_a_wrong_layout_is_refused_with_both_shapes(wrong, options, batch):
    def simulate(params, rng):
        return np.multiply.outer(params["a"], wrong)

    with pytest.raises(InputError) as refusal:
        first(simulate, TABLE, batch=batch, **options)
    assert f"{wrong.shape} and the observed data (3, 2)" in str(refusal.value)


@pytest.mark.parametrize(
    "options", [{"summary": np.mean}, {"distance": lambda x, y: abs(x.T - y).mean()}]
)
def test_a_layout_that_the_code_may_expect_is_only_warned_of(options):
    with pytest.warns(UserWarning, match=r"\(2, 3\) and the observed data \(3, 2\)"):
        found = first(lambda params, rng: TABLE.T + params["a"], TABLE, **options)
    np.testing.assert_allclose(found.distances[:, 0], found.points[:, 0])


FRAME = """
import numpy as np, pandas as pd

def simulate(params, rng):
    days = pd.date_range("2024-01-01", periods=12, name="date")
    return pd.DataFrame({name: rng.normal(params[name], 1, 12) for name in "ba"}, days)

def summary(data):
    return data.mean(axis=0)
"""
NORMAL = {name: {"prior": "normal", "mean": 5, "std": 3} for name in "ab"}


def test_a_run_on_a_cut_series_with_gaps_has_the_exact_posterior(tmp_path):
    rows = [
        f"2024-01-{day:02},{8 if day > 6 else ''},{2 if day < 11 else 50}" for day in range(2, 13)
    ]
    cut = {"date": [np.datetime64(day).item() for day in ("2024-01-01", "2024-01-10")]}
    path = write_study(
        tmp_path,
        FRAME,
        "\n".join(["date,a,b", *rows]),
        observed={"file": "data.txt", "index": "date", "missing": "mask", "select": cut},
        parameters=NORMAL,
        summary={"name": "model.py:summary"},
        sampler={"particles": 600, "initial_draws": 900},
        stop={"generations": 1},
        adjust={"method": "linear"},
        execution={"backend": "inline"},
    )
    run = abcframe.run(path)
    found, ess = run.summary()["parameters"], run.summary()["ess"]
    for name, value, count in (("a", 8, 4), ("b", 2, 9)):
        std = (count + 1 / 9) ** -0.5
        mean = (count * value + 5 / 9) * std**2
        # The errors of the regression's two slopes add to that of the mean.
        assert found[name]["mean"] == pytest.approx(mean, abs=4 * std * np.sqrt(3 / ess))
        assert found[name]["std"] == pytest.approx(std, rel=4 / np.sqrt(2 * ess))
    assert run.record.observed_index.values == [f"2024-01-{day:02}" for day in range(2, 11)]
    assert np.isnan(run.observed).sum(axis=0).tolist() == [5, 0]


@pytest.mark.parametrize(
    ("output", "header", "index"),
    [
        ('{"t": [1, 2], "y": [a, rng.random()], "z": [b, b]}', "y,z", "t"),
        ('{"y": [a, rng.random()], "z": b}', "y[0],y[1],z", None),
    ],
)
def test_simulated_observations_keep_their_names_when_resumed(tmp_path, output, header, index):
    model = f"def simulate(params, rng):\n    a, b = params['a'], params['b']\n    return {output}"
    observed = {"simulate": {"a": 1, "b": 2}} | ({"index": index} if index else {})
    tables = {"observed": observed, "parameters": NORMAL, "execution": {"backend": "inline"}}
    abcframe.run(write_study(tmp_path, model, stop={"generations": 1}, **tables))
    path = write_study(tmp_path, model, stop={"generations": 2}, **tables)
    resumed = abcframe.run(path, resume=True)
    assert (resumed.folder / "observed.csv").read_text().startswith(header + "\n")
    unbroken = abcframe.run(path, output=tmp_path / "unbroken")
    np.testing.assert_array_equal(resumed.points, unbroken.points)


@pytest.mark.parametrize(
    "observed",
    [{"b": 2.0, "a": 1.0}, pd.Series({"b": 2, "a": 1}), xr.DataArray([2, 1], {"v": ["b", "a"]})],
)
def test_statistics_from_python_keep_their_names(observed):
    options = {"distance": "euclidean", "particles": 20, "stop": {"generations": 1}, "workers": 0}
    run = abcframe.infer(lambda params: dict(params), PRIORS, observed, seed=1, **options)
    found = run.generations[0]
    np.testing.assert_allclose(found.distances[:, 0], np.hypot(*(found.points - [1, 2]).T))


class Reader(abcframe.Component):
    """Ends with what it is told of the rows, and claims that they are a series."""

    def infer(self, problem):
        points = problem.simulate(10).points
        yield abcframe.Generation(points, np.ones(10))
        return abcframe.Posterior(points, np.ones(10), f"told: {problem.rows}", rows="series")


@pytest.mark.parametrize(
    ("options", "told", "reported"),
    [
        ({}, None, "series"),
        ({"rows": "sample"}, "sample", "sample"),
        ({"rows": "sample", "summary": np.mean}, None, "sample"),
        ({"summary": np.mean}, None, None),
    ],
)
def test_a_method_is_told_what_the_rows_are_and_reports_what_it_finds(options, told, reported):
    run = abcframe.infer(lambda params: A, PRIORS, B, 50, method=Reader, workers=0, **options)
    assert (run.stop_reason, run.summary()["rows"]) == (f"told: {told}", reported)


def test_a_simulation_of_the_whole_file_is_cut_as_the_file_is(tmp_path):
    observed = {"index": "day", "select": {"day": [2, 3]}}
    matcher = target(tmp_path, SUMMARIES, "day,y\n1,0\n2,0\n3,0\n", observed).model.forward.matcher
    for output in (A, {"y": A}, pd.DataFrame({"y": A}), A[1:], {"y": A[::-1], "day": A[::-1]}):
        np.testing.assert_array_equal(matcher(output), [2, 3])
    np.testing.assert_array_equal(matcher.selected(TABLE.T), [[2, 3], [20, 30]])


def test_calibration_masks_and_matches_each_simulated_observation(tmp_path):
    model = """
    import numpy as np

    def simulate(params, rng):
        return {"b": [np.nan, 1, 2, 3], "a": params["theta"] + rng.normal(0, [1, 1e-9, 1e-9, 1])}

    def summary(data):
        return data["a"].mean()
    """
    data = "a,b\n1,\n,1\n,2\n1,3\n"
    tables = {"observed": {"file": "data.txt", "missing": "mask"}, "stop": {"generations": 1}}
    tables |= {"summary": {"name": "model.py:summary"}, "execution": {"backend": "inline"}}
    tables["parameters"] = {"theta": NORMAL["a"]}
    tables["sampler"] = {"particles": 60, "initial_draws": 60}
    config = read_config(write_study(tmp_path, model, data, adjust={"method": "linear"}, **tables))
    found = calibrate(config, 20, tmp_path / "out")["parameters"]["theta"]["width_over_prior"]
    # Two values are seen. The two that are masked would tell theta exactly.
    assert found == pytest.approx((2 + 1 / 9) ** -0.5 / 3, rel=4 / np.sqrt(2 * 60 * 20) + 2 / 60)
