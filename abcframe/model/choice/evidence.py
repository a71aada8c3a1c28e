"""How well each model predicts the observed data, and a posterior over the models."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from abcframe.model.choice.alternatives import ModelSpace
from abcframe.protocols import Array, Posterior
from abcframe.protocols.population import effective_size

UNSEEN = 3.0
"""An event that did not happen is expected fewer times than this, with 95% confidence."""
PLAUSIBLE = 0.05
_LARGEST_ERROR = 0.04
_MISFIT = re.compile("No simulation comes near the data|The observed data are unlike")
_NO_FIT = (
    "No model fits: the observed data are unlike the simulations of every likely model, so the "
    "probabilities mean little. Check the data's units and columns and the priors' ranges, or "
    "add a model."
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """The log marginal likelihoods of k models, up to one constant."""

    logs: Array
    covariance: Array
    """(k, k): of their Monte Carlo errors."""
    bounded: NDArray[np.bool_]
    """Where the simulations give only an upper bound."""

    @classmethod
    def of_particles(cls, labels: NDArray[np.intp], weights: Array, draws: Array) -> Self:
        """From the accepted among so many `draws` (k,) of each model."""
        sums, squares = (np.bincount(labels, x, len(draws)) for x in (weights, weights**2))
        bounded = sums <= 0
        sums = np.where(bounded, UNSEEN * squares.sum() / sums.sum(), sums)
        return cls(np.log(sums / draws), np.diag(squares / sums**2), bounded)

    @classmethod
    def of_replicates(cls, logs: Array, least: float, draws: Array) -> Self:
        """From log probabilities (replicates, k) that were learned from `draws` of each model.

        A probability under `least` is too small to have been learned.
        """
        mean = logs.mean(axis=0)
        mean -= np.logaddexp.reduce(mean)
        bounded = mean < np.log(least)
        # Only differences matter, and those from the likeliest model are the best known.
        spread = (logs - logs[:, [mean.argmax()]]) * ~bounded
        covariance = np.cov(spread.T, ddof=min(len(logs) - 1, 1))
        return cls(np.maximum(mean, np.log(least)) - np.log(draws), covariance, bounded)

    def probabilities(self, odds: Array) -> Array:
        logs = self.logs + np.log(odds)
        return np.asarray(np.exp(np.maximum(logs - np.logaddexp.reduce(logs), -200)))

    def errors(self, odds: Array) -> Array:
        """Standard deviations of the probabilities. A bound counts as wholly uncertain."""
        p = self.probabilities(odds)
        slopes = np.diag(p) - np.outer(p, p)
        covariance = self.covariance + np.diag(self.bounded)
        variances: Array = np.einsum("ij,jk,ik->i", slopes, covariance, slopes)
        return np.sqrt(np.maximum(variances, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Compared(Posterior):
    """Each model's rows have weights that sum to its probability."""

    evidence: Evidence


def at_odds(labels: NDArray[np.intp], weights: Array, shares: Array) -> Array:
    """`weights`, scaled so that those of each model sum to its share."""
    sums = np.bincount(labels, weights, len(shares))
    scaled: Array = weights / np.where(sums > 0, sums, 1)[labels] * shares[labels]
    return scaled


def combined(
    space: ModelSpace, evidence: Evidence, own: Sequence[Posterior | None], outlying: bool = False
) -> Compared:
    """From each model's `own` posterior, if it has one. `outlying` data are unlike any model's."""
    shares = evidence.probabilities(space.odds)
    found = [(model, one) for model, one in zip(space.models, own, strict=True) if one is not None]
    likely = [(m, one) for m, one in found if shares[m.number] >= min(PLAUSIBLE, shares.max())]
    warnings = [f"Model {model.name}: {text}" for model, one in likely for text in one.warnings]
    if outlying or (likely and all(any(map(_MISFIT.match, one.warnings)) for _, one in likely)):
        warnings.insert(0, _NO_FIT)
    else:
        warnings[:0] = _doubts(space, evidence)
    adjusted = [f"for {model.name}, {one.adjustment}" for model, one in found if one.adjustment]
    return Compared(
        np.concatenate([model.embedded(one.points) for model, one in found]),
        np.concatenate([one.weights / one.weights.sum() * shares[m.number] for m, one in found]),
        adjustment="; ".join(adjusted) or None,
        warnings=warnings,
        evidence=evidence,
    )


def warned(result: Compared, *warnings: str) -> Compared:
    """With more doubts about the probabilities, unless those mean nothing anyway."""
    if _NO_FIT in result.warnings:
        return result
    return replace(result, warnings=[*warnings, *result.warnings])


def _doubts(space: ModelSpace, evidence: Evidence) -> Iterator[str]:
    errors = evidence.errors(space.odds)
    if errors.max() > _LARGEST_ERROR:
        yield (
            f"The models' probabilities are rough: that of {space.models[errors.argmax()].name} "
            f"has a Monte Carlo error of {errors.max():.2f}. Use more simulations or particles."
        )


def least_probability(weights: Array) -> float:
    """The least that a regression on rows with these weights can tell from 0."""
    return min(10 * UNSEEN / effective_size(weights), 0.02)
