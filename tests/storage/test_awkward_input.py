"""Oversized run files are refused early, and users' text stays text in tables."""

import csv
import io

import numpy as np
import pytest
from support import command, write_study

from abcframe.builtin.summaries import Binned
from abcframe.errors import InputError
from abcframe.model.parameters.constraints import Constraint
from abcframe.protocols import Parameter
from abcframe.storage.formats import csv_bytes, csv_rows, parse_points, points_csv
from abcframe.storage.runfile import read_config


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a." * 20_000 + "a = 1", "line 2: the nesting is too deep"),
        ("[" + '"a" . ' * 20_000 + "a]", "line 2: the nesting is too deep"),
        ("a = " + "[" * 2000 + "]" * 2000, "line 2: the nesting is too deep"),
        ("a = " + "{b = " * 2000, "line 2: the nesting is too deep"),
        ("a" * 100_000 + " = 1", "line 2: a key or number is over"),
        (f"[sampler]\nparticles = {10**30}", "particles"),
        (f"[sampler]\ninitial_draws = {10**30}", "initial_draws"),
    ],
    ids=range(7),
)
def test_oversized_run_files(tmp_path, line, message):
    rest = '[observed]\nfile = "x"\n[simulator]\nname = "x"\n[parameters]\na = 1\n'
    (tmp_path / "run.toml").write_text(f"seed = 1 # {'[.' * 99}\n{line}\n{rest}")
    with pytest.raises(InputError, match=message):
        read_config(tmp_path / "run.toml")


@pytest.mark.parametrize(
    "text", ["a+" * 600 + "a<1", "-" * 500 + "a<1", "a<" * 9000 + "1"], ids=len
)
def test_oversized_constraints(text):
    with pytest.raises(InputError, match="over") as error:
        Constraint(text, ["a"], {})
    assert len(str(error.value)) < 300


@pytest.mark.parametrize("name", ["масса".encode("cp1251"), "质量".encode("gbk"), b"\xe9 \xc3\xb6"])
def test_a_run_file_in_another_code_page_is_not_garbled(tmp_path, name):
    (tmp_path / "run.toml").write_bytes(b"# " + name + b'\n[observed]\nfile = "' + name + b'"')
    with pytest.raises(InputError, match="line 3: this is not UTF-8"):
        read_config(tmp_path / "run.toml")


def test_check_shows_one_row_of_statistics_and_a_run_keeps_its_columns_distinct(tmp_path):
    model = """def simulate(params, rng):
    if params["draws"] > 0.9:
        raise ValueError("too large")
    return rng.random(2)"""
    uniform = {"prior": "uniform", "low": 0, "high": 1}
    write_study(
        tmp_path,
        model,
        "a;b\n0,5;1 420\n",
        parameters={"draws": uniform, "error": uniform},
        distance={"name": "euclidean"},
        sampler={"particles": 20},
        stop={"generations": 1},
        execution={"backend": "inline", "on_error": "reject"},
    )
    done = command("check", "run.toml", cwd=tmp_path)
    assert "first row:  0.5  1420" in done.stdout
    assert "shape" not in done.stderr
    command("run", "run.toml", cwd=tmp_path)
    failures, generation = (
        csv_rows((tmp_path / "results" / name).read_bytes())[0]
        for name in ("failures.csv", "generations/000.csv")
    )
    assert failures == ["generation", "index", "draws", "error", "error_"]
    assert (generation[0], generation[-2]) == ("draws", "draws_")


def test_bins_are_refused_before_they_are_made():
    with pytest.raises(InputError, match="Use fewer bins"):
        Binned(bins=10**15).bind(np.arange(3.0))


def test_categories_are_no_formulas_and_read_back_with_or_without_apostrophes():
    values = ("=1+1", "'=1+1", "+ve", "-ve", "@x", " =y", -1, "-2.5", "'a")
    parameters, points = [Parameter("k", "category", (0, 8), values)], np.arange(9.0)[:, None]
    written = points_csv(parameters, points, {"k": points[:, 0]})
    cells = [row[0] for row in csv.reader(io.StringIO(written.decode()))]
    assert cells[1:] == ["''=1+1", "'=1+1", "'+ve", "'-ve", "'@x", "' =y", "-1", "-2.5", "'a"]
    assert written.startswith(b"k,k_\n")
    bare = "".join(f"{value},0\n" for value in ("k", *values)).encode()
    for content in (written, bare, csv_bytes(csv_rows(written))):
        assert np.array_equal(parse_points(content, parameters)[0], points)


def test_other_text_round_trips():
    rows = [["=A1", "'=A1", "-1e-05", "-inf", "'quoted'", "-1+A1"]]
    assert csv_bytes(rows) == b"'=A1,''=A1,-1e-05,-inf,'quoted','-1+A1\n"
    assert csv_rows(csv_bytes(rows)) == rows
