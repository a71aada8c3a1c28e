"""Compares the neural method with exact posteriors. Needs scikit-learn.

python tests/benchmarks/neural_studies.py unseen
python tests/benchmarks/neural_studies.py catalogues --seeds 1 2 3 --simulations 5000
python tests/benchmarks/neural_studies.py hare HARE_LYNX.csv --simulations 50000

`unseen` runs the problems of unseen_problems.py, and `catalogues` the example sz-neural on a
catalogue simulated from its prior for each seed. HARE_LYNX.csv is from stan-dev/example-models.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from cluster_study import example
from scipy import optimize, special, stats
from spt_study import unit_tents
from unseen_problems import PROBLEMS

import abcframe
from abcframe_numcosmo import SZClusters
from abcframe_numcosmo.simulator import BLOCK, _survey
from abcframe_toy.sbibm import predator_prey

HERE = Path(__file__).resolve()
INLINE = {"execution": {"backend": "inline"}}
LAWS = {
    "uniform": lambda low, high, **_: stats.uniform(low, high - low),
    "loguniform": lambda low, high: stats.loguniform(low, high),
    "normal": lambda mean, std: stats.norm(mean, std),
    "beta": lambda a, b: stats.beta(a, b),
}
HARE = {
    "alpha": (0.548, 0.064),
    "beta": (0.0278, 0.0042),
    "gamma": (0.799, 0.090),
    "delta": (0.0240, 0.0035),
    "hare": (34.1, 2.9),
    "lynx": (5.93, 0.53),
    "hare_noise": (0.248, 0.043),
    "lynx_noise": (0.251, 0.044),
    "period": (9.56, 0.16),
}
"""The exact posterior's means and standard deviations, by importance sampling."""


def laws(priors):
    return [LAWS[p["prior"]](**{k: p[k] for k in p if k != "prior"}) for p in priors.values()]


def exact_moments(priors, log_likelihood, batch=2500):
    """By importance sampling from ever less tempered t distributions, on the prior's probits."""
    rng, size = np.random.default_rng(0), len(priors)
    normal = proposal = stats.multivariate_normal(np.zeros(size))
    settled = 0
    while True:
        x = proposal.rvs(batch * (8 if settled == 2 else 1), rng)
        levels = special.ndtr(x).clip(1e-12, 1 - 1e-12).T
        points = np.column_stack([law.ppf(u) for law, u in zip(laws(priors), levels, strict=True)])
        logs = log_likelihood(points) + normal.logpdf(x) - proposal.logpdf(x)

        def spare(power, logs=logs):
            return 1 / (special.softmax(power * logs) ** 2).sum() - 100

        if settled == 2:
            weights = special.softmax(logs)
            mean = weights @ points
            print(f"exact posterior: ESS {1 / (weights @ weights):,.0f}")
            return mean, np.sqrt(weights @ (points - mean) ** 2)
        power = 1.0 if spare(1.0) > 0 else optimize.brentq(spare, 1e-12, 1)
        weights, settled = special.softmax(power * logs), settled + (power == 1)
        proposal = stats.multivariate_t(weights @ x, 1.3 * np.cov(x.T, aweights=weights), df=4)


def compare(name, study, mean, std, data=None, derive=lambda points: points):
    with tempfile.TemporaryDirectory() as scratch:
        if data is not None:
            np.savetxt(Path(scratch, "data.txt"), data)
            study = study | {"observed": {"file": Path(scratch, "data.txt")}}
        began = time.process_time()
        run = abcframe.run(study | INLINE, output=Path(scratch, "results"))
        points, warnings = derive(run.points), run.summary()["warnings"]
    offsets = " ".join(f"{value:+.2f}" for value in (points.mean(axis=0) - mean) / std)
    widths = " ".join(f"{value:+.0%}" for value in points.std(axis=0) / std - 1)
    print(
        f"{name}, seed {study['seed']}, {run.simulations:,} simulations, "
        f"{time.process_time() - began:.0f} s: means off by {offsets}; widths {widths}",
        *warnings,
        sep="\n  ",
        flush=True,
    )


def unseen(base, _):
    for name, problem in PROBLEMS.items():
        truth = dict(zip(problem.priors, problem.truth, strict=True))
        data = problem.simulate(truth, np.random.default_rng(base["seed"]))
        simulator = {"name": f"{HERE.with_name('unseen_problems.py')}:{problem.__name__}"}
        study = base | {"parameters": problem.priors, "simulator": simulator}
        exact = exact_moments(problem.priors, partial(problem.log_likelihood, data))
        compare(name, study, *exact, data)


def neighbours(grid, x):
    """The two nodes around each of `x`, with the height there of their tents of unit area."""
    heights = unit_tents(grid, x)
    return [(node, heights[np.arange(len(x)), node]) for node in np.argsort(heights)[:, -2:].T]


def catalogues(base, _):
    """The first draw from the prior with 20 to 5,000 clusters, against the unbinned likelihood."""
    study, simulator = example("sz-neural") | base, SZClusters()
    priors, rng, clusters = study["parameters"], np.random.default_rng(base["seed"]), ()
    while not 20 <= len(clusters) <= 5000:
        truth = {n: law.rvs(random_state=rng) for n, law in zip(priors, laws(priors), strict=True)}
        clusters = simulator.simulate(truth, rng)
    survey = _survey(simulator)
    z, axis = clusters[:, 0], survey.observable.to_axis(clusters[:, 1])

    def log_likelihood(points):
        found = []
        for models in simulator._blocks(dict(zip(priors, points.T, strict=True)), BLOCK):
            counts = survey.counts(models)
            density = sum(
                counts.tents[:, row, column] * first * second
                for row, first in neighbours(counts.rows, z)
                for column, second in neighbours(counts.columns, axis)
            )
            found.append(np.log(density.clip(1e-300)).sum(axis=1) - counts.tents.sum(axis=(1, 2)))
        return np.concatenate(found)

    name = f"{len(clusters):,} clusters at {np.round(list(truth.values()), 2)}"
    compare(name, study, *exact_moments(priors, log_likelihood, 1000), clusters)


def pelts(params, rng):
    """Hares and lynx in each of 21 years, for a batch of parameters."""
    values = np.array([params[name] for name in list(HARE)[:8]])
    logs = predator_prey(values[:4], np.log(values[4:6]), 1, 21).transpose(2, 0, 1)
    return np.exp(np.clip(rng.normal(logs, values[6:].T[:, None]), -600, 600))


def hare(base, file):
    rates = [
        {"prior": "normal", "mean": m, "std": s, "low": 0} for m, s in ((1, 0.5), (0.05, 0.05))
    ]
    start, noise = (
        {"prior": "lognorm", "s": 1, "scale": scale} for scale in (10, float(np.exp(-1)))
    )
    study = base | {
        "observed": {"file": file, "columns": ["Hare", "Lynx"]},
        "parameters": dict(zip(HARE, [*rates, *rates, start, start, noise, noise], strict=False)),
        "simulator": {"name": f"{HERE}:pelts", "batch": 500},
    }

    def with_period(points):
        return np.column_stack([points, 2 * np.pi / np.sqrt(points[:, 0] * points[:, 2])])

    compare("hare and lynx", study, *np.transpose(list(HARE.values())), derive=with_period)


def main():
    jobs = {"unseen": unseen, "catalogues": catalogues, "hare": hare}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=jobs)
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--simulations", type=int, default=10_000)
    arguments = parser.parse_args()
    for seed in arguments.seeds:
        base = {"seed": seed, "stop": {"simulations": arguments.simulations}}
        jobs[arguments.job](base, arguments.file)


if __name__ == "__main__":
    main()
