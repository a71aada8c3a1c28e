"""The method's contract check passes sound methods, and names each kind of fault."""

from dataclasses import dataclass

import numpy as np
import pytest

from abcframe import Generation, Posterior
from abcframe.builtin.kernels import Gaussian
from abcframe.config import AdjustSection, SamplerSection
from abcframe.sampler.method import Pmc
from abcframe.sampler.rejection import Rejection
from abcframe.testing import ContractError, check_method


@dataclass
class Growing:
    """Rejection ABC on all the draws so far, with one fault."""

    fault: str = ""

    def infer(self, problem):
        made = 0
        while not problem.stopped or self.fault == "never stops":
            problem.simulate(5000)
            draws, made = problem.simulations, made + 1
            gaps = np.linalg.norm(draws.summaries - problem.observed, axis=1)
            points = draws.points[np.argsort(gaps)[: 200 + made * (self.fault == "local")]]
            weights = np.ones(len(points))
            if self.fault == "unseeded":
                weights += np.random.random(len(points))  # noqa: NPY002
            if self.fault == "weights":
                weights = np.exp(-problem.prior.logpdf(points))
            state = {"model": [object()]} if self.fault == "object" else {}
            yield Generation(points.T if self.fault == "shape" else points, weights, state=state)
        last = problem.history[-1]
        return Posterior(last.points - 0.2 * (self.fault == "support"), last.weights)


@pytest.mark.parametrize("adjust", [None, AdjustSection()])
def test_pmc_keeps_the_contract(adjust):
    sampler = SamplerSection(particles=400, quantile=0.5)
    check_method(Pmc(distance=None, kernel=Gaussian(), sampler=sampler, adjust=adjust))


def test_rejection_keeps_the_contract():
    check_method(Rejection())


@pytest.mark.parametrize("fault", ["", "never stops"])
def test_the_budget_ends_a_method_whether_or_not_it_looks(fault):
    assert check_method(Growing(fault)) is None


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("local", "Resumed at generation 2"),
        ("unseeded", "Run again with the same seed"),
        ("weights", "Check the weights"),
        ("object", "state 'model' is not an array of numbers"),
        ("shape", r"must be \(N, d\) and \(N,\)"),
        ("support", "outside the prior's support"),
    ],
)
def test_faults_are_named(fault, message):
    with pytest.raises(ContractError, match=message):
        check_method(Growing(fault))
