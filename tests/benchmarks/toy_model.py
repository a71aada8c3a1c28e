"""The paper's Gaussian model as a user would write it. Every sampler runs these same functions."""

import numpy as np

VALUES = 1000
PRIORS = {"mean": (-2.0, 4.0), "std": (0.1, 5.0)}
THRESHOLDS = [1.0, 0.5, 0.25, 0.12, 0.06, 0.03]


def observe():
    """The data. The legacy generator gives the same numbers in every version of NumPy."""
    return np.random.RandomState(1).normal(2.0, 1.0, VALUES)


def simulate(params, rng):
    return rng.normal(params["mean"], params["std"], VALUES)


def simulate_batch(params, rng):
    mean, std = params["mean"][:, None], params["std"][:, None]
    return rng.normal(mean, std, (len(mean), VALUES))


def distance(simulated, observed):
    """Equation 2 of the paper, for one data set or a batch."""
    means = simulated.mean(axis=-1) / observed.mean()
    stds = simulated.std(axis=-1) / observed.std()
    return abs(means - 1) + abs(stds - 1)
