"""Judging likelihoods on held-out simulations, whatever reading of the data each one uses.

In a group of m simulations, the likelihoods of one data set at all m points give the probability
that each point produced it. A table (groups, m, m) holds their logarithms, with the data sets in
rows and the truth on the diagonal.
"""

import numpy as np
from numpy.random import Generator
from scipy.optimize import LinearConstraint, minimize
from scipy.special import softmax

from abcframe import Array

_SURPRISE = 1e-5
"""Added to the truth's probability, so that no single simulation decides."""


def pooling_weights(tables: Array) -> Array:
    """The powers of several likelihoods (views, groups, m, m) whose product picks the truth best.

    Their sum is under 1 where the networks are too sure of themselves, and is never over 1.
    """
    odds = np.clip(tables - np.einsum("vgii->vgi", tables)[..., None], -1000, 140)
    odds = odds.reshape(len(tables), -1, tables.shape[-1])

    def loss(weights: Array) -> tuple[float, Array]:
        terms = np.exp(np.tensordot(weights, odds, 1))
        truth = 1 / terms.sum(axis=1)
        slopes = np.einsum("vij,ij->vi", odds, terms) * truth * truth / (truth + _SURPRISE)
        # A weak pull decides where every view picks the truth with ease.
        excess = weights - 1 / len(weights)
        value = excess @ excess - np.log(truth + _SURPRISE).sum()
        return value / len(truth), (2 * excess + slopes.sum(axis=1)) / len(truth)

    start = np.full(len(tables), 0.8 / len(tables))
    bounds = [(0.001, 1)] * len(tables)
    # Dividing by the sum afterwards would let a view that knows nothing widen all the others.
    limit = LinearConstraint(np.ones(len(tables)), ub=1)
    weights: Array = minimize(
        loss, start, method="SLSQP", jac=True, bounds=bounds, constraints=limit, tol=1e-7
    ).x
    return weights


def too_easy(tables: Array) -> bool:
    """Whether one of these likelihoods (views, groups, m, m) is mostly sure of the truth.

    The points of a group are then too far apart to teach a `Ratio` the posterior's shape.
    """
    truth = np.einsum("vgii->vgi", softmax(tables, axis=3))
    return bool(np.median(truth, axis=(1, 2)).max() > 0.7)


def coverage(tables: Array, weights: Array, rng: Generator) -> Array:
    """For each data set, the probability given to points likelier than the truth.

    These are uniform between 0 and 1 if the pooled likelihood is right.
    """
    chances = softmax(np.tensordot(weights, tables, 1), axis=2)
    truth = np.einsum("gii->gi", chances)[..., None]
    above, level = ((chances * test).sum(axis=2) for test in (chances > truth, chances == truth))
    levels: Array = (above + rng.random(above.shape) * level).ravel()
    return levels
