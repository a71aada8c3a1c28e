import tracemalloc

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from abcframe.builtin.gauss_grid import GaussGrid
from abcframe.builtin.grbf import Grbf
from abcframe.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def naive(observed, simulated, s):
    kernel = multivariate_normal(cov=s**2 * np.cov(observed.T))

    def log_f(rows):
        return sum(logsumexp(kernel.logpdf(point - rows)) for point in observed) - len(rows)

    return -2 * (log_f(simulated) - log_f(observed))


@pytest.mark.parametrize("columns", [1, 2, 5])
@pytest.mark.parametrize("rows", [1, 90, 1500])
@pytest.mark.parametrize("s", [0.01, 0.15, 2.0])
def test_follows_the_papers_equations(rng, columns, rows, s):
    mixing = rng.normal(size=(columns, columns))
    observed, simulated = (rng.standard_t(3, (n, columns)) @ mixing for n in (120, rows))
    assert Grbf(s=s).bind(observed)(simulated) == pytest.approx(naive(observed, simulated, s), 1e-9)


@pytest.mark.parametrize("shift", [4.0, 8.0, 1e3, 1e9])
def test_points_far_from_every_simulated_one_keep_their_true_weight(rng, shift):
    observed, simulated = rng.normal(size=(100, 2)), rng.normal(shift, 1, (80, 2))
    assert Grbf().bind(observed)(simulated) == pytest.approx(naive(observed, simulated, 0.15), 1e-9)


def test_a_wild_simulated_row_only_adds_to_the_count(rng):
    observed = rng.normal(size=(50, 2))
    bound = Grbf().bind(observed)
    assert bound(np.vstack([observed, [1e308, -1e308]])) == pytest.approx(2)
    assert np.isfinite(bound(np.full((3, 2), 1e300)))


def test_doubling_the_catalogue_has_a_closed_form(rng):
    observed = rng.normal(size=(50, 3))
    found = Grbf().bind(observed)(np.vstack([observed, observed]))
    assert found == pytest.approx(100 * (1 - np.log(2)))


def test_units_and_origin_do_not_matter(rng):
    observed, simulated = rng.normal(size=(2, 70, 2))
    scale, origin = np.array([1e-9, 1e14]), np.array([1e-4, -1e18])
    moved = Grbf().bind(observed * scale + origin)(simulated * scale + origin)
    assert moved == pytest.approx(Grbf().bind(observed)(simulated))


@pytest.mark.parametrize(
    ("observed", "cause"),
    [
        ([[1, 0.1], [2, 0.1], [4, 0.1]], "column 1 is constant"),
        ([[1, 0.3], [2, 0.5], [4, 0.9], [7, 1.5]], "linear combination"),
        ([[1, 2], [3, 5]], "at least 3 rows"),
        ([1], "at least 2 rows"),
    ],
)
def test_singular_covariance_is_explained(observed, cause):
    with pytest.raises(InputError, match=f"singular.*{cause}"):
        Grbf().bind(observed)


def test_memory_does_not_grow_with_the_number_of_pairs(rng):
    observed, simulated = rng.normal(size=(2, 4000, 2))
    tracemalloc.start()
    try:
        Grbf().bind(observed)(simulated)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4e6  # All pairs at once take 128 MB.


def log_sums(targets, sources):
    return np.concatenate(
        [
            logsumexp(-0.5 * cdist(part, sources, "sqeuclidean"), axis=1)
            for part in np.array_split(targets, 20)
        ]
    )


@pytest.mark.parametrize("error", [0.05, 1e-4, 1e-9])
@pytest.mark.parametrize(("axes", "spread"), [(1, 30.0), (2, 4.0)])
def test_the_grid_keeps_its_bound_in_every_sum(rng, axes, spread, error):
    """Sources in one spot have errors that do not cancel, and sums that fade with distance."""
    targets = spread * rng.standard_t(3, (1500, axes))
    grid, worst = GaussGrid(targets.T, error), 0.0
    spots = [np.full((800, axes), place) for place in (0.0, 0.3, 5.9)]
    for sources in [*spots, spread * rng.standard_cauchy((800, axes))]:
        sums = grid.sums(sources.T)
        found = ~np.isnan(sums)
        assert found.sum() > 20
        worst = max(worst, np.abs(np.log(sums[found]) - log_sums(targets[found], sources)).max())
    assert error / 10 < worst < error


def test_the_grid_keeps_its_bound_in_three_dimensions(rng):
    targets, sources = 2 * rng.normal(size=(2, 9000, 3))
    sums = GaussGrid(targets.T, 1e-3).sums(sources.T)[:300]
    found = ~np.isnan(sums)
    assert found.mean() > 0.9
    assert np.abs(np.log(sums[found]) - log_sums(targets[:300][found], sources)).max() < 1e-3


@pytest.mark.parametrize("tolerance", [1e-4, 1.0])
@pytest.mark.parametrize(("columns", "s"), [(1, 0.15), (2, 0.15), (2, 0.5), (2, 1e-4), (5, 0.5)])
def test_a_tolerance_bounds_the_error_of_the_distance(rng, columns, s, tolerance):
    observed = rng.lognormal(0, 0.7, (1500, columns))
    exact, fast = (Grbf(s=s, tolerance=allowed).bind(observed) for allowed in (None, tolerance))
    like = rng.lognormal(0, 0.7, (1400, columns))
    wild = np.vstack([like, np.full(columns, 1e308)])
    for simulated in (like, like[:5], 0.3 * like, like + 3, like + 1e3, wild):
        assert fast(simulated) == pytest.approx(exact(simulated), abs=tolerance, rel=1e-12)
    assert fast(observed) == 0
    assert (fast(like) != exact(like)) == (columns < 5 and s > 0.1)
