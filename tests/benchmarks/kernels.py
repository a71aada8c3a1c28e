"""Effective samples per 1,000 simulations for each kernel, at the same thresholds.

python tests/benchmarks/kernels.py
"""

import numpy as np

import abcframe
from abcframe.builtin.kernels import Gaussian, Neighbours, Olcm
from abcframe.builtin.priors import Normal, Uniform
from abcframe_toy import sbibm

SEEDS = range(1, 6)
KERNELS = {
    "gaussian": Gaussian(),
    "gaussian×2": Gaussian(scale=2),
    "olcm": Olcm(),
    "neighbours": Neighbours(),
    "neighbours×2": Neighbours(scale=2),
}


def round_blob(params, rng):
    return rng.normal(np.column_stack([params["theta1"], params["theta2"]]), 0.1)


def ring(params, rng):
    return rng.normal(np.hypot(params["theta1"], params["theta2"]), 0.01)


# The simulator, the prior, the dimension, the observed data, and the first and last thresholds.
PROBLEMS = {
    "one round mode": (round_blob, Uniform(low=-2, high=2), 2, [0, 0], (1.5, 0.05)),
    "a thin ring": (ring, Uniform(low=-2, high=2), 2, [1], (0.8, 0.005)),
    "two moons": (sbibm.TwoMoons(), Uniform(low=-1, high=1), 2, [0, 0], (0.8, 0.02)),
    "ten parameters": (
        sbibm.GaussianLinear(),
        Normal(mean=0, std=0.32),
        10,
        [0.2] * 10,
        (1.7, 0.9),
    ),
}


def efficiency(problem, kernel, seed):
    simulator, prior, dimension, observed, ends = problem
    populations = list(
        abcframe.sample(
            simulator,
            {f"theta{i + 1}": prior for i in range(dimension)},
            "euclidean",
            observed,
            kernel=kernel,
            thresholds=np.geomspace(*ends, 7).tolist(),
            stop={"acceptance": 1e-5},
            batch=200,
            seed=seed,
        )
    )
    assert len(populations) == 7
    return 1000 * populations[-1].ess / sum(each.simulations for each in populations)


if __name__ == "__main__":
    print(f"{'':16}" + "".join(f"{name:>14}" for name in KERNELS))
    for title, problem in PROBLEMS.items():
        medians = (np.median([efficiency(problem, k, s) for s in SEEDS]) for k in KERNELS.values())
        print(f"{title:16}" + "".join(f"{median:14.1f}" for median in medians), flush=True)
