import pickle
import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import wasserstein_distance
from scipy.stats.mstats import mquantiles

from abcframe.builtin.catalogue import Quantile, Wasserstein
from abcframe.builtin.grbf import Grbf
from abcframe.errors import InputError
from abcframe.protocols import Distance

EVERY = pytest.mark.parametrize(
    "distance", [Quantile(), Quantile(compare="values"), Wasserstein(), Grbf()], ids=repr
)
SIZES = pytest.mark.parametrize(("n", "m"), [(200, 150), (7, 300), (1, 5), (5, 1), (1, 1), (2, 2)])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def naive_quantile(observed, simulated, nodes, compare):
    levels = [0.05 + k * 0.95 / nodes for k in range(nodes)]
    distance = []
    for a, b in zip(observed.T, simulated.T, strict=True):
        marks = mquantiles(a, levels, alphap=0.4, betap=0.4)
        if compare == "values":
            gaps = marks - mquantiles(b, levels, alphap=0.4, betap=0.4)
        else:
            # mquantiles returns a tied value only to rounding.
            gaps = [np.mean(a <= mark) - np.mean(b <= mark) for mark in marks.round(12)]
        distance.append(np.linalg.norm(gaps))
    n, m = len(observed), len(simulated)
    return [*distance, max(abs(1 - n / m), abs(1 - m / n))]


@SIZES
@pytest.mark.parametrize("compare", ["cdf", "values"])
@pytest.mark.parametrize("nodes", [1, 7, 20])
def test_quantile_follows_its_definition_with_and_without_ties(rng, n, m, compare, nodes):
    observed, simulated = (
        np.column_stack([rng.normal(size=k).round(6), rng.poisson(2, k) / 10]) for k in (n, m)
    )
    found = Quantile(nodes=nodes, compare=compare).bind(observed)(simulated)
    assert found == pytest.approx(naive_quantile(observed, simulated, nodes, compare), abs=1e-12)


def test_quantile_values_of_a_shift_and_cdf_of_disjoint_samples(rng):
    observed = rng.random(10_000)
    assert Quantile(compare="values").bind(observed)(observed + 3) == pytest.approx(
        [3 * 20**0.5, 0]
    )
    levels = 0.05 + 0.0475 * np.arange(20)
    found = Quantile().bind(observed)(observed[:2500] + 3)
    assert found == pytest.approx([np.linalg.norm(levels), 3], abs=1e-3)


def test_distances_match_cosmoabc(reference):
    observed = np.loadtxt(reference / "sz" / "paper_catalogue.dat")
    simulated = np.loadtxt(reference / "sz" / "second_catalogue.csv", delimiter=",", skiprows=1)
    distances = [Quantile(compare="values"), Grbf(s=0.15), Grbf(s=0.5)]
    found = np.hstack([distance.bind(observed)(simulated) for distance in distances])
    known = [0.05472210861, 0.80835514972, 0.22445255474, 512.79626127, 66.41434563]
    assert found == pytest.approx(known, abs=1e-6, rel=0)


@SIZES
def test_wasserstein_of_one_column_is_exact(rng, n, m):
    observed, simulated = rng.normal(5, 3, n).round(), rng.exponential(size=m)
    found = Wasserstein().bind(observed)(simulated)
    assert found == pytest.approx(
        [wasserstein_distance(observed, simulated), max(n / m, m / n) - 1]
    )


def test_wasserstein_averages_standardised_projections(rng):
    observed, simulated = rng.normal(size=(60, 2)) * [1, 50], rng.normal(size=(45, 2)) * [2, 30]
    axes = np.array([[1, 0], [1, 1], [0, 1], [-1, 1]]) / np.sqrt([[1], [2], [1], [2]])
    axes = axes / observed.std(axis=0)
    known = np.mean([wasserstein_distance(observed @ axis, simulated @ axis) for axis in axes])
    found = Wasserstein(directions=4, counts=False).bind(observed)(simulated)
    assert found == pytest.approx([known])


@pytest.mark.parametrize(("columns", "mean_cosine"), [(2, 2 / np.pi), (3, 1 / 2), (5, 3 / 8)])
def test_wasserstein_directions_cover_the_sphere(rng, columns, mean_cosine):
    observed, shift = rng.normal(size=(30, columns)), rng.normal(size=columns)
    bound = Wasserstein(directions=2000).bind(observed)
    found = bound(observed + shift * observed.std(axis=0))[0]
    assert found == pytest.approx(np.linalg.norm(shift) * mean_cosine, rel=0.02)


def test_wasserstein_sees_correlation_and_a_constant_column(rng):
    x = rng.normal(size=100)
    x = np.concatenate([x, -x])
    assert Wasserstein().bind(np.c_[x, x])(np.c_[x, -x])[0] > 0.3
    bound = Wasserstein(directions=1).bind(np.c_[x, np.full(200, 0.1)])
    assert bound(np.c_[x, np.full(200, 1.1)]) == pytest.approx([0.5, 0])


@EVERY
@pytest.mark.parametrize("shape", [(40,), (40, 1), (40, 3)])
def test_contract(rng, distance, shape):
    observed, simulated = rng.normal(size=(2, *shape))
    before = observed.copy(), simulated.copy()
    bound = distance.bind(observed)
    assert isinstance(distance, Distance)
    assert np.allclose(bound(observed[::-1]), 0, atol=1e-9)
    assert np.array_equal(pickle.loads(pickle.dumps(bound))(simulated), bound(simulated))
    assert np.array_equal(bound(simulated.squeeze().tolist()), bound(simulated))
    assert np.array_equal((observed, simulated), before)


@EVERY
@pytest.mark.filterwarnings("error")
def test_nan_gives_nan_and_infinity_does_not(rng, distance):
    observed, simulated = rng.normal(size=(2, 400, 2))
    bound = distance.bind(observed)
    simulated[3, 0] = np.inf
    assert not np.isnan(bound(simulated)).any()
    simulated[5, 1] = np.nan
    assert np.isnan(bound(simulated)).all()


@EVERY
@pytest.mark.parametrize("observed", [np.ones((4, 3, 2)), np.ones((0, 2)), 1.0, [1, 2, np.nan]])
def test_bad_observed_data_are_refused(distance, observed):
    with pytest.raises(InputError, match="observed data"):
        distance.bind(observed)


@EVERY
@pytest.mark.parametrize("shape", [(2,), (10, 3), (2, 10), (5, 2, 2), ()])
def test_other_simulated_columns_are_refused(rng, distance, shape):
    with pytest.raises(InputError, match=r"returned shape .* have 2 columns"):
        distance.bind(rng.normal(size=(10, 2)))(np.ones(shape))


@pytest.mark.parametrize(
    ("kind", "options"),
    [(Quantile, {"nodes": 0}), (Wasserstein, {"directions": 0}), (Grbf, {"s": 0})],
)
def test_bad_options_are_refused(kind, options):
    with pytest.raises(ValidationError):
        kind(**options)


def test_importing_the_distances_leaves_scipy_alone():
    code = "import sys, abcframe.builtin.grbf; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
