"""The plugin tutorial, followed in an environment that holds only a built wheel of abcframe."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import ROOT

EXAMPLE = ROOT / "docs" / "example-plugin"
LISTINGS = re.findall(
    r'^```\w+ title="(.+?)"\n(.*?)^```', (ROOT / "docs" / "plugins.md").read_text(), re.M | re.S
)


def call(*arguments, cwd):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        list(map(str, arguments)), cwd=cwd, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel_of(project, folder):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=project)
    (wheel,) = folder.glob("*.whl")
    return wheel


@pytest.fixture(scope="module")
def scripts(tmp_path_factory):
    """The scripts folder of a new environment with both wheels installed. Nothing is downloaded."""
    folder = tmp_path_factory.mktemp("clean")
    venv.create(folder / "venv", symlinks=True)
    python = folder / "venv" / "bin" / "python"
    (packages,) = (folder / "venv").glob("lib/*/site-packages")
    # Links to the other packages here, so that nothing of the checkout can be seen.
    borrowed = folder / "borrowed"
    borrowed.mkdir()
    for site in {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}:
        for entry in Path(site).iterdir():
            if "abcframe" not in entry.name and not (borrowed / entry.name).exists():
                (borrowed / entry.name).symlink_to(entry)
    (packages / "borrowed.pth").write_text(f"{borrowed}\n")
    wheels = [wheel_of(ROOT, folder / "core"), wheel_of(EXAMPLE, folder / "plugin")]
    assert "abcframe_flux.py" in zipfile.ZipFile(wheels[1]).namelist()
    options = ["--no-index", "--no-deps", "--no-compile", "--disable-pip-version-check"]
    call(python, "-m", "pip", "install", *options, *wheels, cwd=folder)
    return python.parent


def test_the_listings_add_up_to_the_package():
    listed = {}
    for name, text in LISTINGS:
        listed[name] = f"{listed[name]}\n\n{text}" if name in listed else text
    assert listed == {path.name: path.read_text() for path in EXAMPLE.iterdir() if path.is_file()}


def test_the_first_two_listings_are_a_whole_plugin():
    assert [name for name, _ in LISTINGS[:2]] == ["pyproject.toml", "abcframe_flux.py"]
    module = {"__name__": __name__}
    exec(LISTINGS[1][1], module)
    survey = module["abcframe_simulators"]()["flux.survey"]()
    assert survey.simulate({"density": 100, "slope": 1.5}, np.random.default_rng(0)).min() >= 1


def test_the_installed_plugin_is_listed_beside_the_bundled_ones(scripts, tmp_path):
    where = call(
        scripts / "python", "-c", "import abcframe; print(abcframe.__file__)", cwd=tmp_path
    )
    assert Path(where).is_relative_to(scripts.parent)
    listing = json.loads(call(scripts / "abcframe", "plugins", "list", "--json", cwd=tmp_path))
    found = {(c["kind"], c["name"]): c["provider"] for c in listing["components"]}
    assert {key for key, provider in found.items() if provider == "flux (abcframe-flux)"} == {
        ("simulator", "flux.survey"),
        ("distance", "flux.sufficient"),
        ("kernel", "flux.laplace"),
        ("method", "flux.nearest"),
    }
    assert {("example", "toy"), ("example", "sz"), ("prior", "cosmoabc.prior")} <= found.keys()
    assert listing["broken"] == listing["conflicts"] == []
    shown = call(scripts / "abcframe", "plugins", "show", "flux.survey", cwd=tmp_path)
    assert shown in (ROOT / "docs" / "plugins.md").read_text()


def test_the_tutorial_study_finds_the_exact_posterior(scripts, tmp_path):
    shutil.copy(EXAMPLE / "run.toml", tmp_path)
    call(scripts / "abcframe", "run", "run.toml", "--workers", 2, cwd=tmp_path)
    fluxes = np.loadtxt(tmp_path / "results" / "observed.csv", skiprows=1)
    posterior = np.genfromtxt(tmp_path / "results" / "posterior.csv", delimiter=",", names=True)
    weights = posterior["weight"]
    error = 4 * np.sqrt(weights @ weights)
    # Under flat priors both are gamma distributions. A threshold of 3% widens them by under 3%.
    for name, rate in ("density", 10), ("slope", np.log(fluxes).sum()):
        exact = stats.gamma(len(fluxes) + 1, scale=1 / rate)
        mean = weights @ posterior[name]
        std = np.sqrt(weights @ (posterior[name] - mean) ** 2)
        assert abs(mean - exact.mean()) < error * exact.std()
        assert abs(std / exact.std() - 1) < error / np.sqrt(2) + 0.03


def test_the_package_passes_its_own_tests(scripts, tmp_path):
    shutil.copy(EXAMPLE / "test_flux.py", tmp_path)
    arguments = ["-m", "pytest", "-q"]
    assert "4 passed" in call(scripts / "python", *arguments, cwd=tmp_path)
