"""The steps of the method, each against values known independently."""

import numpy as np
import pytest
from scipy import special, stats

from abcframe import Generation, Parameter, testing
from abcframe_neural import Neural, doubts
from abcframe_neural.columns import Columns
from abcframe_neural.compression import compress
from abcframe_neural.contrast import coverage, pooling_weights, too_easy
from abcframe_neural.coordinates import Unbounded
from abcframe_neural.features import Reference
from abcframe_neural.likelihood import train
from abcframe_neural.network import Network
from abcframe_neural.ratio import Ratio
from abcframe_neural.region import Region
from abcframe_neural.sampling import Target, sample
from abcframe_neural.screening import independent, informative
from abcframe_neural.sparse import sparse_regression
from abcframe_neural.trend import Trend
from abcframe_neural.views import Density


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_network_is_a_normalised_density_whatever_its_weights(rng):
    weights = Network.density(2, 2, rng).weights
    shaken = {k: np.float32(w + rng.normal(0, 0.06, w.shape)) for k, w in weights.items()}
    axis = np.linspace(-20, 20, 201)
    targets = np.reshape(np.meshgrid(axis, axis), (2, -1)).T
    network = Network(Network.density(2, 2, rng).score, shaken)
    for inputs in [0, 0], [1.5, -1]:
        mass = np.exp(network(np.tile(inputs, (len(targets), 1)), targets)).sum() * 0.2**2
        assert mass == pytest.approx(2 * np.pi, rel=1e-3)


def test_one_training_serves_many_data_sets(rng):
    points = rng.uniform(-5, 5, (2000, 2))
    model = train([Parameter("a"), Parameter("b")], points, rng.normal(points, 0.5), (2,), rng)
    for observed in np.array([[0.0, 0.0], [2.0, -3.0]]):
        near = rng.normal(observed, 0.5, (500, 2))
        errors = model.given(observed)(near) + 2 * ((near - observed) ** 2).sum(axis=1)
        assert errors.std() < 0.15


class Prior:
    laws = (stats.beta(0.5, 2, 1, 3), stats.halfcauchy(), stats.loguniform(1e-3, 10), stats.t(3))
    parameters = (
        Parameter("a", bounds=(1, 4)),
        Parameter("b", bounds=(0, np.inf)),
        Parameter("c", "log", (1e-3, 10)),
        Parameter("d"),
    )

    def sample(self, n, rng):
        return np.column_stack([law.rvs(n, random_state=rng) for law in self.laws])

    def logpdf(self, points):
        return sum(law.logpdf(x) for law, x in zip(self.laws, points.T, strict=True))


def test_the_sampler_keeps_every_kind_of_prior_where_the_likelihood_is_flat(rng):
    space = Unbounded(Prior())
    region = Region.around(space.sample(2000, rng), rng)
    target = Target(space, lambda points: np.zeros(len(points)), region)
    points = space.points(sample(target, 4000, rng))[0]
    for law, column in zip(Prior.laws, points.T, strict=True):
        assert stats.kstest(column, law.cdf).pvalue > 1e-4


def test_the_trend_gives_the_errors_of_fits_that_leave_each_row_out(rng):
    inputs = rng.normal(size=(60, 1))
    values = rng.normal(50 * (inputs + inputs**2 + inputs**3))
    errors = Trend.fit(inputs, values)[1]
    for row in range(5):
        fit = np.polyfit(np.delete(inputs, row), np.delete(values, row), 3)
        assert errors[row] == pytest.approx(values[row] - np.polyval(fit, inputs[row]), abs=0.01)


def test_columns_take_the_scale_that_evens_out_their_noise(rng):
    inputs = rng.normal(size=(2000, 1))
    x = inputs[:, 0]
    scales = rng.normal(10 + 2 * x, 0.5), rng.normal(3 * x, 0.3), rng.normal(9 + 2 * x, 0.5)
    values = np.column_stack([scales[0], np.exp(scales[1]), scales[2] ** 2])
    for found, even in zip(Columns.fit(inputs, values)(values).T, scales, strict=True):
        assert np.corrcoef(found, even)[0, 1] > 0.9995


def test_screening_finds_levels_spreads_correlations_and_shared_noise(rng):
    inputs = rng.normal(size=(2000, 2))
    a, b = inputs.T
    noise = rng.normal(size=(4, 2000))
    partner = np.tanh(b) * noise[2] + noise[3] / np.cosh(b)
    useful = [a + noise[0], noise[0], np.exp(b) * noise[1], noise[2], partner]
    found = informative(inputs, np.column_stack([*useful, rng.standard_cauchy((2000, 50))]))
    assert found[:5].all()
    assert found[5:].sum() <= 2


def test_constant_and_repeated_columns_are_dropped(rng):
    a, b = rng.standard_cauchy((2, 500))
    values = np.column_stack([a, np.full(500, 3.0), b, 7 - a - b, a * b])
    assert independent(values).tolist() == [True, False, True, False, True]


def series(inputs, rng):
    data = [rng.normal(size=len(inputs))]
    for _ in range(59):
        data.append(rng.normal(np.tanh(inputs) * data[-1], 1 / np.cosh(inputs)))
    return np.transpose(data)


@pytest.mark.parametrize(
    ("structure", "simulate"),
    [
        ("series", series),
        ("sample", lambda x, rng: rng.normal(0, np.exp(x)[:, None], (len(x), 60))),
        ("vector", lambda x, rng: rng.normal(np.outer(x, rng.normal(size=60)))),
    ],
)
def test_the_structure_of_the_data_is_found(structure, simulate, rng):
    inputs = rng.normal(0, 0.7, (800, 1))
    data = simulate(inputs[:, 0], rng)
    compression, values = compress(inputs, data, (60,), informative(inputs, data), None, 64)[0]
    assert compression.structure == structure
    assert abs(np.corrcoef(values[:, 0], inputs[:, 0])[0, 1]) > 0.95


def test_compressing_noise_finds_no_information(rng):
    inputs, data = rng.normal(size=(300, 1)), rng.normal(size=(300, 1, 100))[:, 0]
    compression, values = compress(inputs, data, (1, 100), np.ones(100, bool), None, 64)[0]
    assert values.shape == compression(data).shape == (300, 0)


def test_data_with_fewer_dimensions_than_the_parameters_give_no_others_away(rng):
    inputs = rng.normal(size=(500, 4))
    data = (rng.normal(inputs[:, :1], 1, (500, 40)) > 0).astype(float)
    values = compress(inputs, data, (40,), np.ones(40, bool), "sample", 64)[0][1]
    explained = values @ np.linalg.lstsq(values, inputs)[0]
    assert explained.var(axis=0)[0] > 0.8
    assert explained.var(axis=0)[1:].max() < stats.chi2(values.shape[1]).isf(1e-4) / 500


def test_the_summary_of_a_sample_keeps_its_contract_and_ignores_order(rng):
    tables = [rng.normal(centre, 1, (n, 2)) for centre, n in ((2, 40), (2, 40), (3, 1), (9, 70))]
    testing.check_summary(Neural().sample_summary, tables[0], tables[1:])
    describe = Neural().sample_summary.bind(tables[0])
    assert describe(tables[3][::-1]) == pytest.approx(describe(tables[3]))


def tables(claimed, rng):
    """Log likelihoods that claim this standard deviation for noise whose own is 1."""
    points = rng.normal(0, 2, (1, 20, 100))
    return -(((rng.normal(points)[..., None] - points[:, :, None]) / claimed) ** 2) / 2


def test_held_out_simulations_expose_and_correct_a_likelihood_that_is_too_narrow(rng):
    right, narrow = tables(1, rng), tables(0.5, rng)
    assert pooling_weights(right) == pytest.approx([1], abs=0.12)
    assert pooling_weights(narrow) == pytest.approx([0.25], rel=0.15)
    assert stats.kstest(levels := coverage(right, np.ones(1), rng), "uniform").pvalue > 1e-4
    assert not list(doubts.overconfident(levels))
    assert "too narrow" in next(doubts.overconfident(coverage(narrow, np.ones(1), rng)))


@pytest.mark.parametrize("others", [1, 4])
def test_likelihoods_that_know_nothing_do_not_widen_one_that_is_right(others, rng):
    right = tables(1, rng)
    weights = pooling_weights(np.vstack([right, *[np.zeros_like(right)] * others]))
    # Each of the 2,000 data sets has an information of about 1/2 on the power.
    assert weights[0] == pytest.approx(1, abs=4 / 1000**0.5)
    assert weights.sum() < 1 + 1e-9


def test_rounds_that_still_move_are_named(rng):
    points = rng.normal(size=(2000, 3))

    def said(shift=0, scale=1, on_edge=0):
        earlier = Generation(rng.normal(shift, scale, (500, 3)), np.ones(500))
        return " ".join(doubts.unsettled("abc", points, earlier, on_edge))

    assert not said(shift=0.3, scale=1.3)
    assert "posterior of a, c by" in said(shift=[3, 0, 0], scale=[1, 1, 4])
    assert "edge" in said(on_edge=0.3)


def test_networks_that_disagree_are_named(rng):
    class Ensemble:
        def __init__(self, spread):
            self.means = np.outer(spread * special.ndtri([0.1, 0.3, 0.5, 0.7, 0.9]), [0, 1])

        def members(self, points):
            return -((points - self.means[:, None]) ** 2).sum(axis=2) / 2

        def __call__(self, points):
            return self.members(points).mean(axis=0)

    points = rng.normal(size=(3000, 2))
    assert not list(doubts.disagreeing("ab", Ensemble(0.3), points))
    assert "disagree on b:" in next(doubts.disagreeing("ab", Ensemble(1.2), points))


def test_a_ratio_learns_a_skewed_exponential_family(rng):
    """Counts with logarithmic means: normal noise about a trend is far off at small counts."""
    inputs = rng.normal(size=(4000, 2))
    counts = rng.poisson(3 * np.exp(inputs / 2)).astype(float)
    held = np.arange(4000) % 5 == 0
    ratio, normal = (
        kind.fit(inputs, counts, held, n, rng) for kind, n in ((Ratio, 2000), (Density, 0))
    )
    observed = np.array([[0.0, 6.0]])
    near = rng.normal([-0.9, 0.8], 0.6, (1000, 2))
    exact = stats.poisson.logpmf(observed, 3 * np.exp(near / 2)).sum(axis=1)
    # Each of the 15 or so terms that the data decide adds 1/3200 to the variance at typical data.
    assert (ratio(near, observed) - exact).std() < 2 * (15 / 3200) ** 0.5
    assert (normal(near, observed) - exact).std() > 0.3
    assert ratio.crossed(near[:9], observed)[0] == pytest.approx(ratio(near, observed)[:9])


def test_no_ratio_is_tried_where_the_simulations_are_too_far_apart(rng):
    assert not too_easy(tables(1, rng))
    points = rng.normal(0, 1000, (1, 20, 100))
    assert too_easy(-((rng.normal(points)[..., None] - points[:, :, None]) ** 2) / 2)


def test_sparse_regression_drops_useless_features_and_predicts_honestly(rng):
    values, truth = rng.normal(size=(1000, 100)), np.zeros((100, 2))
    truth[:3] = [[1, 0], [0.5, 1], [0, -0.5]]
    targets = rng.normal(values @ truth)
    slopes, predicted = sparse_regression(values, targets, np.empty((1000, 0)))
    # Least squares on all features would have 200 / 1000, and on the right ones 6 / 1000.
    assert ((slopes - truth) ** 2).sum() < 30 / 1000
    noise = targets - values @ truth
    assert abs(((predicted - values @ truth) * noise).mean()) < 4 * (0.015 / 2000) ** 0.5


def test_sparse_regression_spends_no_feature_on_what_is_fitted_apart(rng):
    x = rng.normal(size=2000)
    curve = (x**2 - np.mean(x**2))[:, None]
    values = np.column_stack([x, rng.normal(curve, 0.5)])
    targets = rng.normal(x[:, None] + curve, 0.3)
    slopes, _ = sparse_regression(values, targets, curve / np.linalg.norm(curve))
    assert slopes[:, 0] == pytest.approx([1, 0], abs=4 * 0.3 / 0.5 / 2000**0.5)


def test_the_statistics_of_a_series_span_the_score_of_a_model_with_changing_variance(rng):
    """All that 100 values of an ARCH process say of its two parameters, near their true values."""
    data = np.zeros((101, 4000))
    for t in range(100):
        data[t + 1] = rng.normal(0, np.sqrt(1 + 0.4 * data[t] ** 2))
    variance = 1 + 0.4 * data[:-1] ** 2
    surprise = (data[1:] ** 2 / variance - 1) / variance
    scores = np.column_stack([surprise.sum(axis=0), (surprise * data[:-1] ** 2).sum(axis=0)])
    rows = data[1:].T[:, :, None]
    found = np.column_stack([np.ones(4000), Reference.of(rows[:, 50]).series(rows)])
    missed = scores - found @ np.linalg.lstsq(found, scores)[0]
    # What is missed moves a posterior mean by its square root, in standard deviations.
    assert (missed.var(axis=0) / scores.var(axis=0)).max() < 0.15**2
