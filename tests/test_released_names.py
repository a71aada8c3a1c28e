"""All that the manual of the first release offers. Add to these lists, and never remove."""

import inspect
import re
import sys
from importlib import import_module
from typing import get_args

import pytest
from support import ROOT

import abcframe
from abcframe import config
from abcframe.cli import main
from abcframe.registry import Hooks, installed

# Positional arguments in their order, then keywords after the star.
FUNCTIONS = {
    "abcframe:run": "config * resume from_generation force workers seed output progress",
    "abcframe:load": "folder *",
    "abcframe:sample": """simulator priors distance observed * fixed summary kernel particles
        initial_draws quantile thresholds stop batch workers seed""",
    "abcframe.storage.tables:read_observed": """path * columns select expected ranges encoding
        decimal""",
    "abcframe.testing:check_simulator": "simulator params other * random",
    "abcframe.testing:check_prior": "prior names * draws",
    "abcframe.testing:check_kernel": "kernel * draws",
    "abcframe.testing:check_distance": "distance observed simulated *",
    "abcframe.testing:check_summary": "summary observed simulated *",
    "abcframe.testing:check_learning_distance": "distance *",
}
NAMES = {
    "abcframe": """Array Backend Component Distance InputError Kernel LearningDistance Pool
        Population Prior Proposal Run RunConfig RunError RunPath Simulator Summary hookimpl""",
    "abcframe.protocols": """Array Backend Distance Kernel LearningDistance Pool Prior Proposal
        Simulator Summary""",
    "abcframe.testing": "ContractError",
}
FLAGS = {
    "": "--debug --version",
    "init": "--force",
    "check": "",
    "simulate": "--set --seed --draw -o --output --force",
    "inspect": "--draws -o --output --workers --seed",
    "run": "--resume --from --force --workers --seed -o --output",
    "summary": "--json",
    "plot": "--generation -o --output --format",
    "predict": "--draws --as -o --output --workers --seed --json",
    "export": "--format -o --output --draws --generation --seed --force",
    "calibrate": "--mocks --workers --seed -o --output --force --json",
    "convert": "-f --functions -o --output --force",
    "plugins list": "--json",
    "plugins show": "",
}
KEYS = {
    "RunConfig": """seed output constraints observed parameters priors simulator summary distance
        kernel sampler stop execution adjust""",
    "ObservedSection": "file columns select encoding decimal truth simulate seed",
    "Fitted": "prior latex",
    "SamplerSection": "particles initial_draws quantile thresholds",
    "StopSection": "acceptance generations simulations threshold hours",
    "ExecutionSection": "backend workers threads on_error timeout",
    "AdjustSection": "method",
}
COMPONENTS = """
    simulator FILE.py:NAME batch
    simulator command command output columns folder
    simulator numcosmo.sz_clusters area z_min z_max z_sigma observable xi_min zeta_min
    simulator numcosmo.sz_clusters mass_min mass_max engine batch
    simulator toy.gaussian batch
    simulator toy.two_moons batch
    simulator toy.gaussian_mixture batch
    simulator toy.gaussian_linear batch
    simulator toy.slcp batch
    prior uniform low high
    prior normal low high mean std
    prior loguniform low high
    prior beta low high a b
    prior integer low high
    prior categorical values weights
    prior multivariate_normal mean cov
    prior chain file columns weight burn_in ranges
    prior scipy.gamma low high
    prior FILE.py:NAME
    prior cosmoabc.prior file function low high par
    summary raw
    summary binned bins edges smooth root
    summary FILE.py:NAME batch
    distance quantile nodes compare
    distance grbf s
    distance wasserstein directions counts
    distance euclidean
    distance adaptive
    distance learned regression
    distance toy.moments
    distance FILE.py:NAME batch
    distance cosmoabc.distance file function keywords
    kernel gaussian scale
    kernel olcm scale
    kernel neighbours fraction defensive scale
    kernel FILE.py:NAME
    backend local
    backend inline
    backend dask address scheduler_file connect_timeout
    backend mpi
    example toy
    example sz
    example sz-learned
"""


@pytest.mark.parametrize("place", FUNCTIONS)
def test_functions_take_the_same_arguments(place):
    module, name = place.split(":")
    positional, keywords = map(str.split, FUNCTIONS[place].split("*"))
    function = getattr(import_module(module), name)
    taken = inspect.signature(function).parameters
    assert list(taken)[: len(positional)] == positional
    assert all(taken[key].kind == inspect.Parameter.POSITIONAL_OR_KEYWORD for key in positional)
    named = set(taken)
    for rest in (p for p in taken.values() if p.kind == p.VAR_KEYWORD):
        named |= set(get_args(rest.annotation)[0].__annotations__)  # Unpack of a TypedDict
    assert set(keywords) <= named


@pytest.mark.parametrize("module", NAMES)
def test_names(module):
    assert [n for n in NAMES[module].split() if not hasattr(import_module(module), n)] == []


@pytest.mark.parametrize("words", FLAGS)
def test_flags(words, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["abcframe", *words.split(), "--help"])
    with pytest.raises(SystemExit, match="0"):
        main()
    assert set(FLAGS[words].split()) <= set(re.findall(r"--?[a-z]+", capsys.readouterr().out))


@pytest.mark.parametrize("table", KEYS)
def test_run_file_keys(table):
    assert set(KEYS[table].split()) <= set(getattr(config, table).model_fields)


@pytest.mark.parametrize("line", COMPONENTS.strip().splitlines(), ids=str.strip)
def test_components_and_their_options(line):
    kind, name, *options = line.split()
    assert set(options) <= set(getattr(installed().find(kind, name).value, "model_fields", ()))


def test_hooks():
    kinds = "simulators priors summaries distances kernels backends examples"
    assert [kind for kind in kinds.split() if not hasattr(Hooks, f"abcframe_{kind}")] == []


def test_what_a_run_and_a_population_offer():
    run = abcframe.load(ROOT / "tests" / "fixtures" / "format-1" / "results")
    of_run = "names points weights generations observed folder seed simulations status stop_reason"
    of_population = """generation names points weights distances threshold simulations failures
        nans acceptance ess seconds"""
    of_summary = """status stop_reason seed simulations failures adjustment generations particles
        ess parameters warnings"""
    assert [name for name in of_run.split() if not hasattr(run, name)] == []
    assert [name for name in of_population.split() if not hasattr(run.generations[0], name)] == []
    assert set(of_summary.split()) <= set(run.summary())
    assert run.draws(n=5, seed=1).shape == (5, 3)
