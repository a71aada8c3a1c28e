"""Runs a cluster example on a catalogue of your own, and compares it with an exact posterior.

python tests/benchmarks/cluster_study.py paper CATALOGUE EXACT.csv
python tests/benchmarks/cluster_study.py learned CATALOGUE EXACT.csv --seeds 1 2 3 4 5

EXACT.csv holds equally weighted draws of omega_c, sigma8 and w, under a header.
"""

import argparse
import tempfile
import time
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np

import abcframe


def example(name):
    return tomllib.loads(files("abcframe_numcosmo").joinpath(f"{name}.toml").read_text())


RECIPES = {
    "paper": example("sz") | {"sampler": {"particles": 5000, "initial_draws": 50_000}},
    "learned": example("sz-learned"),
    "neural": example("sz-neural"),
}


def compare(study, exact, seed, output, workers):
    """Run `study`, and print how far its posterior is from the `exact` draws."""
    began = time.monotonic()
    run = abcframe.run(study, seed=seed, output=output, workers=workers, resume=True)
    summary, seconds = run.summary(), time.monotonic() - began
    print(
        f"seed {seed}: generations 0 to {len(run.generations) - 1}, {run.simulations:,} "
        f"simulations, ESS {summary['ess']:.0f}, {seconds:.0f} s"
    )
    for name, found in summary["parameters"].items():
        mean, std = exact[name].mean(), exact[name].std()
        offset, width = (found["mean"] - mean) / std, found["std"] / std - 1
        print(
            f"  {name:8}{found['mean']:8.4f} ± {found['std']:.4f}   off by "
            f"{offset:+.2f} standard deviations, width {width:+.1%}",
            flush=True,
        )
    for warning in summary["warnings"]:
        print(f"  warning: {warning}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recipe", choices=RECIPES)
    parser.add_argument("catalogue", type=Path)
    parser.add_argument("exact", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", type=Path, help="keep each run folder in here, to resume from")
    parser.add_argument("--simulations", type=int, help="another budget than the recipe's")
    parser.add_argument("--engine", choices=["builtin", "numcosmo"], default="builtin")
    arguments = parser.parse_args()
    exact = np.genfromtxt(arguments.exact, delimiter=",", names=True)
    study = RECIPES[arguments.recipe] | {"observed": {"file": arguments.catalogue}}
    study["simulator"] = study["simulator"] | {"engine": arguments.engine}
    if arguments.simulations:
        study["stop"] = study["stop"] | {"simulations": arguments.simulations}
    for seed in arguments.seeds:
        with tempfile.TemporaryDirectory() as scratch:
            output = Path(arguments.output or scratch, str(seed))
            compare(study, exact, seed, output, arguments.workers)


if __name__ == "__main__":
    main()
