"""The simulations and CPU time that each method needs to come near the exact posterior.

python tests/benchmarks/headline.py RESULTS --catalogue CATALOGUE --exact EXACT.csv --sbibm FOLDER

The inputs are those of cluster_study.py and sbibm.py. Each case is stored in the folder RESULTS,
which headline_report.py turns into a table and a plot. docs/comparison.md has the rules.
"""

import argparse
import json
import sys
from pathlib import Path

import headline_problems
import numpy as np
import sbibm
import toy_model
from cluster_study import RECIPES
from headline_methods import SEQUENTIAL, follow, run_once, settled
from measure import isolated

PEERS = ["elfi", "pyabc", "sbi"]
METHODS = [*PEERS, "pmc", "recipe", "neural"]
BUDGETS = [500 * 2**k for k in range(13)]
QUICK = 30
"""A case that takes fewer seconds than this is run with three seeds."""


def toy(arguments):
    values = toy_model.observe()
    grid = np.meshgrid(*(np.linspace(*bounds, 2001) for bounds in toy_model.PRIORS.values()))
    mean, std = points = np.reshape(grid, (2, -1))
    logs = -len(values) * (np.log(std) + (values.var() + (values.mean() - mean) ** 2) / 2 / std**2)
    tables = {
        "parameters": {
            name: {"prior": "uniform", "low": low, "high": high}
            for name, (low, high) in toy_model.PRIORS.items()
        },
        "simulator": {"name": f"{toy_model.__file__}:simulate_batch", "batch": 250},
        "summary": {"name": f"{headline_problems.__file__}:moments", "batch": True},
    }
    return described("toy", tables, values, points.T, np.exp(logs - logs.max()))


def clusters(arguments):
    keys = "parameters", "simulator", "summary", "distance", "kernel"
    tables = {key: RECIPES["learned"][key] for key in keys}
    exact = np.genfromtxt(arguments.exact, delimiter=",", names=True)
    draws = np.column_stack([exact[name] for name in tables["parameters"]])
    return described("clusters", tables, np.loadtxt(arguments.catalogue), draws)


def lotka_volterra(arguments):
    name = "lotka_volterra"
    tables = {
        "parameters": {f"theta{i + 1}": prior for i, prior in enumerate(sbibm.PRIORS[name])},
        "simulator": {"name": f"toy.{name}"},
        "summary": {"name": f"{headline_problems.__file__}:logarithms", "batch": True},
    }
    return described(name, tables, *sbibm.load(arguments.sbibm, name, 1))


INPUTS = {toy: [], clusters: ["catalogue", "exact"], lotka_volterra: ["sbibm"]}


def described(name, tables, observed, points, weights=None):
    """A problem as JSON: its run file's tables, its data and the exact posterior's moments."""
    mean = np.average(points, axis=0, weights=weights)
    std = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
    arrays = {"observed": observed, "mean": mean, "std": std}
    return {"name": name, "tables": tables} | {key: array.tolist() for key, array in arrays.items()}


def study(method, case, budget):
    """The neural method is given the data themselves, and the recipe their summaries."""
    if method == "recipe":
        return sbibm.recipe(budget) | case["tables"]
    model = {key: case["tables"][key] for key in ("parameters", "simulator")}
    return model | {"stop": {"simulations": budget}}


def climb(method, case, seed, cap):
    """A new run at each budget, since the budget shapes the whole run."""
    steps, spent = [], 0
    for budget in BUDGETS:
        tables = study(method, case, budget)
        if tables.get("sampler", {}).get("initial_draws", 0) > budget:
            continue
        run = isolated(run_once, tables, case, seed, cap)
        steps, spent = steps + run["steps"], spent + run["spent"]
        if not run["steps"] or settled(steps) or run["spent"] > cap / 2:
            break
    return run | {"steps": steps, "spent": spent}


def measure(method, case, arguments):
    runs = {}
    for seed in arguments.seeds or [1, 2, 3]:
        print(f"{case['name']}, {method}, seed {seed}", flush=True)
        if method in SEQUENTIAL:
            python = getattr(arguments, f"{method}_python", sys.executable)
            runs[seed] = isolated(follow, method, case, seed, arguments.cap, python=python)
        else:
            runs[seed] = climb(method, case, seed, arguments.cap)
        path = arguments.results / f"{case['name']}-{method}.json"
        path.write_text(json.dumps(runs, indent=1))
        if not arguments.seeds and runs[1]["spent"] > QUICK:
            break


def main():
    problems = {problem.__name__: problem for problem in INPUTS}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("results", type=Path)
    for name in "catalogue", "exact", "sbibm":
        parser.add_argument(f"--{name}", type=Path)
    for peer in PEERS:
        parser.add_argument(f"--{peer}-python", default=sys.executable)
    parser.add_argument("--problems", nargs="+", choices=problems, default=list(problems))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seeds", type=int, nargs="+", help="by default three if a case is quick")
    parser.add_argument("--cap", type=float, default=600, help="CPU seconds for one run")
    arguments = parser.parse_args()
    for name in arguments.problems:
        if missing := [f"--{key}" for key in INPUTS[problems[name]] if not getattr(arguments, key)]:
            parser.error(f"{name} needs {' and '.join(missing)}")
    arguments.results.mkdir(parents=True, exist_ok=True)
    for name in arguments.problems:
        case = problems[name](arguments)
        for method in arguments.methods:
            measure(method, case, arguments)


if __name__ == "__main__":
    main()
