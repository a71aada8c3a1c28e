"""Each prior, as a run file names it, against SciPy or a closed form."""

import numpy as np
import pytest
from scipy import stats
from support import write_study

import abcframe
from abcframe import InputError
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

N = 20_000
UNIT = {"prior": "uniform", "low": 0, "high": 1}
OWN = """
import numpy as np
from scipy import stats

def simulate(params, rng):
    return rng.normal(size=1)

frozen = stats.expon(scale=2)

def maker(width):
    return stats.uniform(0, width)

class Ramp:
    bounds = (0, 1)
    def __init__(self, power=1):
        self.power = power
    def sample(self, n, rng):
        return rng.random(n) ** (1 / (self.power + 1))
    def logpdf(self, x):
        return self.power * np.log(x)
"""


def space_of(folder, parameters, **tables):
    path = write_study(folder, OWN, parameters=parameters, **tables)
    return Study.of(read_config(path)).inference.space


def drawn(space):
    points = space.sample(N, np.random.default_rng(1))
    return points[space.logpdf(points) > -np.inf]


@pytest.mark.parametrize(
    ("table", "law"),
    [
        ({"prior": "uniform", "low": -1, "high": 3}, stats.uniform(-1, 4)),
        ({"prior": "normal", "mean": 1, "std": 2}, stats.norm(1, 2)),
        ({"prior": "normal", "mean": 1, "std": 2, "low": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"prior": "normal", "mean": 0, "std": 1, "low": 40, "high": 41}, stats.truncnorm(40, 41)),
        ({"prior": "normal", "mean": 0, "std": 1, "high": -9}, stats.truncnorm(-np.inf, -9)),
        ({"prior": "loguniform", "low": 1e-9, "high": 10}, stats.loguniform(1e-9, 10)),
        ({"prior": "beta", "a": 0.5, "b": 3, "low": 2, "high": 4}, stats.beta(0.5, 3, 2, 2)),
        ({"prior": "gamma", "a": 2, "scale": 3}, stats.gamma(2, scale=3)),
        ({"prior": "scipy.uniform", "loc": 1, "scale": 2}, stats.uniform(1, 2)),
        ({"prior": "norm", "low": 9, "high": 10}, stats.truncnorm(9, 10)),
        ({"prior": "model.py:frozen"}, stats.expon(scale=2)),
        ({"prior": "model.py:maker", "width": 3}, stats.uniform(0, 3)),
        ({"prior": "model.py:Ramp", "power": 2}, stats.beta(3, 1)),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_continuous(tmp_path, table, law):
    space = space_of(tmp_path, {"x": table})
    points = drawn(space)
    assert len(points) == N
    assert stats.kstest(points[:, 0], law.cdf).pvalue > 1e-4
    assert np.ptp(space.logpdf(points) - law.logpdf(points[:, 0])) < 1e-6
    assert space.parameters[0].bounds == pytest.approx(law.support())


@pytest.mark.parametrize(
    ("table", "masses"),
    [
        ({"prior": "integer", "low": 0, "high": 3}, [1, 1, 1, 1]),
        ({"prior": "randint", "low": 0, "high": 3}, [1, 1, 1]),
        ({"prior": "poisson", "mu": 2, "low": 1, "high": 3}, [0, 2, 2, 4 / 3]),
        ({"prior": "poisson", "mu": 1, "low": 2, "high": 4}, [0, 0, 1 / 2, 1 / 6, 1 / 24]),
        ({"prior": "categorical", "values": ["a", 2, True], "weights": [1, 2, 5]}, [1, 2, 5]),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_discrete(tmp_path, table, masses):
    space, masses = space_of(tmp_path, {"x": table}), np.divide(masses, sum(masses))
    counts = np.bincount(drawn(space)[:, 0].astype(int))
    assert np.all(np.abs(counts - N * masses) <= 4 * np.sqrt(N * masses))
    density = np.exp(space.logpdf(np.arange(-1.0, len(masses) + 1)[:, None]))
    assert density / density.sum() == pytest.approx([0, *masses, 0])


def assert_covariance(points, mean, cov, n):
    errors = np.sqrt((np.outer(np.diag(cov), np.diag(cov)) + np.square(cov)) / n)
    assert np.all(np.abs(np.cov(points.T) - cov) < 4 * errors)
    assert np.all(np.abs(points.mean(axis=0) - mean) < 4 * np.sqrt(np.diag(cov) / n))


COV = np.array([[1, -1.6], [-1.6, 4]])
JOINT = {
    "a": {"prior": "pair"},
    "x": {"prior": "uniform", "low": 0, "high": 1},
    "b": {"prior": "pair"},
}


def test_multivariate_normal(tmp_path):
    pair = {"name": "multivariate_normal", "mean": [1, 5], "cov": COV.tolist()}
    space = space_of(tmp_path, JOINT, priors={"pair": pair})
    points = drawn(space)
    assert_covariance(points[:, ::2], [1, 5], COV, N)
    exact = stats.multivariate_normal([1, 5], COV).logpdf(points[:, ::2])
    assert np.ptp(space.logpdf(points) - exact) < 1e-9


@pytest.mark.parametrize("form", ["csv", "getdist"])
def test_a_weighted_chain_keeps_its_correlation(tmp_path, form):
    wide = stats.multivariate_normal([1, 5], 2 * COV)
    rows = wide.rvs(8000, random_state=1)
    weights = stats.multivariate_normal([1, 5], COV).pdf(rows) / wide.pdf(rows)
    if form == "csv":
        table = np.column_stack([rows[:, ::-1], weights])
        np.savetxt(tmp_path / "old.csv", table, delimiter=",", header="B,a,weight", comments="")
    else:
        np.savetxt(tmp_path / "old_1.txt", np.column_stack([weights, 0 * weights, rows]))
        (tmp_path / "old.paramnames").write_text("a \\alpha\nB* \\beta\n")
    pair = {"name": "chain", "file": "old.csv" if form == "csv" else "old", "columns": {"b": "B"}}
    points = drawn(space_of(tmp_path, JOINT, priors={"pair": pair}))
    assert_covariance(points[:, ::2], [1, 5], COV, 1 / (1 / 6000 + 1 / N))


def test_a_chain_from_a_run_keeps_its_bounds_and_refuses_its_integers(tmp_path):
    parameters = {"theta": UNIT | {"low": 2, "high": 5}, "n": UNIT | {"prior": "integer"}}
    abcframe.run(write_study(tmp_path, parameters=parameters, execution={"backend": "inline"}))
    chain = {"prior": "chain", "file": "results/posterior.csv"}
    space = space_of(tmp_path, {"theta": chain})
    assert space.parameters[0].bounds == (2, 5)
    assert 2 < drawn(space).min() < 2.01  # the datum is 1, so the posterior is piled on this bound
    with pytest.raises(InputError, match="n is discrete"):
        space_of(tmp_path, {"n": chain})


def test_a_chain_keeps_its_hard_bound_and_its_density(tmp_path):
    values = stats.beta(1, 3).rvs(8000, random_state=1)
    np.savetxt(tmp_path / "old.txt", np.column_stack([np.ones(8000), np.zeros(8000), values]))
    (tmp_path / "old.paramnames").write_text("x\n")
    (tmp_path / "old.ranges").write_text("x 0 1\n")
    space = space_of(tmp_path, {"x": {"prior": "chain", "file": "old.txt"}})
    points = np.sort(drawn(space)[:, 0])
    assert 0 < points[0] < points[-1] < 1
    assert stats.ks_2samp(points, values).pvalue > 1e-4
    grid = np.linspace(0, 1, 20_001)
    cumulative = np.cumsum(np.exp(space.logpdf(grid[:, None])))
    assert (
        stats.kstest(points, lambda x: np.interp(x, grid, cumulative / cumulative[-1])).pvalue
        > 1e-4
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        # The shares are P(x < 5e-324), P(x > 1.8e308) and P(1 - x < 6e-17).
        ({"prior": "gamma", "a": 0.001}, r"4[6-8]\.\d% .* round to 0,"),
        ({"prior": "invgamma", "a": 0.001}, r"(4[7-9]|50)\.\d% .* round to inf,"),
        ({"prior": "beta", "a": 0.1, "b": 0.1}, r"(0\.9|1\.[0-5])% .* round to 1,"),
    ],
)
def test_a_prior_whose_draws_round_onto_a_pole_is_refused(tmp_path, table, message):
    with pytest.raises(InputError, match=rf"\[parameters\] x: {message}"):
        space_of(tmp_path, {"a": UNIT, "x": table})


@pytest.mark.parametrize(
    "table", [{"prior": "beta", "a": 0.5, "b": 0.5}, {"prior": "gamma", "a": 0.1}]
)
def test_a_mild_pole_loses_no_draw(tmp_path, table):
    assert len(drawn(space_of(tmp_path, {"x": table}))) == N


def test_a_constraint_cuts_the_prior(tmp_path):
    space = space_of(tmp_path, {"a": UNIT, "b": UNIT, "k": 2}, constraints=["0 < k * a < 2 * b"])
    a, b = drawn(space).T
    assert np.all(a < b)
    assert stats.kstest(a, stats.beta(1, 2).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a < c", "names no parameter 'c'"),
        ("a + b", "not a comparison"),
        ("a <", "cannot be read"),
        ("a.real < b", "cannot use"),
        ("a < 'b'", "not a number"),
        ("a > b + 1", "none of 10,000 draws"),
    ],
)
def test_bad_constraints(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        space_of(tmp_path, {"a": UNIT, "b": UNIT}, constraints=[text])


@pytest.mark.parametrize(
    ("table", "law", "bounds"),
    [
        ({"kappa": 1}, stats.vonmises(1), (-np.pi, np.pi)),
        ({"kappa": 2, "loc": 3}, stats.vonmises(2, 3), (3 - np.pi, 3 + np.pi)),
        ({"kappa": 2, "loc": 12, "scale": 12 / np.pi}, stats.vonmises(2, 12, 12 / np.pi), (0, 24)),
        ({"kappa": 1, "low": 0, "high": 6.2832}, stats.vonmises(1), (0, 2 * np.pi)),
        ({"kappa": 1, "low": 2, "high": 5}, stats.vonmises(1), (2, 5)),
        ({"kappa": 1, "low": 0}, stats.vonmises(1), (0, np.pi)),
        (
            {"prior": "vonmises_line", "kappa": 1, "loc": 3},
            stats.vonmises(1, 3),
            (3 - np.pi, 3 + np.pi),
        ),
        (
            {"prior": "wrapcauchy", "c": 0.5, "loc": -2},
            stats.wrapcauchy(0.5, -2),
            (-2, 2 * np.pi - 2),
        ),
        ({"prior": "pearson3", "skew": -2, "loc": 1}, stats.pearson3(-2, 1), (-np.inf, 2)),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_families_whose_draws_or_support_scipy_misplaces(tmp_path, table, law, bounds):
    space = space_of(tmp_path, {"x": {"prior": "vonmises"} | table})
    assert space.parameters[0].bounds == pytest.approx(bounds)
    points, (first, last) = drawn(space), law.cdf(bounds)
    assert stats.kstest((law.cdf(points[:, 0]) - first) / (last - first), "uniform").pvalue > 1e-4
    assert np.ptp(space.logpdf(points) - law.logpdf(points[:, 0])) < 1e-9
    assert space.logpdf(np.array([[bounds[1] + 0.1]])) == -np.inf


ODD = """
import numpy as np
from scipy import stats

def simulate(params, rng):
    return rng.normal(size=1)

gapped = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]))
whole = stats.rv_discrete(values=([1, 2, 5], [0.2, 0.3, 0.5]))
fractions = stats.rv_discrete(values=([0.1, 0.25, 0.5], [0.2, 0.3, 0.5]))
sparse = stats.rv_discrete(values=([1, 1000, 10**6], [0.2, 0.3, 0.5]))

class Triangle:
    def sample(self, n, rng): return rng.dirichlet([1, 1, 1], n)[:, :2]
    def logpdf(self, x): return np.where((x > 0).all(1) & (x.sum(1) < 1), 0, -np.inf)

class Flat:
    def sample(self, n, rng): return rng.random(n)
    def logpdf(self, x): return np.zeros(len(x))

class Repeating:
    def sample(self, n, rng): return rng.vonmises(0, 1, n)
    def logpdf(self, x): return np.cos(x)

class Spotty:
    def sample(self, n, rng): return rng.normal(0, 3, n)
    def logpdf(self, x): return np.where(np.arange(len(x)) == 3, np.nan, -x**2 / 18)

class Raising(Flat):
    def logpdf(self, x): return 1 / 0
"""


def uninformed(folder, parameters, **tables):
    """A run whose data say nothing, so that its posterior is the prior."""
    tables |= {"sampler": {"particles": 1000}, "execution": {"backend": "inline"}}
    return abcframe.run(write_study(folder, ODD, parameters=parameters, **tables))


def test_draws_stay_out_of_holes_and_within_a_joint_support(tmp_path):
    parameters = {"x": {"prior": "model.py:gapped"}} | {name: {"prior": "two"} for name in "ab"}
    run = uninformed(tmp_path, parameters, priors={"two": {"name": "model.py:Triangle"}})
    (tmp_path / "model.py").unlink()
    x, a, b = abcframe.load(run.folder).draws(N).T
    assert len(np.unique(x)) == N
    assert np.all((x >= 0) & (x <= 3) & (np.abs(x - 1.5) >= 0.5) & (a > 0) & (b > 0) & (a + b < 1))
    error = run.summary()["ess"] ** -0.5
    assert np.mean(x < 1) == pytest.approx(0.25, abs=4 * error * np.sqrt(3 / 16))
    assert a.mean() == pytest.approx(1 / 3, abs=4 * error / np.sqrt(18))


@pytest.mark.parametrize(
    ("name", "values"),
    [("whole", [1, 2, 5]), ("fractions", [0.1, 0.25, 0.5]), ("sparse", [1, 1000, 10**6])],
)
def test_a_table_of_values(tmp_path, name, values):
    run = uninformed(tmp_path, {"x": {"prior": f"model.py:{name}"}})
    x, weights = np.loadtxt(run.folder / "posterior.csv", delimiter=",", skiprows=1).T
    found = [weights[x == value].sum() for value in values]
    assert found == pytest.approx([0.2, 0.3, 0.5], abs=2 * np.sqrt(weights @ weights))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Spotty", "logpdf returned NaN for 1 of 10,000"),
        ("Flat", "logpdf is as high at"),
        ("Repeating", "logpdf is as high at"),
        ("Raising", "logpdf failed"),
    ],
)
def test_an_unsound_prior_is_named(tmp_path, name, message):
    with pytest.raises(InputError, match=f"The prior of x: {message}"):
        uninformed(tmp_path, {"x": {"prior": f"model.py:{name}"}})
