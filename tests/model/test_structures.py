"""Vectors, hierarchies and shares, against posteriors that are known exactly."""

import numpy as np
import pytest
from scipy import stats
from support import write_study

import abcframe
from abcframe import InputError
from abcframe.model.parameters.coordinates import FreePrior
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

INLINE = {"backend": "inline"}
UNIT = {"prior": "uniform", "low": 0, "high": 1}
N = 20_000


def column(values):
    return "".join(f"{value}\n" for value in values)


def moments(run):
    mean = run.weights @ run.points
    return mean, np.sqrt(run.weights @ (run.points - mean) ** 2)


def assert_posterior(run, mean, std, bias=0.05):
    """Within 4 Monte Carlo errors, and `bias` standard deviations for the tolerance."""
    scores = (run.points - mean) / std
    for values, exact, allowed in (scores, 0, bias), (scores**2, 1, 2 * bias):
        found = run.weights @ values
        error = np.sqrt(run.weights**2 @ (values - found) ** 2)
        assert np.all(np.abs(found - exact) < 4 * error + allowed)


SCORES = np.array([28, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15, 10, 16, 11, 9, 11, 10, 18])
SCHOOLS = {
    "mu": {"prior": "normal", "mean": 0, "std": 5},
    "tau": {"prior": "halfcauchy", "scale": 5},
    "theta": {"prior": "normal", "mean": "mu", "std": "tau", "size": 8},
    "sigma": ERRORS.tolist(),
}
MEASURED = "def simulate(params, rng):\n    return rng.normal(params['theta'], params['sigma'])"


def exact_schools(scores=SCORES, errors=ERRORS):
    """Given tau all is normal, which leaves one integral."""
    tau = np.linspace(0, 400, 40_000)[:, None] + 0.005
    variance = tau**2 + errors**2
    spread = 1 / (1 / 25 + np.sum(1 / variance, axis=1, keepdims=True))
    mu = spread * np.sum(scores / variance, axis=1, keepdims=True)
    logs = np.log(spread) + mu**2 / spread
    logs -= np.sum(np.log(variance) + scores**2 / variance, axis=1, keepdims=True)
    weights = (np.exp((logs - logs.max()) / 2) / (25 + tau**2)).ravel()
    shrink = errors**2 / variance
    means = np.hstack([mu, tau, shrink * mu + (1 - shrink) * scores])
    variances = np.hstack([spread, 0 * tau, shrink * tau**2 + shrink**2 * spread])
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.sqrt(np.average(variances + (means - mean) ** 2, axis=0, weights=weights))


def schools(folder, **tables):
    defaults = {
        "parameters": SCHOOLS,
        "simulator": {"name": "model.py:simulate", "batch": 1000},
        "sampler": {"particles": 2000, "quantile": 0.5},
        "stop": {"acceptance": 0.005},
        "execution": INLINE,
    }
    return write_study(folder, MEASURED, column(SCORES), **defaults | tables)


def test_eight_schools_in_centred_form(tmp_path):
    mean, std = exact_schools()
    assert (mean[1], std[1]) == pytest.approx((3.60, 3.22), abs=0.005)
    run = abcframe.run(schools(tmp_path))
    assert run.names == ("mu", "tau", *(f"theta[{i}]" for i in range(8)))
    assert run.summary()["ess"] > 400
    assert_posterior(run, mean, std, bias=0.1)
    draws = run.draws(20_000)
    assert np.abs((draws.mean(axis=0) - moments(run)[0]) / std).max() < 0.1


HITS = np.array([18, 17, 16, 15, 14, 14, 13, 12, 11, 11, 10, 10, 10, 10, 10, 9, 8, 7])
BATTING = "def simulate(params, rng):\n    return rng.binomial(45, params['p'])"


def batting(folder, **tables):
    defaults = {
        "parameters": {"p": UNIT | {"size": 18}},
        "simulator": {"name": "model.py:simulate", "batch": 1000},
        "sampler": {"particles": 1000, "quantile": 0.5},
        "stop": {"simulations": 300_000},
        "adjust": {},
        "execution": INLINE,
    }
    return write_study(folder, BATTING, column(HITS), **defaults | tables)


def test_eighteen_binomial_rates(tmp_path):
    exact = stats.beta(1 + HITS, 46 - HITS)
    assert_posterior(abcframe.run(batting(tmp_path)), exact.mean(), exact.std(), bias=0.1)


SHARES = """
import numpy as np
from scipy import stats

def simulate(params, rng):
    shares = params["share"] if "share" in params else [params[name] for name in "abc"]
    return rng.multinomial(20, shares)

frozen = stats.dirichlet([2, 3, 4])

class Own:
    def sample(self, n, rng):
        return rng.dirichlet([2, 3, 4], n)
    def logpdf(self, x):
        return np.where((x > 0).all(axis=1), np.log(np.abs(x)) @ [1, 2, 3], -np.inf)
"""
ABC = {name: {"prior": "shares"} for name in "abc"}


@pytest.mark.parametrize(
    "tables",
    [
        {"parameters": {"share": {"prior": "dirichlet", "alpha": [2, 3, 4]}}, "adjust": {}},
        {"parameters": ABC, "priors": {"shares": {"name": "model.py:frozen"}}},
        {"parameters": {"share": {"prior": "model.py:Own", "size": 3}}},
    ],
    ids=["built in", "scipy", "own"],
)
def test_dirichlet(tmp_path, tables):
    sampler, stop = {"particles": 600, "quantile": 0.3}, {"threshold": 0}
    # A wide kernel keeps the weights in the tails even, which their Monte Carlo error relies on.
    tables = {
        "sampler": sampler,
        "kernel": {"scale": 2},
        "stop": stop,
        "execution": INLINE,
    } | tables
    run = abcframe.run(write_study(tmp_path, SHARES, "10\n6\n4\n", **tables))
    exact = stats.dirichlet([12, 9, 8])
    assert_posterior(run, exact.mean(), np.sqrt(exact.var()), bias=0)
    draws = run.draws(5000)
    assert len(np.unique(draws[:, 0])) == 5000
    for points in run.points, draws:
        assert points.min() > 0
        assert points.sum(axis=1) == pytest.approx(1, abs=1e-12)
    assert draws.std(axis=0) == pytest.approx(moments(run)[1], rel=0.06)


def test_a_run_in_free_coordinates_resumes_to_the_same_bytes(tmp_path):
    parameters = SCHOOLS | {"share": {"prior": "dirichlet", "alpha": "1 + tau", "size": 3}}
    tables = {"parameters": parameters, "sampler": {"particles": 200}, "adjust": {}}
    abcframe.run(schools(tmp_path, **tables, stop={"generations": 2}))
    path = schools(tmp_path, **tables, stop={"generations": 4})
    abcframe.run(path, resume=True)
    abcframe.run(tmp_path / "results" / "run.toml", output=tmp_path / "unbroken")
    one, two = ((tmp_path / f / "posterior.csv").read_bytes() for f in ("results", "unbroken"))
    assert one == two


def space_of(folder, parameters, **tables):
    path = write_study(folder, parameters=parameters, **tables)
    return Study.of(read_config(path)).inference.space


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"prior": "normal", "mean": "a", "std": "2 * a"}, lambda a: stats.norm(a, 2 * a)),
        (
            {"prior": "normal", "mean": "a", "std": 1, "low": 0},
            lambda a: stats.truncnorm(-a, np.inf, a),
        ),
        ({"prior": "uniform", "low": 0, "high": "a"}, lambda a: stats.uniform(0, a)),
        ({"prior": "loguniform", "low": "a", "high": 9}, lambda a: stats.loguniform(a, 9)),
        (
            {"prior": "beta", "a": "a", "b": "k - a", "high": 2},
            lambda a: stats.beta(a, 3 - a, 0, 2),
        ),
        ({"prior": "gamma", "a": 2, "scale": "1 / a"}, lambda a: stats.gamma(2, scale=1 / a)),
        ({"prior": "expon", "scale": "a", "high": 2}, lambda a: stats.truncexpon(2 / a, 0, a)),
        ({"prior": "vonmises", "kappa": 2, "loc": "a"}, lambda a: stats.vonmises(2, a)),
    ],
    ids=lambda value: value["prior"] if isinstance(value, dict) else "",
)
def test_a_prior_given_another_parameter(tmp_path, table, law):
    space = space_of(tmp_path, {"x": table, "a": UNIT | {"low": 0.5, "high": 2}, "k": 3})
    points = space.sample(N, np.random.default_rng(1))
    x, a = points.T
    assert stats.kstest(a, stats.uniform(0.5, 1.5).cdf).pvalue > 1e-4
    assert stats.kstest(law(a).cdf(x), "uniform").pvalue > 1e-4
    assert np.ptp(space.logpdf(points) - law(a).logpdf(x)) < 1e-8
    if (free := FreePrior(space, centred=False)).differs:
        scores = free.coordinates(points)
        assert scores[:, 0] == pytest.approx(stats.norm.ppf(law(a).cdf(x)), abs=1e-7)
        assert free.points(scores) == pytest.approx(points, abs=1e-9)
        assert np.ptp(free.logpdf(scores) + scores[:, 0] ** 2 / 2) < 1e-7
    else:
        assert table["prior"] == "vonmises"


def test_counts_and_vectors_given_other_parameters(tmp_path):
    parameters = {
        "n": {"prior": "poisson", "mu": "rate"},
        "rate": {"prior": "gamma", "a": [2, 5]},
        "k": {"prior": "integer", "low": 0, "high": "n[0]"},
        "pair": {"prior": "multivariate_normal", "mean": "rate", "cov": [[1, 0.5], [0.5, 1]]},
    }
    space = space_of(tmp_path, parameters)
    assert space.names == ("n[0]", "n[1]", "rate[0]", "rate[1]", "k", "pair[0]", "pair[1]")
    points = space.sample(N, np.random.default_rng(1))
    errors = points.std(axis=0) / np.sqrt(N)
    assert np.all(np.abs(points.mean(axis=0) - [2, 5, 2, 5, 1, 2, 5]) < 4 * errors)
    n, rate, pair = points[:, :2], points[:, 2:4], points[:, 5:]
    exact = np.sum(stats.poisson(rate).logpmf(n) + stats.gamma([2, 5]).logpdf(rate), axis=1)
    exact += stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).logpdf(pair - rate)
    assert np.ptp(space.logpdf(points) - exact + np.log1p(n[:, 0])) < 1e-8


def test_the_fractions_of_a_dirichlet_are_independent_betas(tmp_path):
    space = space_of(tmp_path, {"s": {"prior": "dirichlet", "alpha": [2, 0.5, 4, 1]}})
    free = FreePrior(space, centred=True)
    fractions, exact = (
        free.sample(N, np.random.default_rng(1)),
        stats.beta([2, 0.5, 4], [5.5, 5, 1]),
    )
    assert stats.kstest(exact.cdf(fractions).ravel(), "uniform").pvalue > 1e-4
    assert np.ptp(free.logpdf(fractions) - exact.logpdf(fractions).sum(axis=1)) < 1e-8


def test_constraints_on_a_vector(tmp_path):
    constraints = ["x[1:] > x[:-1]", "x < top", "x[-1] == max(x)", "sum(x) < 9"]
    parameters = {"x": UNIT | {"size": 3, "high": 2}, "top": [1, 1, 1]}
    space = space_of(tmp_path, parameters, constraints=constraints)
    for i, x in enumerate(space.sample(5000, np.random.default_rng(1)).T):
        assert stats.kstest(x, stats.beta(i + 1, 3 - i).cdf).pvalue > 1e-4


NORMAL = {"prior": "normal", "mean": 0, "std": 1}


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"a": NORMAL | {"mean": "b"}, "b": NORMAL | {"mean": "a"}}, "(a|b) uses (a|b) uses (a|b)"),
        ({"a": NORMAL | {"mean": "a"}}, "depends on itself"),
        ({"mu": NORMAL, "a": NORMAL | {"mean": "muu"}}, r"a\.mean: .*Did you mean 'mu'"),
        ({"s": NORMAL, "a": NORMAL | {"std": "s"}}, r"a: its prior is not defined .* std = -"),
        ({"s": UNIT, "a": NORMAL | {"sd": "s"}}, "unknown key 'sd'"),
        ({"a": NORMAL | {"mean": [1, 2], "size": 3}}, r"a\.mean: give 3 values or one, not 2"),
        ({"a": NORMAL | {"std": [1, -2]}}, r"a\[1\] std"),
        ({"a": NORMAL | {"size": 0}}, "give a whole number from 1"),
        ({"a": NORMAL | {"size": 10**9}}, "give a whole number from 1"),
        ({"a": NORMAL | {"size": 2}, "a[1]": NORMAL}, "a parameter of its own"),
        ({"a": NORMAL | {"size": 2}, "b": NORMAL | {"mean": "a[2]"}}, r"no a\[2\]"),
        ({"a": {"prior": "dirichlet", "alpha": [1, 2], "size": 3}}, "give 3 values or one"),
    ],
)
def test_bad_structures(tmp_path, parameters, message):
    with pytest.raises(InputError, match=message):
        space_of(tmp_path, parameters)


def test_a_constraint_may_keep_options_valid(tmp_path):
    parameters = {"a": UNIT, "b": UNIT, "x": UNIT | {"low": "a", "high": "b"}}
    space = space_of(tmp_path, parameters, constraints=["a < b"])
    a, b, x = space.sample(N, np.random.default_rng(1)).T
    assert stats.kstest(a, stats.beta(1, 2).cdf).pvalue > 1e-4
    assert stats.kstest((x - a) / (b - a), "uniform").pvalue > 1e-4


def test_size_stays_an_option_of_a_prior_that_takes_it(tmp_path):
    model = """
    from scipy import stats
    def simulate(params, rng): ...
    def wide(size): return stats.uniform(0, size)
    plain = stats.expon()
    """
    parameters = {"a": {"prior": "model.py:wide", "size": 3}}
    parameters["b"] = {"prior": "model.py:plain", "size": 2}
    space = space_of(tmp_path, parameters, model=model)
    assert space.names == ("a", "b[0]", "b[1]")
    assert space.parameters[0].bounds == (0, 3)


def test_a_quantile_for_each_component(tmp_path):
    model = """
    def simulate(params, rng): return rng.normal(params["theta"], 1, 2)
    def gaps(simulated, observed): return abs(simulated - observed)
    """
    tables = {"distance": {"name": "model.py:gaps"}, "execution": INLINE}
    sampler = {"particles": 100, "quantile": [0.3, 0.9]}
    first, second, _ = abcframe.run(
        write_study(tmp_path, model, "1\n2\n", sampler=sampler, **tables)
    ).generations
    assert (
        second.threshold.tolist() == np.quantile(first.distances, [0.3, 0.9], 0).diagonal().tolist()
    )
    path = write_study(tmp_path, model, "1\n2\n", sampler={"quantile": [0.5] * 3}, **tables)
    with pytest.raises(InputError, match="quantile has 3 numbers where the distance has 2"):
        abcframe.run(path, force=True)


@pytest.mark.slow
def test_the_neural_method_reaches_down_the_funnel(tmp_path):
    pytest.importorskip("jax")
    pytest.importorskip("optax")
    run = abcframe.run(schools(tmp_path, distance=None, sampler=None, stop=None))
    assert_posterior(run, *exact_schools(), bias=0.1)
    assert run.weights @ (run.points[:, 1] < 0.5) == pytest.approx(0.10, abs=0.03)


@pytest.mark.slow
def test_the_neural_method_on_a_hierarchy_with_precise_data_and_shares(tmp_path):
    """The data say nothing of the shares, which keep their prior."""
    pytest.importorskip("jax")
    pytest.importorskip("optax")
    shares = stats.dirichlet([2, 3, 4])
    parameters = SCHOOLS | {"sigma": (ERRORS / 10).tolist()}
    parameters["share"] = {"prior": "dirichlet", "alpha": [2, 3, 4]}
    path = schools(tmp_path, parameters=parameters, distance=None, sampler=None, stop=None)
    mean, std = exact_schools(errors=ERRORS / 10)
    exact = np.append(mean, shares.mean()), np.append(std, np.sqrt(shares.var()))
    assert_posterior(abcframe.run(path), *exact, bias=0.1)
