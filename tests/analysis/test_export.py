"""Each export, read back by the library that it is for."""

import csv
import json
import sys
import warnings

import numpy as np
import pytest
from getdist import loadMCSamples
from support import command, write_study
from typer.testing import CliRunner

import abcframe
from abcframe.analysis.export import _math, export
from abcframe.analysis.selection import selected
from abcframe.cli import app
from abcframe.errors import InputError

NAMES = ['a [b], "c" $*', "a_b_c", "draw", "σ/8"]
MODEL = """
import numpy as np

def simulate(params, rng):
    a, b, k, kind = params.values()
    return rng.normal(np.column_stack([a * 1e9, b, k, kind == "open"]), 0.5)
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    priors = [
        {"prior": "uniform", "low": 0, "high": 5e-9, "latex": r"\frac{"},
        {"prior": "normal", "mean": 0, "std": 1, "latex": r"$\Omega_c\!$ [km_s #1]"},
        {"prior": "integer", "low": 0, "high": 5},
        {"prior": "categorical", "values": ["flat, no", "open"]},
    ]
    path = write_study(
        tmp_path_factory.mktemp("export"),
        MODEL,
        "1\n1\n2\n1\n",
        parameters=dict(zip(NAMES, priors, strict=True)),
        simulator={"name": "model.py:simulate", "batch": 500},
        sampler={"particles": 500},
        execution={"backend": "inline"},
    )
    return abcframe.run(path)


def moments(run):
    mean = run.weights @ run.points
    return mean, np.sqrt(run.weights @ (run.points - mean) ** 2)


def test_getdist_reads_every_row_name_and_bound(run, tmp_path):
    from matplotlib.mathtext import MathTextParser

    notes = []
    export(run, "getdist", tmp_path / "chain", note=notes.append)
    samples = loadMCSamples(str(tmp_path / "chain"), no_cache=True, settings={"ignore_rows": 0.3})
    assert samples.sampler == "uncorrelated"
    np.testing.assert_array_equal(samples.samples, run.points)
    np.testing.assert_allclose(samples.getMeans(), moments(run)[0])
    assert samples.getParamNames().list() == ["a_b_c_2", "a_b_c", "draw", "σ_8"]
    assert f"{NAMES[0]!r} is exported as a_b_c_2" in notes
    assert (samples.getUpper("a_b_c_2"), samples.getUpper("a_b_c")) == (5e-9, None)
    labels = [parameter.latexLabel() for parameter in samples.getParamNames().names]
    assert labels[1] == r"$\Omega_c\mathrm{\ [km\_s\ 1]}$"
    assert all(MathTextParser("path").parse(label).width > 0 for label in labels)


@pytest.mark.parametrize("latex", [None, r"\Omega $", r"$a$ $b", "a#b"])
def test_a_label_that_cannot_be_drawn_gives_way_to_the_name(latex):
    assert _math("x_1", latex) == r"\mathrm{x\_1}"


def test_arviz_reads_draws_that_follow_the_weights(run, tmp_path):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        arviz = pytest.importorskip("arviz")
    data = arviz.from_netcdf(export(run, "arviz", tmp_path, draws=50_000)[0])
    assert list(data.posterior) == [NAMES[0], "a_b_c", "draw_2", "σ_8"]
    # Systematic resampling is off by less than one copy of each particle.
    mean, std = moments(run)
    found = np.array([float(values.mean()) for values in data.posterior.values()])
    assert np.all(np.abs(found - mean) < std * len(run.weights) / 50_000)
    assert json.loads(data.posterior["σ_8"].attrs["categories"]) == ["flat, no", "open"]
    np.testing.assert_array_equal(data.observed_data["data"], run.observed)
    default = arviz.from_netcdf(export(run, "arviz")[0])
    assert default.posterior.sizes["draw"] == round(run.summary()["ess"])
    assert len(arviz.summary(default, kind="stats")) == 4


def test_a_missing_extra_is_named(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)  # as Python marks a module that is absent
    with pytest.raises(InputError, match=r"abcframe\[arviz\]"):
        export(run, "arviz", tmp_path)


def test_the_command_writes_the_draws_of_a_generation(run, tmp_path):
    options = ["--format", "csv", "--draws", 3000, "--generation", 0, "-o", "d.csv"]
    assert command("export", run.folder, *options, cwd=tmp_path).stdout == "d.csv\n"
    with (tmp_path / "d.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == NAMES
    assert len({row[0] for row in rows}) == 3000
    assert {row[3] for row in rows} == {"flat, no", "open"}
    np.testing.assert_array_equal(
        [float(row[1]) for row in rows], selected(run, 0).draws(3000)[:, 1]
    )
    np.testing.assert_array_equal(selected(run, 0).points, run.generations[0].points)


@pytest.mark.parametrize(("kind", "name"), [("getdist", "chain.txt"), ("csv", "draws.csv")])
def test_a_closing_slash_makes_a_folder(run, tmp_path, kind, name):
    line = ["export", str(run.folder), "--format", kind, "-o", f"{tmp_path}/new/"]
    CliRunner().invoke(app, line, catch_exceptions=False)
    assert list(tmp_path.iterdir()) == [tmp_path / "new"]
    with pytest.raises(InputError, match="is a file, not a folder"):
        export(run, kind, f"{tmp_path}/new/{name}/", force=True)


def test_files_are_not_overwritten_by_accident(run, tmp_path):
    (mine := tmp_path / "chain.ranges").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        export(run, "getdist", tmp_path / "chain.txt")
    assert mine.read_text() == "mine"
    assert mine in export(run, "getdist", tmp_path / "chain.txt", force=True)
    with pytest.raises(InputError, match="part of the run"):
        export(run, "csv", run.folder / "posterior.csv", force=True)


@pytest.mark.parametrize("generation", [-1, 3])
def test_a_generation_that_is_not_there_is_refused(run, generation):
    with pytest.raises(InputError, match="holds generations 0 to 2"):
        selected(run, generation)
