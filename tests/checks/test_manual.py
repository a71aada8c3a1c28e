"""The examples of seeing.md and calibration.md, run as they are printed."""

import json
import re
import shlex
import tomllib
import warnings

import pytest
from support import ROOT, write_study
from typer.main import get_command
from typer.testing import CliRunner

from abcframe.cli import app
from abcframe.errors import InputError

SEEING, CALIBRATION = (
    (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("seeing.md", "calibration.md")
)
SYNOPSES = re.findall(r"^```\nabcframe (\w+) (.*)\n```", SEEING + CALIBRATION, re.M)


def block(text, language):
    return re.search(rf"^```{language}\n(.*?)^```", text, re.S | re.M)[1]


def typed(line):
    """The standard output of a command line, run in this process to save its start-up time."""
    done = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


@pytest.fixture
def example(tmp_path, monkeypatch):
    """Writes the study of calibration.md into the working directory, with tables replaced."""
    monkeypatch.chdir(tmp_path)
    printed = tomllib.loads(block(CALIBRATION, "toml")) | {"execution": {"backend": "inline"}}
    return lambda **tables: write_study(tmp_path, block(CALIBRATION, "python"), **printed | tables)


@pytest.mark.parametrize("name", ["inspect", "plot", "predict", "export", "calibrate"])
def test_a_synopsis_has_the_options_and_defaults_of_its_command(name):
    printed = dict(re.findall(r"(?<![\w-])(--?[a-z][a-z-]*) ?([\w|]*)", dict(SYNOPSES)[name]))
    for option in get_command(app).commands[name].params:
        if option.param_type_name == "option":
            (flag,) = printed.keys() & {*option.opts, *option.secondary_opts}
            value = printed.pop(flag)
            assert not value.isdigit() or int(value) == option.default
            assert "|" not in value or value in typed(f"abcframe {name} --help")
    assert printed == {}


def test_the_commands_of_seeing_write_the_files_that_it_lists(example, tmp_path):
    example()
    typed("abcframe run run.toml")
    rows = re.findall(r"^\| `(abcframe .*?)` \|.*\| `(.*)` \|$", SEEING, re.M)
    assert len(rows) == 4
    for line, folder in rows:
        typed(line)
        assert list((tmp_path / folder).iterdir())
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        pytest.importorskip("arviz")
    for kind in ("arviz", "csv"):
        typed(f"abcframe export results --format {kind}")
    listed = set(re.findall(r"`(\w+\.(?:png|pdf|csv|json|txt|nc))`", SEEING))
    # These need --generation, over ten parameters, or several folders.
    others = {"triangle_003", "forest", "forest_003", "comparison", "comparison_forest"}
    assert listed - {file.name for file in tmp_path.rglob("*")} == {f"{o}.png" for o in others}
    names = {}
    exec(block(SEEING, "python"), names)
    assert names["samples"].numrows == 200
    assert list(names["data"].posterior) == ["theta"]


def test_a_file_is_refused_where_a_folder_is_due(example, tmp_path):
    example(stop={"generations": 1})
    typed("abcframe run run.toml")
    for start in ("inspect run.toml", "plot results", "predict results"):
        for output in ("fig.png", "fig.PDF", "model.py"):
            with pytest.raises(InputError, match="Give a folder"):
                typed(f"abcframe {start} -o {output}")
    assert not list(tmp_path.glob("fig*"))
    for output in ("fig.png/", "v1.2"):
        typed(f"abcframe plot results --generation 0 -o {output}")
        assert (tmp_path / output / "triangle_000.png").is_file()


@pytest.mark.parametrize(
    ("change", "tables"),
    [
        ("none", {}),
        ('`kernel = { name = "model.py:Timid" }`', {"kernel": {"name": "model.py:Timid"}}),
        (
            "`initial_draws = 300`, `generations = 1`",
            {"sampler": {"particles": 200, "initial_draws": 300}, "stop": {"generations": 1}},
        ),
    ],
    ids=["sound", "timid", "lazy"],
)
def test_the_table_of_calibration(example, tmp_path, change, tables):
    example(**tables)
    found = json.loads(typed("abcframe calibrate run.toml --json"))["parameters"]["theta"]
    row = re.search(rf"^\| {re.escape(change)} \| (.*) \|$", CALIBRATION, re.M)[1]
    *cells, verdict = row.split(" | ")
    assert found["verdict"] == verdict
    # Four standard errors over 100 mocks, so that other random numbers would pass as well.
    covered, spread, width = float(cells[0][:-1]) / 100, float(cells[3]), float(cells[5])
    assert found["coverage_68"] == pytest.approx(covered, abs=0.4 * (covered - covered**2) ** 0.5)
    assert found["spread"] == pytest.approx(spread, rel=4 / 200**0.5)
    assert found["width_over_prior"] == pytest.approx(width, rel=4 / 200**0.5)
    written = {file.name for file in (tmp_path / "results/calibration").iterdir()}
    assert written == set(re.findall(r"^\| `(\w+\.\w+)` \|", CALIBRATION, re.M))
