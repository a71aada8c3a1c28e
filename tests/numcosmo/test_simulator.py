"""The built-in engine's catalogues, and the component's options."""

import itertools
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pydantic import ValidationError
from scipy import stats

from abcframe import InputError, RunError, Simulator
from abcframe_numcosmo import SZClusters, abcframe_simulators

FALSE_ALARM = 1e-4
"""The chance that a statistical check fails on correct code."""

EVERYTHING = [-np.inf, np.inf]


def assert_poisson(counts, expected):
    """Pearson's chi-square, over the bins that are full enough for it."""
    full = expected > 20
    chi2 = ((counts - expected)[full] ** 2 / expected[full]).sum()
    assert FALSE_ALARM / 2 < stats.chi2.sf(chi2, full.sum()) < 1 - FALSE_ALARM / 2


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout


def test_the_plugin_offers_the_simulator():
    simulator = abcframe_simulators()["numcosmo.sz_clusters"]()
    assert isinstance(simulator, Simulator)
    assert simulator.columns == ("z", "xi")
    assert simulator.ranges == {"z": (0.3, 1.32), "xi": (5, np.inf)}
    assert simulator.limits.keys() == simulator.parameters.keys()


def test_true_mass_has_its_own_column_and_no_scaling_relation():
    simulator = SZClusters(observable="true_mass")
    assert simulator.columns == ("z", "ln_m")
    assert "a_sz" not in simulator.parameters


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ({}, {}),
        ({}, {"omega_c": 0.12, "sigma8": 0.9, "w": -1.5}),
        ({"z_min": 0, "z_max": 2, "z_sigma": 0, "xi_min": 4}, {"d_sz": 0.05}),
        ({"observable": "true_mass", "mass_max": 6e14}, {}),
    ],
)
def test_catalogues_follow_the_expected_counts(options, params):
    simulator, repeats = SZClusters(**options), 600
    batch = params | {"h0": np.full(repeats, 71.15)}
    clusters = np.concatenate(simulator.simulate(batch, np.random.default_rng(0)))
    (z_low, z_high), (low, high) = simulator.ranges.values()
    edges = np.linspace(z_low, z_high, 30), np.geomspace(low, min(high, 100), 40)
    counts, *_ = np.histogram2d(*clusters.T, bins=edges)
    assert_poisson(counts, repeats * simulator.expected_counts(params, *edges))
    assert ((clusters >= (z_low, low)) & (clusters <= (z_high, high))).all()


def test_each_catalogue_of_a_batch_has_the_poisson_size_of_its_own_model():
    simulator, rng = SZClusters(), np.random.default_rng(0)
    params = {k: v * rng.uniform(0.9, 1.1, 300) for k, v in simulator.parameters.items()}
    sizes = np.array([len(catalogue) for catalogue in simulator.simulate(params, rng)])
    assert_poisson(sizes, simulator.expected_counts(params, EVERYTHING, EVERYTHING).ravel())


@pytest.mark.parametrize("name", SZClusters().parameters)
def test_any_parameter_can_be_the_only_fitted_one(name):
    simulator = SZClusters()
    values = simulator.parameters[name] * np.array([0.8, 1.2])
    together = simulator.expected_counts({name: values}, EVERYTHING, EVERYTHING).ravel()
    apart = [simulator.expected_counts({name: v}, EVERYTHING, EVERYTHING).item() for v in values]
    assert together == pytest.approx(apart, rel=1e-3)
    assert together[0] != together[1]


def test_rows_come_in_no_order():
    catalogue = SZClusters().simulate({}, np.random.default_rng(0))
    for column in catalogue.T:
        assert stats.spearmanr(np.arange(len(column)), column).pvalue > FALSE_ALARM


def test_numbers_give_one_catalogue_and_arrays_a_list():
    simulator, rng = SZClusters(), np.random.default_rng(0)
    single = simulator.simulate(simulator.parameters, rng)
    assert (single.dtype, single.shape[1:]) == (np.float64, (2,))
    assert len(simulator.simulate({"w": np.array([-1.0])}, rng)) == 1
    empty, full = simulator.simulate({"sigma8": np.array([0.05, 0.8])}, rng)
    assert empty.shape == (0, 2)
    assert len(full) > 0


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("corner", list(itertools.product((0.01, 0.6), (0.5, 1.0), (-3.0, 0.0))))
def test_every_corner_of_the_papers_prior_simulates_quietly(corner):
    simulator, params = SZClusters(), dict(zip(("omega_c", "sigma8", "w"), corner, strict=True))
    with np.errstate(all="raise"):
        catalogue = simulator.simulate(params, np.random.default_rng(0))
    low, high = stats.poisson.interval(
        1 - FALSE_ALARM, simulator.expected_counts(params, EVERYTHING, EVERYTHING).item()
    )
    assert low <= len(catalogue) <= high
    assert np.isfinite(catalogue).all()


@pytest.mark.filterwarnings("error")
def test_counts_are_finite_at_each_parameters_limits():
    simulator = SZClusters()
    for name, ends in simulator.limits.items():
        for value in ends:
            assert 0 <= simulator.expected_counts({name: value}, EVERYTHING, EVERYTHING) < np.inf


def test_a_catalogue_does_not_depend_on_what_ran_before():
    simulator, rng = SZClusters(), np.random.default_rng(0)
    simulator.simulate({"d_sz": 0.6, "b_sz": np.array([0.8, 2.0]), "sigma8": 0.9}, rng)
    fresh = python(
        "import pickle, sys, numpy; from abcframe_numcosmo import SZClusters\n"
        "pickle.dump(SZClusters().simulate({}, numpy.random.default_rng(1)), sys.stdout.buffer)"
    )
    assert_array_equal(simulator.simulate({}, np.random.default_rng(1)), pickle.loads(fresh))


def test_a_used_simulator_pickles_small():
    simulator = SZClusters()
    simulator.simulate({}, np.random.default_rng(0))
    assert len(pickle.dumps(simulator)) < 1000


def test_the_built_in_engine_imports_neither_scipy_nor_gi():
    loaded = python(
        "import sys, numpy, abcframe_numcosmo as plugin\n"
        "plugin.SZClusters().simulate({}, numpy.random.default_rng(0)); print(*sys.modules)"
    )
    assert not {b"scipy", b"gi"} & set(loaded.split())


def test_a_missing_numcosmo_is_refused_with_where_to_get_it():
    message = python(
        "import sys; sys.modules['gi'] = None; from abcframe_numcosmo import SZClusters\n"
        "try: SZClusters(engine='numcosmo')\n"
        "except ValueError as error: print(error)"
    )
    assert b"conda-forge" in message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"z_min": 1.5}, "z_min .* below z_max"),
        ({"z_min": -0.1}, "z_min"),
        ({"z_max": np.nan}, "z_max"),
        ({"area": 0}, "area"),
        ({"area": 50_000}, "area"),
        ({"z_sigma": -0.01}, "z_sigma"),
        ({"zeta_min": 0}, "zeta_min"),
        ({"batch": 0}, "batch"),
        ({"mass_min": 1e14}, "mass_min has no effect"),
        ({"observable": "true_mass", "xi_min": 6}, "xi_min has no effect"),
        ({"observable": "true_mass", "mass_max": 1e14}, "mass_min .* below mass_max"),
        ({"engine": "numcosmo", "batch": 10}, "remove batch"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValidationError, match=message):
        SZClusters(**options)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"h0": 0.7}, "h0 must lie between 20 and 200, not 0.7"),
        ({"w": np.array([-1, np.nan])}, "w must lie"),
        ({"omega_m": 0.3}, "no parameter 'omega_m'"),
    ],
)
def test_bad_parameters_are_refused(params, message):
    with pytest.raises(InputError, match=message):
        SZClusters().simulate(params, np.random.default_rng(0))


def test_edges_out_of_order_are_refused():
    with pytest.raises(InputError, match="increasing"):
        SZClusters().expected_counts({}, [1, 0], EVERYTHING)


def test_a_catalogue_too_large_to_hold_is_refused():
    with pytest.raises(RunError, match="Narrow the priors or the survey"):
        SZClusters(observable="true_mass", mass_min=1e11).simulate({}, np.random.default_rng(0))
