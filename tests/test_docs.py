"""The manual's examples, run as they are printed."""

import contextlib
import re
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy import stats
from support import ROOT, write_study
from typer.testing import CliRunner

import abcframe
from abcframe import config
from abcframe.cli import app
from abcframe.registry import installed
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def exact_ponds(counts):
    """The means and standard deviations of occupancy and abundance, on a grid."""
    centres = (np.arange(400) + 0.5) / 400
    grid = occupancy, abundance = np.array(np.meshgrid(centres, 10 * centres))
    density = np.ones_like(occupancy)
    for n in counts:
        density *= occupancy * stats.poisson.pmf(n, abundance) + (1 - occupancy) * (n == 0)
    points, weights = grid.reshape(2, -1), density.ravel() / density.sum()
    return points @ weights, np.sqrt(np.diag(np.cov(points, aweights=weights)))


@pytest.fixture(scope="module")
def ponds(tmp_path_factory):
    """The folder in which the pages on the newts were followed, one after another."""
    folder = tmp_path_factory.mktemp("ponds")
    text = page("own-model.md") + page("abc.md") + page("simulators.md")
    for name, content in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", text, re.S | re.M):
        (folder / name).write_text(content)
    with contextlib.chdir(folder):
        for line in "".join(blocks(text, "sh")).splitlines():
            done = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
            assert done.exit_code == 0, done.output
    return folder


@pytest.mark.parametrize("output", ["results", "abc", "batched"])
def test_the_tutorials_reach_the_exact_posterior(ponds, output):
    run = abcframe.load(ponds / output)
    summary = run.summary()
    means, stds = exact_ponds(run.observed)
    assert [*means, *stds] == pytest.approx([0.599, 2.57, 0.118, 0.53], rel=0.01)  # as printed
    # ABC at a threshold of 0 has only Monte Carlo error. The neural method's error is that of
    # its training, which is taken as that of one independent draw in ten simulations.
    error = min(summary["ess"], run.simulations / 10) ** -0.5
    found = summary["parameters"].values()
    assert np.abs(([p["mean"] for p in found] - means) / stds).max() < 4 * error
    assert [p["std"] for p in found] == pytest.approx(stds, rel=4 * error / 2**0.5)
    assert summary["warnings"] == []


def test_the_readme_gives_the_posterior_of_the_first_tutorial(ponds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    exec(blocks(PAGES[0].read_text(encoding="utf-8"), "python")[0], names)
    assert np.array_equal(names["run"].points, abcframe.load(ponds / "results").points)
    assert [file.name for file in tmp_path.iterdir()] == ["posterior.png"]


@pytest.mark.parametrize(
    "code", blocks(page("python.md"), "python"), ids=["infer", "runs", "sample"]
)
def test_python_examples(code, tmp_path):
    (tmp_path / "example.py").write_text(code)
    done = subprocess.run([sys.executable, "example.py"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout


@pytest.mark.parametrize("fragment", blocks(page("run-file.md"), "toml"), ids=["own", "joint"])
def test_run_file_examples(fragment, tmp_path):
    tables = tomllib.loads(fragment)
    study = Study.of(read_config(write_study(tmp_path, **tables)))
    assert {*study.inference.space.names, *study.parameters.fixed} == set(tables["parameters"])


def test_every_key_and_component_is_documented():
    text = page("run-file.md") + page("data.md") + page("cosmoabc.md")
    sections = [config.RunConfig, config.ExecutionSection, *config.Section.__subclasses__()]
    keys = {f.alias or key for section in sections for key, f in section.model_fields.items()}
    names = {o.name for o in installed().offers if o.kind not in ("example", "command")} - {
        "scipy.NAME"
    }
    assert [word for word in keys | names if not re.search(rf'[`"\[]{word}\b', text)] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_toml_parses_and_links_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    for block in blocks(text, "toml"):
        tomllib.loads(block)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        file = path.parent / target if target else path
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]
