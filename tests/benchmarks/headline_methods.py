"""The methods of headline.py. Each runs under the interpreter that has it, so imports are late.

A sequential method yields its points and weights after every generation or round.
"""

import os
import signal
import tempfile
from contextlib import chdir, contextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path

import numpy as np
from headline_problems import PROBLEMS

MEAN_LIMIT, WIDTH_LIMIT = 0.25, 0.15
LEAST_ESS = 100
PARTICLES = 1000


def pmc(problem, observed, seed):
    from scipy import stats

    import abcframe

    def simulate(params, rng):
        return problem.simulate(np.column_stack([params[name] for name in priors]), rng)

    priors = {name: getattr(stats, kind)(*rest) for name, (kind, *rest) in problem.priors.items()}
    for population in abcframe.sample(
        simulate, priors, "adaptive", observed=observed, batch=problem.batch, seed=seed
    ):
        problem.simulations += population.simulations  # it simulates with a copy of `problem`
        yield population.points, population.weights


def elfi(problem, observed, seed):
    """Its tutorial "Adaptive distance", and the linear adjustment of its API reference."""
    import elfi

    def simulator(*columns, batch_size, random_state):
        return problem.simulate(np.column_stack(columns), rng)

    rng = _generator(seed)
    priors = [elfi.Prior(*prior, name=name) for name, prior in problem.priors.items()]
    data = elfi.Simulator(simulator, *priors, observed=observed[None], name="data")
    names = [f"summary{i}" for i in range(len(observed))]  # the adjustment needs a node for each
    nodes = [elfi.Summary(lambda y, i=i: y[:, i], data, name=name) for i, name in enumerate(names)]
    distance = elfi.AdaptiveDistance(*nodes, name="distance")
    smc = elfi.AdaptiveDistanceSMC(distance, batch_size=PARTICLES, seed=seed)
    while True:
        sample = smc.sample(PARTICLES, 1, bar=False)
        adjusted = elfi.adjust_posterior(sample, smc.model, names).samples
        yield np.column_stack([adjusted[name] for name in problem.priors]), sample.weights


def pyabc(problem, observed, seed):
    """Its examples "Adaptive distances" and "Informative distances and summary statistics"."""
    import logging

    import pyabc
    from pyabc.predictor import LinearPredictor
    from pyabc.sumstat import PredictorSumstat

    def model(params):
        return {"data": problem.simulate([[params[name] for name in problem.priors]], rng)[0]}

    logging.getLogger("ABC").setLevel(logging.WARNING)
    np.random.seed(seed)  # noqa: NPY002
    rng = _generator(seed)
    learned = PredictorSumstat(LinearPredictor()) if len(observed) > len(problem.priors) else None
    smc = pyabc.ABCSMC(
        model,
        pyabc.Distribution(**{name: pyabc.RV(*prior) for name, prior in problem.priors.items()}),
        pyabc.AdaptivePNormDistance(sumstat=learned),
        population_size=PARTICLES,
        sampler=pyabc.SingleCoreSampler(),
    )
    smc.new("sqlite://", {"data": observed}).stores_sum_stats = False
    # The two halves of `run`, which would calibrate anew if it were called for each generation.
    first = smc.initialize_components_before_run(None, np.inf, 0.0, np.inf, None, 0.0)
    for generation in count(first):
        smc.run_generation(generation)
        table, weights = smc.history.get_distribution(t=generation)
        yield table[list(problem.priors)].to_numpy(), weights


def sbi(problem, observed, seed):
    """Its guide "How to run sequential methods": NPE in rounds, with every default."""
    import torch
    from sbi.inference import NPE
    from sbi.utils import BoxUniform

    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng = _generator(seed)
    kinds, *rest = zip(*problem.priors.values(), strict=True)
    loc, scale = torch.tensor(rest).float()
    if set(kinds) == {"uniform"}:
        prior = BoxUniform(loc, loc + scale)
    else:
        prior = torch.distributions.MultivariateNormal(loc, torch.diag(scale**2))
    inference, proposal = NPE(prior, show_progress_bars=False), prior
    points = prior.sample((PARTICLES,))
    while True:
        data = torch.tensor(problem.simulate(points.numpy(), rng)).float()
        inference.append_simulations(points, data, proposal=proposal).train()
        proposal = inference.build_posterior().set_default_x(torch.tensor(observed).float())
        draws = proposal.sample((5 * PARTICLES,), show_progress_bars=False)
        yield draws.numpy(), np.ones(len(draws))
        points = draws[:PARTICLES]


SEQUENTIAL = {method.__name__: method for method in (pmc, elfi, pyabc, sbi)}


def follow(method, case, seed, cap):
    """A sequential method's steps, until two in a row are right or `cap` seconds are spent."""
    steps = []
    with tempfile.TemporaryDirectory() as folder, chdir(folder), _capped(cap):  # sbi leaves logs
        problem = PROBLEMS[case["name"]](case["tables"])
        observed = problem.summarise(np.array([case["observed"]]))[0]
        for points, weights in SEQUENTIAL[method](problem, observed, seed):
            steps.append(_step(problem.reported(points), weights, problem.simulations, case))
            if settled(steps):
                break
    return {"steps": steps, "spent": _seconds(), "version": _version(method)}


def run_once(tables, case, seed, cap):
    """A whole run of abcframe as one step, or as none if it takes over `cap` seconds."""
    steps = []
    with tempfile.TemporaryDirectory() as folder, _capped(cap):
        import abcframe

        np.savetxt(data := Path(folder, "observed.txt"), case["observed"])
        study = tables | {"observed": {"file": data}, "execution": {"backend": "inline"}}
        run = abcframe.run(study, seed=seed, output=Path(folder, "results"))
        steps.append(_step(run.points, run.weights, run.simulations, case))
    return {"steps": steps, "spent": _seconds(), "version": _version("abcframe")}


def error(step):
    """The worst error as a multiple of its limit."""
    return max(step["mean"] / MEAN_LIMIT, abs(step["width"]) / WIDTH_LIMIT)


def right(step):
    return error(step) <= 1 and step["ess"] >= LEAST_ESS


def settled(steps):
    return len(steps) > 1 and all(map(right, steps[-2:]))


def _step(points, weights, simulations, case):
    """The cost so far, and the errors of the worst mean and the worst standard deviation."""
    weights = weights / weights.sum()
    mean = weights @ points
    widths = np.sqrt(weights @ (points - mean) ** 2) / case["std"] - 1
    step = {
        "simulations": int(simulations),
        "seconds": _seconds(),
        "mean": np.max(np.abs(mean - case["mean"]) / case["std"]),
        "width": max(widths, key=abs),
        "ess": 1 / np.sum(weights**2),
    }
    line = "{simulations:12,} {seconds:6.1f} s  mean {mean:.2f}  width {width:+.0%}  ESS {ess:.0f}"
    print(line.format(**step), flush=True)
    return step


class _OutOfTime(BaseException):
    """Not an `Exception`, which a sampler might take for a failed simulation."""


@contextmanager
def _capped(seconds):
    def stop(*_):
        raise _OutOfTime

    signal.signal(signal.SIGPROF, stop)
    with suppress(_OutOfTime):
        signal.setitimer(signal.ITIMER_PROF, seconds - _seconds())
        yield
    signal.setitimer(signal.ITIMER_PROF, 0)


def _seconds():
    """The CPU time of this process and its children, since the interpreter started."""
    return sum(os.times()[:4])


def _version(method):
    return version("abcframe" if method == "pmc" else method)


def _generator(seed):
    return np.random.Generator(np.random.SFC64(seed))
