"""Runs the example `spt` on the real catalogue, and compares it with the exact likelihood.

python tests/benchmarks/spt_study.py exact CLUSTERS.csv FIELDS.csv EXACT.csv
python tests/benchmarks/spt_study.py neural CLUSTERS.csv FIELDS.csv EXACT.csv --seeds 1 2 3
python tests/benchmarks/spt_study.py cost CLUSTERS.csv FIELDS.csv

EXACT.csv holds draws from the exact posterior. It is computed unless it exists. This needs
scikit-learn.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cluster_study import compare, example
from scipy import optimize, special, stats
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

import abcframe
from abcframe_numcosmo import SZClusters
from abcframe_numcosmo.simulator import BLOCK, _survey

STUDY = example("spt")
PRIORS = {name: prior for name, prior in STUDY["parameters"].items() if isinstance(prior, dict)}
FIXED = {name: value for name, value in STUDY["parameters"].items() if name not in PRIORS}
LOW, HIGH = (np.array([prior[end] for prior in PRIORS.values()]) for end in ("low", "high"))
OPTIONS = {key: value for key, value in STUDY["simulator"].items() if key not in ("name", "fields")}

PUBLISHED = {"omega_c": (0.276 - 0.044, 0.047), "sigma8": (0.781, 0.037)}
"""Bocquet et al. 2019, with lensing and X-ray data. Ωc is their Ωm less our Ωb."""


def as_params(points):
    return FIXED | dict(zip(PRIORS, points.T, strict=True))


def log_likelihood(simulator, clusters, points):
    """The unbinned Poisson likelihood, Σ ln n(zᵢ, ξᵢ) − N, of the density that is simulated."""
    survey, found = _survey(simulator), []
    z, axis = clusters[:, 0], survey.observable.to_axis(clusters[:, 1])
    for models in simulator._blocks(as_params(points), BLOCK):
        counts = survey.counts(models)
        along_z = unit_tents(counts.rows, z) @ counts.tents
        density = np.einsum("mck,ck->mc", along_z, unit_tents(counts.columns, axis))
        found.append(np.log(density + 1e-300).sum(axis=1) - counts.tents.sum(axis=(1, 2)))
    return np.concatenate(found)


def unit_tents(grid, x):
    """The height at `x` of the tent of unit area on each node. Those on the edges are halves."""
    heights = np.maximum(1 - np.abs(x[:, None] - grid.nodes) / grid.step, 0) / grid.step
    heights[:, [0, -1]] *= 2
    return heights * (x <= grid.high)[:, None]


def normalised(log_weights):
    """The weights, and their effective sample size."""
    weights = special.softmax(log_weights)
    return weights, 1 / (weights @ weights)


def exact_posterior(simulator, clusters, seed, draws=100_000, batch=6000):
    """Importance sampling, from Gaussian mixtures fitted to ever less tempered weights.

    It works in coordinates in which the prior is a standard normal.
    """
    rng, prior = np.random.default_rng(seed), stats.multivariate_normal(np.zeros(len(PRIORS)))

    def weigh(x, log_proposal):
        points = LOW + (HIGH - LOW) * special.ndtr(x)
        return points, log_likelihood(simulator, clusters, points) + prior.logpdf(x) - log_proposal

    x = prior.rvs(batch, rng)
    points, log_weights = weigh(x, prior.logpdf(x))
    for size in [batch] * 9 + [draws]:

        def spare(power, log_weights=log_weights):
            return normalised(power * log_weights)[1] - batch / 8

        power = 1.0 if spare(1.0) > 0 else optimize.brentq(spare, 0, 1)
        kept = rng.choice(x, batch, p=normalised(power * log_weights)[0])
        fit = GaussianMixture(10, tol=1e-2, reg_covar=1e-4, random_state=seed).fit(kept)
        # Student's tails keep the weights bounded where the fit is too narrow.
        shapes = zip(fit.means_, fit.covariances_, strict=True)
        parts = [stats.multivariate_t(mean, covariance, df=6) for mean, covariance in shapes]
        sizes = rng.multinomial(size, fit.weights_)
        x = np.vstack([part.rvs(n, rng) for part, n in zip(parts, sizes, strict=True) if n])
        each = np.column_stack([part.logpdf(x) for part in parts])
        points, log_weights = weigh(x, special.logsumexp(each, axis=1, b=sizes / size))
    weights, ess = normalised(log_weights)
    print(f"{10 * batch + draws:,} likelihoods, ESS {ess:,.0f}, {time.process_time():.0f} s of CPU")
    return rng.choice(points, 20_000, p=weights)


def describe(exact):
    for name in PRIORS:
        print(f"  {name:8}{exact[name].mean():8.4f} ± {exact[name].std():.4f}")
    for name, (mean, std) in PUBLISHED.items():
        print(f"  published {name} = {mean:.3f} ± {std}: above {np.mean(exact[name] < mean):.0%}")
    density = stats.gaussian_kde([exact[name][:5000] for name in PUBLISHED], 0.1)
    denser = density(density.dataset) > density([mean for mean, _ in PUBLISHED.values()])
    print(f"  the published pair lies on the contour that holds {denser.mean():.0%}")


def cost(fields):
    """CPU time for a catalogue, with the fields and with one field of their area and mean depth."""
    areas, depths = abcframe.read_observed(fields, columns=["area", "depth"]).data.T
    params = as_params(np.random.default_rng(1).uniform(LOW, HIGH, (100 * BLOCK, len(PRIORS))))
    deeper = params | {"a_sz": params["a_sz"] * np.average(depths, weights=areas)}
    for name, simulator, values in (
        ("one field", SZClusters(area=areas.sum(), **OPTIONS), deeper),
        (f"{len(areas)} fields", SZClusters(fields=fields, **OPTIONS), params),
    ):
        began = time.process_time()
        sizes = [len(each) for each in simulator.simulate(values, np.random.default_rng(1))]
        print(
            f"{name}: {1e6 * (time.process_time() - began) / len(sizes):.0f} µs a catalogue, of "
            f"{min(sizes)} to {max(sizes):,} clusters, {np.mean(sizes):,.0f} on average"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("job", choices=["exact", "neural", "cost"])
    parser.add_argument("clusters", type=Path)
    parser.add_argument("fields", type=Path)
    parser.add_argument("exact", type=Path, nargs="?", default=Path("spt_exact.csv"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", type=Path, help="keep each run folder in here")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.job == "cost":
            cost(arguments.fields)
            return
        if not arguments.exact.exists():
            cuts = {"columns": ["z", "xi"], "select": STUDY["observed"]["select"]}
            clusters = abcframe.read_observed(arguments.clusters, **cuts).data
            simulator = SZClusters(fields=arguments.fields, **OPTIONS)
            draws = exact_posterior(simulator, clusters, arguments.seeds[0])
            np.savetxt(arguments.exact, draws, "%.6g", ",", header=",".join(PRIORS), comments="")
    exact = np.genfromtxt(arguments.exact, delimiter=",", names=True)
    describe(exact)
    study = STUDY | {
        "observed": STUDY["observed"] | {"file": arguments.clusters},
        "simulator": STUDY["simulator"] | {"fields": arguments.fields},
    }
    for seed in arguments.seeds if arguments.job == "neural" else ():
        with tempfile.TemporaryDirectory() as scratch:
            output = Path(arguments.output or scratch, str(seed))
            compare(study, exact, seed, output, arguments.workers)
            subprocess.run([sys.executable, "-m", "abcframe", "predict", output], check=True)


if __name__ == "__main__":
    main()
