"""Compares a weighted sample with a distribution that is known independently."""

import numpy as np

# About one chance in 16,000 for each comparison of a right sampler.
LIMIT = 4.0


def score(values, weights, expected):
    """How many Monte Carlo errors the weighted mean of `values` lies from `expected`."""
    weights = weights / weights.sum()
    error = np.sqrt(np.sum(weights**2 * (values - expected) ** 2))
    return (weights @ values - expected) / error


def worst_score(values, weights, grid, density):
    """The worst score of the mean, the variance and five quantiles of `density` on `grid`."""
    mass = density * np.gradient(grid)
    mass /= mass.sum()
    mean = mass @ grid
    scores = [
        score(values, weights, mean),
        score((values - mean) ** 2, weights, mass @ (grid - mean) ** 2),
    ]
    for level in (0.1, 0.3, 0.5, 0.7, 0.9):
        cut = np.interp(level, np.cumsum(mass) - mass / 2, grid)
        scores.append(score((values <= cut).astype(float), weights, level))
    return np.abs(scores).max()


def window(centre, observed, threshold, noise=1.0):
    """The chance that a normal draw around `centre` lands within `threshold` of `observed`."""
    from scipy.special import ndtr

    return ndtr((observed + threshold - centre) / noise) - ndtr(
        (observed - threshold - centre) / noise
    )
