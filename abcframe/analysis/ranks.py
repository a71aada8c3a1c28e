"""Simulation-based calibration (Talts et al. 2018): where true values fall in their posteriors."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import stats

from abcframe.protocols import Array
from abcframe.protocols.population import effective_size

FALSE_ALARM = 0.01
"""The chance that a sound set-up gets any verdict but "calibrated", over all its parameters."""
FEWEST_REPLICATES = 5


def ranks(points: Array, weights: Array, truth: Array, rng: Generator) -> Array:
    """The share of the posterior below each of `truth` (d,): uniform if the posterior is right.

    The truth counts as one more particle, and takes a random place among those equal to it. That
    keeps the rank uniform for discrete parameters, and strictly between 0 and 1.
    """
    own = 1 / effective_size(weights)
    below, tied = weights @ (points < truth), weights @ (points == truth)
    found: Array = (below + rng.random(len(truth)) * (tied + own)) / (1 + own)
    return found


def coverage(ranks: Array, level: float) -> float:
    """The share of data sets whose central interval of this `level` holds the truth."""
    return float(np.mean(np.abs(2 * ranks - 1) <= level))


def by_chance(replicates: int, share: float | Array) -> Array:
    """The central 95% range, shape (2, ...), of a share of `replicates` whose mean is `share`."""
    ends: Array = np.array(stats.binom.interval(0.95, replicates, share)) / replicates
    return ends


@dataclass(frozen=True)
class Assessment:
    """What the ranks of one parameter show. Right ranks have standard normal scores."""

    verdict: str
    """One of calibrated, overconfident, underconfident and biased."""
    coverage_68: float
    coverage_95: float
    bias: float
    """Minus the mean score: by how many standard deviations the posteriors lie too high."""
    spread: float
    """The standard deviation of the scores: by what factor the posteriors are too narrow."""
    p_bias: float
    p_spread: float
    """Both two-sided, and multiplied by the number of tests made (Bonferroni)."""


def assess(ranks: Array) -> list[Assessment]:
    """Test each column of `ranks` (data sets, d) for a bias (t test) and a wrong width (χ²)."""
    replicates, tests = len(ranks), 2 * ranks.shape[1]
    found = []
    for column in ranks.T:
        scores = stats.norm.ppf(np.clip(column, 1e-12, 1 - 1e-12))
        bias, spread = -float(scores.mean()), float(scores.std(ddof=1))
        statistic = (replicates - 1) * spread**2
        tails = (
            stats.t.sf(abs(bias) * np.sqrt(replicates) / max(spread, 1e-12), replicates - 1),
            min(
                stats.chi2.cdf(statistic, replicates - 1), stats.chi2.sf(statistic, replicates - 1)
            ),
        )
        p_bias, p_spread = (min(2 * tests * float(tail), 1.0) for tail in tails)
        if min(p_bias, p_spread) >= FALSE_ALARM:
            verdict = "calibrated"
        elif p_bias < p_spread:
            verdict = "biased"
        else:
            verdict = "overconfident" if spread > 1 else "underconfident"
        covered = coverage(column, 0.68), coverage(column, 0.95)
        found.append(Assessment(verdict, *covered, bias, spread, p_bias, p_spread))
    return found


def sensitivity(replicates: int, parameters: int) -> tuple[float, float]:
    """The bias, and the spread above 1, at which `assess` begins to object."""
    tail = FALSE_ALARM / (4 * parameters)
    bias = stats.t.isf(tail, replicates - 1) / np.sqrt(replicates)
    return float(bias), float(np.sqrt(stats.chi2.isf(tail, replicates - 1) / (replicates - 1)))
