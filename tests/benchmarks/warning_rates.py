"""How often an ABC run warns of a wrong result, and of a right one.

python tests/benchmarks/warning_rates.py [--unseen] [--seed S]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import known_posteriors
import numpy as np

import abcframe

LEARNED = {"distance": {"name": "learned"}, "kernel": {"name": "neighbours"}, "adjust": {}}
SETUPS = {
    "euclidean, 3 generations": {"distance": {"name": "euclidean"}, "stop": {"generations": 3}},
    "euclidean, 100,000": {"distance": {"name": "euclidean"}, "stop": {"simulations": 100_000}},
    "adaptive, 30,000": {"distance": {"name": "adaptive"}, "stop": {"simulations": 30_000}},
    "adaptive and adjusted, 10,000": {
        "distance": {"name": "adaptive"},
        "adjust": {},
        "stop": {"simulations": 10_000},
    },
    "learned and adjusted, 20,000": LEARNED | {"stop": {"simulations": 20_000}},
}
BIAS, WIDTH = 1.0, 1.5


def attempt(name, data, setup, seed):
    problem = getattr(known_posteriors, name)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        np.save(Path(folder, "data.npy"), data)
        study = {
            "seed": seed,
            "output": f"{folder}/results",
            "observed": {"file": f"{folder}/data.npy"},
            "parameters": {
                f"t{i}": {"prior": "uniform", "low": low, "high": high}
                for i, (low, high) in enumerate(problem.bounds)
            },
            "simulator": {"name": f"{known_posteriors.__file__}:{name}", "batch": 250},
            "sampler": {"particles": 800, "initial_draws": 4000, "quantile": 0.5},
            "execution": {"backend": "inline"},
        }
        return abcframe.run(study | SETUPS[setup]).summary()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unseen", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    counts = np.zeros((2, 2), int)
    for name in known_posteriors.UNSEEN if options.unseen else known_posteriors.SEEN:
        data = (problem := getattr(known_posteriors, name)).observed(options.seed)
        mean, std = problem.exact(data)
        for setup in SETUPS:
            summary = attempt(name, data, setup, options.seed)
            found = np.array([[p["mean"], p["std"]] for p in summary["parameters"].values()])
            bias = np.max(np.abs(found[:, 0] - mean) / std)
            width = max(found[:, 1] / std, key=lambda ratio: abs(np.log(ratio)))
            wrong, warned = bias > BIAS or abs(np.log(width)) > np.log(WIDTH), summary["warnings"]
            counts[int(wrong), int(bool(warned))] += 1
            mark = "" if wrong == bool(warned) else "MISSED" if wrong else "FALSE ALARM"
            words = " | ".join(warning[:110] for warning in warned)
            print(f"{name:15}{setup:31}{bias:6.2f}{width:7.2f}  {mark:12}{words}", flush=True)
    print(f"Warned of {counts[1, 1]} of {counts[1].sum()} wrong results,", end=" ")
    print(f"and of {counts[0, 1]} of {counts[0].sum()} right ones.")


if __name__ == "__main__":
    main()
