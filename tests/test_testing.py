"""Everything that is bundled keeps its contract, and each check catches what it is for."""

import random
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from abcframe import testing
from abcframe.model.parameters.priors import as_prior
from abcframe.registry import installed

USER = """
import numpy as np
from scipy import stats
from abcframe.builtin.kernels import Gaussian as Kernel

prior = stats.t(2)
def simulate(params): return np.random.normal(params["a"], 1, 3)
def summary(data): return data.mean(axis=0)
def distance(simulated, observed): return abs(simulated.mean() - observed.mean())
def old_distance(d2, p): return abs(d2.mean(axis=0) - p["dataset1"].mean(axis=0))
def old_prior(par, func=False): return stats.norm(par["mu"]) if func else None

class Ramp:
    def pdf(self, x): return 2 * x if 0 < x < 1 else 0
def ramp(par, func=False): return Ramp() if func else np.random.rand() ** 0.5
"""
ECHO = [sys.executable, "-S", "-c", "print({a} + {seed} % 1000)"]
COVARIANCE = {"mean": [0, 5], "cov": [[1, 8], [8, 100]]}
RNG = np.random.default_rng(0)
SAME = [RNG.normal(centre, 1, 40) for centre in (2, 2, 3, 9)]
TABLES = [RNG.normal(centre, 1, (n, 2)) for centre, n in ((2, 40), (2, 40), (3, 1), (9, 70))]
COSMOLOGY = ({}, {"omega_c": 0.3, "sigma8": 0.9})


def task(d, values=(0.3, -0.9)):
    return [({}, *({f"theta{i + 1}": value for i in range(d)} for value in values))]


# For each component: its options, then the further arguments of its check.
CASES = {
    "simulator": {
        "FILE.py:NAME": [({"name": "user.py:simulate"}, {"a": 0.0}, {"a": 5.0})],
        "command": [({"command": ECHO}, {"a": 0.0}, {"a": 5.0})],
        "numcosmo.sz_clusters": [
            ({"area": 200}, *COSMOLOGY),
            ({"area": 200, "observable": "true_mass"}, *COSMOLOGY),
        ],
        "toy.gaussian": [
            ({}, {"mean": 0.0, "std": 1.0, "n": 20}, other)
            for other in ({"mean": 3.0, "std": 2.0}, {"n": 5})
        ],
        "toy.two_moons": task(2),
        "toy.gaussian_mixture": task(2),
        "toy.gaussian_linear": task(10),
        "toy.slcp": task(5),
        "toy.slcp_distractors": task(5),
        "toy.bernoulli_glm": task(10),
        "toy.bernoulli_glm_raw": task(10),
        "toy.sir": task(2, (0.3, 0.1)),
        "toy.lotka_volterra": task(4, (0.3, 0.1)),
    },
    "prior": {
        "uniform": [({"low": -1, "high": 3},)],
        "normal": [({"mean": 1, "std": 2} | cut,) for cut in ({}, {"high": 0}, {"low": 80})],
        "loguniform": [({"low": 1e-6, "high": 1e6},)],
        "beta": [({"a": 0.5, "b": 3, "low": 2, "high": 5},)],
        "integer": [({"low": -2, "high": 6},)],
        "categorical": [({"values": ["a", "b", "c"], "weights": [1, 5, 2]},)],
        "multivariate_normal": [(COVARIANCE, ["a", "b"])],
        "dirichlet": [({"alpha": [2, 3, 4]}, ["a", "b", "c"])],
        "chain": [({"file": "chain.csv", "ranges": {"a": [0, np.inf]}}, ["a", "b"])],
        "scipy.NAME": [
            ({"name": "gamma", "a": 2, "low": 1, "high": 4},),
            ({"name": "cauchy"},),
            ({"name": "poisson", "mu": 3, "low": 2},),
        ],
        "FILE.py:NAME": [({"name": "user.py:prior"},)],
        "cosmoabc.prior": [
            ({"file": "user.py", "function": "old_prior", "low": 0, "par": {"mu": 1}},),
            ({"file": "user.py", "function": "ramp", "high": 0.8},),
        ],
    },
    "summary": {
        "raw": [({}, SAME)],
        "binned": [({}, TABLES), ({"edges": [[0, 2, 4]]}, SAME)],
        "FILE.py:NAME": [({"name": "user.py:summary"}, TABLES)],
    },
    "distance": {
        "quantile": [({"compare": how}, TABLES) for how in ("cdf", "values")],
        "grbf": [({}, TABLES), ({}, SAME)],
        "wasserstein": [({}, TABLES), ({}, SAME)],
        "euclidean": [({}, SAME)],
        "adaptive": [({},)],
        "learned": [({},), ({"regression": "linear"},)],
        "toy.moments": [({}, SAME)],
        "FILE.py:NAME": [({"name": "user.py:distance"}, TABLES)],
        "cosmoabc.distance": [({"file": "user.py", "function": "old_distance"}, SAME)],
    },
    "kernel": {
        "gaussian": [({"scale": 2},)],
        "olcm": [({},)],
        "neighbours": [({},)],
        "FILE.py:NAME": [({"name": "user.py:Kernel"},)],
    },
}
BUNDLED = [
    (offer.kind, offer.name)
    for offer in installed().offers
    if offer.kind in CASES and offer.provider.endswith("(abcframe)")
]


@pytest.mark.parametrize(("kind", "name"), BUNDLED)
def test_every_bundled_component_keeps_its_contract(kind, name, tmp_path):
    assert name in CASES[kind], "Add this component to CASES."
    (tmp_path / "user.py").write_text(USER)
    chain = np.random.default_rng(0).gamma(3, size=(300, 2)).cumsum(axis=1)
    np.savetxt(tmp_path / "chain.csv", chain, delimiter=",", header="a,b", comments="")
    for options, *arguments in CASES[kind][name]:
        component = installed().build(kind, options.get("name", name), options, tmp_path, kind)
        if kind in ("summary", "distance") and arguments:
            arguments = [arguments[0][0], arguments[0][1:]]
        check = "learning_distance" if hasattr(component, "learn") else kind
        getattr(testing, f"check_{check}")(component, *arguments)


def test_no_case_is_left_unused():
    assert {(kind, name) for kind in CASES for name in CASES[kind]} == set(BUNDLED)


def fails(check, message, *arguments):
    with pytest.raises(testing.ContractError, match=message):
        check(*arguments)


def noisy(params, rng):
    return rng.normal(params["a"], 1, (3, *np.shape(params["a"]))).T


class Forgetful:
    shift = 0

    def __init__(self):
        self.shift = 1

    def __getstate__(self):
        return {}

    def simulate(self, params, rng):
        return noisy(params, rng) + self.shift


LEGACY = np.random  # the global generator, under a name that the linter leaves alone
SIMULATORS = [
    ("global generator", {"simulate": lambda p, rng: LEGACY.normal(p["a"])}),
    ("global generator", {"simulate": lambda p, rng: rng.random() + random.random()}),
    ("two results", {"simulate": lambda p, rng: noisy(p, np.random.default_rng())}),
    ("one result for 100 seeds", {"simulate": lambda p, rng: noisy(p, np.random.default_rng(1))}),
    ("pickling", {"lock": threading.Lock()}),
    ("not an array", {"simulate": lambda p, rng: None}),
    ("not an array", {"simulate": lambda p, rng: [[1], [1, 2]]}),
    ("not finite", {"simulate": lambda p, rng: [rng.random(), np.nan]}),
    ("names 2 `columns`", {"columns": ["x", "y"]}),
    ("beyond its `ranges`", {"columns": ["x"], "ranges": {"x": (-9, 2)}}),
    ("'y', which `columns` lacks", {"columns": ["x"], "ranges": {"y": (0, 1)}}),
    ("'x', which `columns` lacks", {"ranges": {"x": (0, 1)}}),
    ("does not list 'a'", {"parameters": {"b": 1}}),
    ("outside the simulator's `limits`", {"limits": {"a": (0, 1)}}),
    ("positive int", {"batch": 0}),
    ("for a batch of 3", {"batch": 9, "simulate": lambda p, rng: rng.random((9, 2))}),
    ("mixed batch", {"batch": 9, "simulate": lambda p, rng: noisy(p, rng)[::-1]}),
    ("mixed batch", {"batch": 9, "simulate": lambda p, r: r.normal(p["a"][0], 1, len(p["a"]))}),
    ("the same data", {"batch": 9, "simulate": lambda p, rng: p["a"] + rng.normal()}),
]


@pytest.mark.parametrize(("message", "flaw"), SIMULATORS)
def test_a_flawed_simulator_fails(message, flaw):
    simulator = SimpleNamespace(**{"simulate": noisy} | flaw)
    fails(testing.check_simulator, message, simulator, {"a": 0.0}, {"a": 5.0})


def test_a_class_or_a_component_that_pickling_changes_fails():
    fails(testing.check_simulator, "Pass an instance", Forgetful, {"a": 0}, {"a": 1})
    fails(testing.check_simulator, "after pickling", Forgetful(), {"a": 0}, {"a": 1})


def test_a_model_without_noise_passes_if_declared_and_global_state_is_kept():
    state = random.getstate(), LEGACY.get_state()[1].tolist()
    exact = SimpleNamespace(batch=9, simulate=lambda p, rng: np.sin(p["a"]))
    testing.check_simulator(exact, {"a": 0.5}, {"a": 1.0}, random=False)
    assert state == (random.getstate(), LEGACY.get_state()[1].tolist())


def prior(drawn, stated=None, **attributes):
    parts = {"sample": as_prior(drawn).sample, "logpdf": as_prior(stated or drawn).logpdf}
    return SimpleNamespace(**parts | attributes)


NORMAL, UNIT, DISAGREE = stats.norm(), stats.uniform(), "not the same distribution"
PRIORS = [
    (DISAGREE, prior(NORMAL, stats.norm(0.1))),
    (DISAGREE, prior(NORMAL, stats.norm(0, 1.1))),
    (DISAGREE, prior(NORMAL, stats.t(4, scale=0.9))),
    (DISAGREE, prior(UNIT, stats.uniform(0, 1.02))),
    (DISAGREE, prior(stats.loguniform(1, 9), stats.uniform(1, 8), domain="log")),
    (DISAGREE, prior(stats.randint(0, 9), stats.randint(0, 10), domain="integer")),
    (DISAGREE, prior(NORMAL, logpdf=NORMAL.pdf)),
    ("where its logpdf is -inf", prior(NORMAL, UNIT)),
    ("beyond its bounds", prior(UNIT, bounds=(0, 0.9))),
    ("outside its bounds", prior(UNIT, logpdf=np.zeros_like, bounds=(0, 1))),
    ("must be whole", prior(UNIT, domain="integer")),
    ("positive", prior(NORMAL, domain="log")),
    ("positions", prior(stats.randint(0, 3), domain="category", values=["a", "b"])),
    ("domain is 'angle'", prior(UNIT, domain="angle")),
    (r"sample\(20\) returned shape \(\)", prior(UNIT, sample=lambda n, rng: rng.random())),
    ("logpdf returned shape", prior(UNIT, logpdf=lambda x: 0.0)),
    ("which other points", prior(NORMAL, logpdf=lambda x: -(x**2) / 2 - np.log(len(x)))),
    ("global generator", prior(UNIT, sample=lambda n, rng: UNIT.rvs(n))),
    ("pickling", prior(UNIT, lock=threading.Lock())),
]


@pytest.mark.parametrize(("message", "flawed"), PRIORS)
def test_a_flawed_prior_fails(message, flawed):
    fails(testing.check_prior, message, flawed)


def test_a_joint_prior_with_right_margins_and_a_wrong_correlation_fails():
    drawn, stated = (stats.multivariate_normal([0, 0], [[1, r], [r, 1]]) for r in (0.3, 0.4))
    testing.check_prior(prior(drawn), ["a", "b"])
    fails(testing.check_prior, "correlation of columns 0 and 1", prior(drawn, stated), ["a", "b"])


def test_a_string_is_the_name_of_one_parameter():
    named = SimpleNamespace(over=lambda names: {("theta",): prior(NORMAL)}[names])
    testing.check_prior(named, "theta", draws=2000)


class Steps:
    """A kernel of independent normal steps, which is sound unless it has a `flaw`."""

    def __init__(self, flaw=None):
        self.flaw = flaw

    def fit(self, points, weights, within):
        flaw, scale = self.flaw, points.std(axis=0) / 3
        if flaw == "needs some within":
            scale = scale * (1 if within.any() else np.nan)
        if flaw == "works in place":
            weights *= 2
        weights = weights / weights.sum()
        widths = scale * np.where(within, 1, 3)[:, None]

        def sample(n, rng):
            chances = None if flaw == "ignores weights" else weights
            parents = rng.choice(len(points), 1 if flaw == "one parent" else n, p=chances)
            steps = (LEGACY if flaw == "global" else rng).normal(size=(n, points.shape[1]))
            drawn = points[parents] + steps * widths[parents] * (1.3 if flaw == "wider" else 1)
            return drawn.squeeze() if flaw == "squeezes" else drawn

        def logpdf(x):
            squares = (((x[:, None] - points) / widths) ** 2).sum(axis=2)
            volumes = 1 if flaw == "unnormalised parts" else widths.prod(axis=1)
            return np.log(np.exp(-squares / 2) @ (weights / volumes) + 1e-300)

        return SimpleNamespace(sample=sample, logpdf=logpdf)


KERNELS = {
    "ignores weights": DISAGREE,
    "one parent": DISAGREE,
    "wider": DISAGREE,
    "unnormalised parts": DISAGREE,
    "global": "global generator",
    "squeezes": "returned shape",
    "needs some within": "no particle `within`, drew values that are not finite",
    "works in place": "changed the population",
}


@pytest.mark.parametrize("flaw", KERNELS)
def test_a_flawed_kernel_fails(flaw):
    fails(testing.check_kernel, KERNELS[flaw], Steps(flaw))


def test_the_same_kernel_without_a_flaw_passes():
    assert testing.check_kernel(Steps()) is None


class Measure:
    def __init__(self, function, batch=None):
        self.function, self.batch, self.seen = function, batch, {}

    def bind(self, observed):
        self.seen = {}
        return self

    def __call__(self, data):
        return self.function(data, self.seen)


def gap(data, seen=None):
    return abs(data.mean(axis=-1) - 2)


MEASURES = [
    ("not a function", SimpleNamespace(bind=lambda observed: 1.0)),
    ("global generator", Measure(lambda x, _: gap(x) + LEGACY.random())),
    ("saw before", Measure(lambda x, seen: gap(x) + seen.setdefault("first", x[0]))),
    ("pickling", Measure(lambda x, seen: seen.setdefault(0, threading.Lock()) and gap(x))),
    ("same number of values", Measure(lambda x, _: x[x > 2])),
    ("not a( number or a)? vector", Measure(lambda x, _: np.full((2, 2), gap(x)))),
    ("NaN for the finite", Measure(lambda x, _: gap(x) if gap(x) < 5 else np.nan)),
    ("must be finite", Measure(lambda x, _: np.inf)),
    ("disagrees with its single form", Measure(gap, lambda stack: gap(stack)[::-1])),
    ("batch returned shape", Measure(gap, lambda stack: gap(stack.T))),
    ("must grow|same for all", Measure(lambda x, _: 1.0)),
]


@pytest.mark.parametrize("check", [testing.check_distance, testing.check_summary])
@pytest.mark.parametrize(("message", "flawed"), MEASURES)
def test_a_flawed_distance_or_summary_fails(check, message, flawed):
    flawed.seen = {}
    fails(check, message, flawed, SAME[0], SAME[1:])


def test_a_similarity_is_no_distance():
    similarity = Measure(lambda x, _: np.exp(-abs(x.mean() - SAME[0].mean())))
    fails(testing.check_distance, "must grow", similarity, SAME[0], SAME[1:])


def mapping(function):
    return lambda points, summaries, observed, rng: function


LEARNERS = [
    ("not \\(rows, features\\)", mapping(lambda s: s[:, 0])),
    ("same features", mapping(np.zeros_like)),
    ("which other rows", mapping(lambda s: s - s.mean(axis=0))),
    ("not finite", lambda p, s, observed, rng: lambda x: x * np.where(s.std(axis=0), 1, np.nan)),
    ("global generator", lambda p, s, observed, rng: LEGACY.random(6).__mul__),
]


@pytest.mark.parametrize(("message", "learn"), LEARNERS)
def test_a_flawed_learning_distance_fails(message, learn):
    fails(testing.check_learning_distance, message, SimpleNamespace(learn=learn))
