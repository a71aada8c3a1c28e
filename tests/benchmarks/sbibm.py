"""Scores one recipe on four sbibm tasks. Needs scikit-learn.

python tests/benchmarks/sbibm.py FOLDER --simulations 10000 100000

FOLDER holds TASK/observation_K.csv and TASK/posterior_K.csv.bz2 from sbi-benchmark/sbibm. The
reference posteriors are read only to score a finished run.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

import abcframe

DRAWS = 10_000
TASKS = {
    "two_moons": (2, {"prior": "uniform", "low": -1, "high": 1}),
    "gaussian_mixture": (2, {"prior": "uniform", "low": -10, "high": 10}),
    "gaussian_linear": (10, {"prior": "normal", "mean": 0, "std": 0.1**0.5}),
    "slcp": (5, {"prior": "uniform", "low": -3, "high": 3}),
}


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


def posterior(task, observation, simulations, seed):
    dimension, prior = TASKS[task]
    with tempfile.TemporaryDirectory() as output:
        study = {
            "seed": seed,
            "output": output,
            "observed": {"file": observation},
            "parameters": {f"theta{i + 1}": prior for i in range(dimension)},
            "simulator": {"name": f"toy.{task}"},
            "execution": {"backend": "inline"},
        }
        run = abcframe.run(study | recipe(simulations))
    assert run.simulations <= simulations
    return run.draws(DRAWS)


def c2st(reference, draws):
    """The 5-fold accuracy of a classifier at telling the two samples apart; 0.5 is perfect."""
    points = (np.vstack([reference, draws]) - reference.mean(axis=0)) / reference.std(axis=0)
    labels = np.repeat([0, 1], [len(reference), len(draws)])
    classifier = MLPClassifier((10 * points.shape[1],) * 2, max_iter=10_000, random_state=1)
    folds = KFold(5, shuffle=True, random_state=1)
    return cross_val_score(classifier, points.astype(np.float32), labels, cv=folds).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulations", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    arguments = parser.parse_args()
    for simulations in arguments.simulations:
        for task in arguments.tasks:
            folder, scores, seconds = arguments.folder / task, [], 0.0
            for number in range(1, 6):
                began = time.process_time()
                draws = posterior(task, folder / f"observation_{number}.csv", simulations, number)
                seconds += time.process_time() - began
                path = folder / f"posterior_{number}.csv.bz2"
                scores.append(c2st(np.loadtxt(path, delimiter=",", skiprows=1)[:DRAWS], draws))
            each = " ".join(f"{score:.3f}" for score in scores)
            print(
                f"{task:17}{simulations:8,}  mean C2ST {np.mean(scores):.3f}  ({each})  "
                f"{seconds / 5:.0f} s a run",
                flush=True,
            )


if __name__ == "__main__":
    main()
