"""The neural method's CPU time and memory on lotka_volterra, and the sbi package's beside them.

python tests/benchmarks/neural_cost.py FOLDER --simulations 10000 100000
python tests/benchmarks/neural_cost.py FOLDER --methods neural sbi

FOLDER is that of sbibm.py. Each run has a process of its own, so imports and compilation count.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from c2st import DRAWS, c2st
from sbibm import load, posterior

from abcframe_toy.sbibm import LotkaVolterra

TASK = "lotka_volterra"


def neural(observed, simulations):
    return posterior(TASK, observed, "neural", simulations, 1)[0]


def sbi(observed, simulations, rounds=5):
    """Sequential NLE with its default network. It is given the logarithms of rates and data."""
    import torch
    from sbi.inference import NLE
    from sbi.inference.posteriors.posterior_parameters import MCMCPosteriorParameters

    torch.set_num_threads(1)
    torch.manual_seed(1)
    rng, task = np.random.default_rng(1), LotkaVolterra()
    mean = torch.tensor([-0.125, -3] * 2)
    proposal = prior = torch.distributions.MultivariateNormal(mean, 0.25 * torch.eye(4))
    inference, quiet = NLE(prior, show_progress_bars=False), {}
    for _ in range(rounds):
        logs = proposal.sample((simulations // rounds,), **quiet)
        data = task.simulate(dict(zip(task.parameters, logs.exp().numpy().T, strict=True)), rng)
        inference.append_simulations(logs, torch.tensor(np.log(data)).float()).train()
        chains = MCMCPosteriorParameters(num_chains=100)
        proposal = inference.build_posterior(posterior_parameters=chains)
        proposal.set_default_x(torch.tensor(np.log(observed)).float())
        quiet = {"show_progress_bars": False}
    return proposal.sample((DRAWS,), **quiet).exp().numpy()


def measured(method, observed, simulations):
    draws = method(observed, simulations)
    return draws, time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main():
    methods = {"neural": neural, "sbi": sbi}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--methods", nargs="+", choices=methods, default=["neural"])
    parser.add_argument("--simulations", type=int, nargs="+", default=[10_000])
    arguments = parser.parse_args()
    observed, reference = load(arguments.folder, TASK, 1)
    for simulations in arguments.simulations:
        for name in arguments.methods:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                job = pool.submit(measured, methods[name], observed, simulations)
                draws, seconds, memory = job.result()
            print(
                f"{name:8}{simulations:8,} simulations  {seconds:5.0f} s of CPU  {memory:.2f} GB  "
                f"C2ST {c2st(reference, draws):.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
