"""Converted studies run, with the functions called as cosmoabc calls them."""

import shutil

import numpy as np
import pytest
from scipy import stats
from support import ROOT

import abcframe
from abcframe.registry import installed
from abcframe_cosmoabc.conversion import convert

INPUT = """
path_to_obs = seen.dat
param_to_fit = a b
param_to_sim = a b n
n = 4
prior_func = bell ramp
a_prior_par_name = centre
a_prior_par_val = -1
a_lim = 0 9
b_lim = 0 2
noise = 2.0
simulation_func = pairs
distance_func = gaps
M = 400
Mini = 1200
qthreshold = 0.5
nruns = 3
"""
FUNCTIONS = """
import random
import numpy as np
from scipy import stats

def pairs(v):
    noise = np.random.normal(size=v["n"]), [random.gauss(0, 1) for _ in range(v["n"])]
    return np.column_stack(noise) + [v["a"], v["b"]]

def bell(par, func=False):
    law = stats.norm(par["centre"], 1)
    return law if func else law.rvs()

class Ramp:
    def pdf(self, x):
        return x if x > 0 else 0

def ramp(par, func=False):
    return Ramp() if func else par["max"] * np.sqrt(np.random.rand())

def gaps(d2, p):
    return float(p["noise"][0]) * abs(d2.mean(axis=0) - p["dataset1"].mean(axis=0))

def first_column(d2, p):
    return [d2[:, 0].sum() - p["dataset1"][:, 0].sum() + p["offset"]]

def draw_only(par, func=False):
    return 0.5
"""


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A converted study, run on one worker."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "old.input").write_text(INPUT)
    (folder / "old.py").write_text(FUNCTIONS)
    (folder / "seen.dat").write_text("x y\n0.1 0.2\n0.9 0.8\n-0.5 1.5\n1.5 -0.5\n")
    (folder / "run.toml").write_text(convert(folder / "old.input", folder / "old.py", folder).text)
    abcframe.run(folder / "run.toml", workers=1)
    return folder


def test_the_posterior_is_the_closed_form(folder):
    generations = sorted((folder / "results" / "generations").glob("*.csv"))
    assert len(generations) == 4
    last = table(generations[-1])
    thresholds = [last[name][0] for name in last.dtype.names if name.startswith("threshold")]
    weights = last["weight"]
    # Each column's mean is normal with deviation 1/2, and must land within threshold/2 of 1/2.
    priors = {"a": (9, stats.norm(-1).pdf), "b": (2, lambda x: x)}
    for (name, (high, prior)), threshold in zip(priors.items(), thresholds, strict=True):
        x = np.linspace(0, high, 4001)
        hit = stats.norm.cdf(1 + threshold - 2 * x) - stats.norm.cdf(1 - threshold - 2 * x)
        exact = prior(x) * hit / (prior(x) @ hit)
        for power in (1, 2):
            moment = exact @ x**power
            error = np.sqrt(weights**2 @ (last[name] ** power - moment) ** 2)
            assert abs(weights @ last[name] ** power - moment) < 4 * error


def test_the_saved_run_file_gives_the_same_posterior_on_two_workers(folder):
    abcframe.run(folder / "results" / "run.toml", workers=2, output=folder / "two")
    one, two = ((folder / name / "posterior.csv").read_bytes() for name in ("results", "two"))
    assert one == two


@pytest.mark.filterwarnings("ignore:The run began with")
def test_a_study_that_release_0_1_converted_and_began_is_resumed(tmp_path):
    """`unbroken.csv` is that release's posterior after four generations. It stored two here."""
    study = shutil.copytree(ROOT / "tests" / "fixtures" / "cosmoabc-0.1", tmp_path / "study")
    path = study / "run.toml"
    path.write_text(path.read_text().replace("generations = 2", "generations = 4"))
    expected = np.loadtxt(study / "unbroken.csv", delimiter=",", skiprows=1)
    for run in abcframe.run(path, resume=True), abcframe.run(path, output=tmp_path / "afresh"):
        assert np.column_stack([run.points, run.weights]) == pytest.approx(expected, rel=1e-9)


def build(kind, folder, function, **options):
    options |= {"file": "old.py", "function": function}
    return installed().build(kind, f"cosmoabc.{kind}", options, folder, "here")


def test_one_column_reaches_the_distance_as_a_table(folder):
    distance = build("distance", folder, "first_column", keywords={"offset": 10})
    assert distance.bind(np.array([1.0, 2.0]))(np.array([3.0, 4.0, 5.0])) == [19.0]


def test_a_key_that_is_not_there_is_explained(folder):
    with pytest.raises(abcframe.InputError, match=r"'offset'. Add it to \[distance.keywords\]"):
        build("distance", folder, "first_column").bind(np.ones(2))(np.ones(2))
    with pytest.raises(abcframe.InputError, match="Did you mean 'center'"):
        build("prior", folder, "bell", par={"center": 0}).over(["a"])


def test_a_prior_must_give_its_distribution(folder):
    with pytest.raises(abcframe.InputError, match=r"draw_only\(par, func=True\) returned 0.5"):
        build("prior", folder, "draw_only").over(["a"])


def test_the_papers_toy_study(reference, tmp_path):
    old = reference / "cosmoabc_input"
    result = convert(old / "gauss.input", old / "gauss_functions.py", tmp_path)
    shortened = result.text.replace("\nacceptance =", "\ngenerations = 6\nacceptance =")
    (tmp_path / "run.toml").write_text(shortened)
    abcframe.run(tmp_path / "run.toml")
    assert (tmp_path / "results" / "generations" / "005.csv").is_file()
    posterior = table(tmp_path / "results" / "posterior.csv")
    observed = np.loadtxt(tmp_path / "results" / "observed.csv", skiprows=1)
    weights = posterior["weight"]
    for name, seen in ("mean", observed.mean()), ("std", observed.std()):
        mean = weights @ posterior[name]
        std = np.sqrt(weights @ (posterior[name] - mean) ** 2)
        assert abs(mean - seen) < 4 * std * np.sqrt(weights @ weights)
