"""The manual's examples, run as they are printed."""

import re
import shlex
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from support import ROOT, command, write_study

import abcframe
from abcframe import config
from abcframe.registry import installed
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def test_your_own_model_in_ten_minutes(tmp_path):
    text = page("own-model.md")
    for name, content in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", text, re.S | re.M):
        (tmp_path / name).write_text(content)
    for line in "".join(blocks(text, "sh")).splitlines():
        command(*shlex.split(line)[1:], cwd=tmp_path)
    for folder in ("results", "batched"):
        run = abcframe.load(tmp_path / folder)
        # Under a log-uniform prior, the posterior of an exponential's scale is inverse gamma.
        exact = run.observed.sum() / 199 * np.log(2)
        found = run.summary()["parameters"]["half_life"]
        assert found["mean"] == pytest.approx(
            exact, abs=4 * found["std"] / run.summary()["ess"] ** 0.5
        )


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
