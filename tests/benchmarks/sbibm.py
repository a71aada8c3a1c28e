"""Scores the neural method, or the recipe for ABC, on the sbibm tasks. Needs scikit-learn.

python tests/benchmarks/sbibm.py FOLDER --simulations 1000 10000
python tests/benchmarks/sbibm.py FOLDER --method recipe --simulations 10000 100000

FOLDER holds TASK/observation_K.csv and TASK/posterior_K.csv.bz2 from sbi-benchmark/sbibm. The
reference posteriors are read only to score a finished run.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from c2st import DRAWS, c2st

import abcframe
from abcframe_toy.sbibm import SlcpDistractors


def uniform(reach):
    return {"prior": "uniform", "low": -reach, "high": reach}


def lognormal(median, width):
    return {"prior": "lognorm", "s": width, "scale": float(median)}


def smooth_filter():
    step = np.eye(9) - np.eye(9, k=-1)
    roughness = step @ step + np.diag(np.sqrt(np.arange(9) / 9))
    covariance = np.diag([2.0, *[0] * 9])
    covariance[1:, 1:] = np.linalg.inv(roughness.T @ roughness)
    return {"name": "multivariate_normal", "mean": [0] * 10, "cov": covariance.tolist()}


PRIORS = {
    "two_moons": [uniform(1)] * 2,
    "gaussian_mixture": [uniform(10)] * 2,
    "gaussian_linear": [{"prior": "normal", "mean": 0, "std": 0.1**0.5}] * 10,
    "gaussian_linear_uniform": [uniform(1)] * 10,
    "slcp": [uniform(3)] * 5,
    "bernoulli_glm": [{"prior": "filter"}] * 10,
    "bernoulli_glm_raw": [{"prior": "filter"}] * 10,
    "sir": [lognormal(0.4, 0.5), lognormal(0.125, 0.2)],
    "lotka_volterra": [lognormal(np.exp(-0.125), 0.5), lognormal(np.exp(-3), 0.5)] * 2,
    "slcp_distractors": [uniform(3)] * 5,
}
SIMULATORS = {"gaussian_linear_uniform": "gaussian_linear"}
FOLDERS = {"bernoulli_glm_raw": "bernoulli_glm", "slcp_distractors": "slcp"}


def recipe(simulations):
    """The same for every task."""
    particles = round(6 * simulations**0.5)
    return {
        "distance": {"name": "learned"},
        "kernel": {"name": "neighbours"},
        "sampler": {"particles": particles, "initial_draws": 5 * particles, "quantile": 0.5},
        "stop": {"simulations": simulations, "acceptance": 0.001},
        "adjust": {},
    }


METHODS = {"neural": lambda simulations: {"stop": {"simulations": simulations}}, "recipe": recipe}


def load(folder, task, number):
    """The observed data and the reference posterior."""
    folder, raw = folder / FOLDERS.get(task, task), "raw_" * task.endswith("_raw")
    observed, reference = (
        np.loadtxt(folder / name, delimiter=",", skiprows=1)
        for name in (f"observation_{raw}{number}.csv", f"posterior_{number}.csv.bz2")
    )
    if task == "slcp_distractors":
        observed = SlcpDistractors.among_noise(observed[None], np.random.default_rng(number))[0]
    return observed, reference[:DRAWS]


def posterior(task, observed, method, simulations, seed):
    """Draws from the posterior, and the run's warnings."""
    with tempfile.TemporaryDirectory() as scratch:
        np.savetxt(Path(scratch, "observed.txt"), observed)
        study = {
            "seed": seed,
            "output": Path(scratch, "results"),
            "observed": {"file": Path(scratch, "observed.txt")},
            "parameters": {f"theta{i + 1}": prior for i, prior in enumerate(PRIORS[task])},
            "simulator": {"name": f"toy.{SIMULATORS.get(task, task)}"},
            "execution": {"backend": "inline"},
        }
        if "glm" in task:
            study["priors"] = {"filter": smooth_filter()}
        run = abcframe.run(study | METHODS[method](simulations))
        assert run.simulations <= simulations
        return run.points if method == "neural" else run.draws(DRAWS), run.summary()["warnings"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--method", choices=METHODS, default="neural")
    parser.add_argument("--simulations", type=int, nargs="+", default=[1000, 10_000])
    parser.add_argument("--tasks", nargs="+", choices=PRIORS, default=list(PRIORS))
    parser.add_argument("--observations", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--quick", action="store_true", help="score with a cheaper classifier")
    parser.add_argument("--keep", type=Path, help="a folder to store each run's draws in")
    arguments = parser.parse_args()
    for simulations in arguments.simulations:
        for task in arguments.tasks:
            scores, seconds, warned = [], [], 0
            for number in arguments.observations:
                observed, reference = load(arguments.folder, task, number)
                began = time.process_time()
                draws, warnings = posterior(task, observed, arguments.method, simulations, number)
                seconds.append(time.process_time() - began)
                warned += bool(warnings)
                scores.append(c2st(reference, draws, arguments.quick))
                if arguments.keep:
                    name = f"{arguments.method}-{task}-{simulations}-{number}.npy"
                    np.save(arguments.keep / name, draws)
            each = " ".join(f"{score:.3f}" for score in scores)
            print(
                f"{task:24}{simulations:8,}  mean C2ST {np.mean(scores):.3f}  ({each})  "
                f"{np.mean(seconds):.0f} s a run, {warned} with warnings",
                flush=True,
            )


if __name__ == "__main__":
    main()
