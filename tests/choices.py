"""Choices between models whose evidence is known exactly. It is also the run files' model.py."""

from typing import ClassVar

import numpy as np
from scipy.special import betaln, gammaln, softmax
from scipy.stats import multivariate_normal

import abcframe

COUNTS = 50
X = np.linspace(-1, 1, 20)
POWERS = np.vander(X, 3, increasing=True).T
DRAWS = 30


def poisson(params, rng):
    return rng.poisson(params["rate"][:, None], (len(params["rate"]), COUNTS))


def geometric(params, rng):
    return rng.geometric(params["p"][:, None], (len(params["p"]), COUNTS)) - 1


def polynomial(params, rng):
    mean = params["beta"] @ POWERS[: params["beta"].shape[1]]
    return rng.normal(mean, 1.0)


def standard(params, rng):
    return rng.normal(0, 1, DRAWS)


def shifted(params, rng):
    return rng.normal(params["mean"][:, None], 1, (len(params["mean"]), DRAWS))


def scaled(params, rng):
    return rng.normal(0, params["precision"][:, None] ** -0.5, (len(params["precision"]), DRAWS))


def model(function, weight=1, **parameters):
    simulator = {"name": f"{__file__}:{function}"} | ({"batch": 500} if parameters else {})
    return {"weight": weight, "simulator": simulator, "parameters": parameters}


def counts_evidence(x):
    """Poisson with an exponential prior, and geometric with a uniform one (Didelot et al. 2011)."""
    total, n = x.sum(), len(x)
    own = gammaln(total + 1) - (total + 1) * np.log(n + 1) - gammaln(x + 1).sum()
    return np.array([own, betaln(n + 1, total + 1)])


def regression_evidence(y):
    covariances = (np.eye(len(X)) + POWERS[:k].T @ POWERS[:k] for k in (2, 3))
    return np.array([multivariate_normal(cov=cov).logpdf(y) for cov in covariances])


def normal_evidence(x):
    n, squares = len(x), x @ x
    moved = multivariate_normal(cov=np.eye(n) + 0.25).logpdf(x) + n / 2 * np.log(2 * np.pi)
    wider = 4 * np.log(4) + gammaln(4 + n / 2) - gammaln(4) - (4 + n / 2) * np.log(4 + squares / 2)
    return np.array([-squares / 2, moved, wider])


FAMILIES = {
    "counts": (
        {
            "poisson": model("poisson", rate={"prior": "expon"}),
            "geometric": model("geometric", p={"prior": "uniform", "low": 0, "high": 1}),
        },
        counts_evidence,
    ),
    "regressions": (
        {
            name: model("polynomial", beta={"prior": "normal", "mean": 0, "std": 1, "size": size})
            for name, size in (("line", 2), ("parabola", 3))
        },
        regression_evidence,
    ),
    "three": (
        {
            "standard": model("standard", 6),
            "shifted": model("shifted", 3, mean={"prior": "normal", "mean": 0, "std": 0.5}),
            "scaled": model("scaled", 1, precision={"prior": "gamma", "a": 4, "scale": 0.25}),
        },
        normal_evidence,
    ),
}


def exact(family, data):
    models, evidence = FAMILIES[family]
    return softmax(
        evidence(np.asarray(data, float)) + np.log([m["weight"] for m in models.values()])
    )


def from_prior(family, k, n, rng):
    """The parameters (n, d) and the data (n, s) of `n` draws from a family's model `k`."""
    if family == "regressions":
        beta = rng.normal(size=(n, k + 2))
        return beta, polynomial({"beta": beta}, rng)
    if family == "three" and not k:
        return np.empty((n, 0)), rng.normal(size=(n, DRAWS))
    function, name, values = {
        ("counts", 0): (poisson, "rate", rng.exponential(size=n)),
        ("counts", 1): (geometric, "p", rng.uniform(size=n)),
        ("three", 1): (shifted, "mean", rng.normal(0, 0.5, n)),
        ("three", 2): (scaled, "precision", rng.gamma(4, 0.25, n)),
    }[family, k]
    return values[:, None], function({name: values}, rng).astype(float)


class NoFit(abcframe.Component):
    """A method that learns nothing of the parameters, which leaves only the choice to compute."""

    default_budget: ClassVar[int] = 10_000

    def infer(self, problem):
        raise NotImplementedError

    def train(self, problem):
        points = problem.simulations.points[:200]
        return lambda observed, rng, draws: abcframe.Posterior(points, np.ones(len(points)))
