"""The warnings of an ABC run. docs/warnings.md has their measured rates."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols import Array, JointPrior, Problem
from abcframe.sampler.diagnostics import (
    Error,
    bend,
    coordinates,
    explained,
    extrapolated,
    jointly_outlying,
    outlying,
)

# A result counts as wrong beyond one standard deviation or 1.5 times the width. The estimates are
# noisy and tend to fall short, so a warning comes earlier: if the estimate is over the first of
# these numbers, and over the second by `_SURE` of its standard errors.
_SHIFT = (0.7, 0.3)
_EXCESS = (0.5, 0.25)
_MILD = (0.1, 0.42)
_SHORTFALL = (0.8, 0.4)
_SURE = 2.0
_FAR = 1.5
_BENT = 0.1
_PLATEAU = 0.6
_FEWEST_PARTICLES = 50
_LISTED = 4


@dataclass(frozen=True)
class Accepted:
    """Weighted draws near the observed data."""

    points: Array
    weights: Array
    squares: Array
    """The squares of their distances, on any scale."""
    own: NDArray[np.bool_]
    """Those that make up the result. The others lie farther out."""
    summaries: Array
    """(n, s), with s = 0 or NaN where they are not known."""

    @property
    def known(self) -> NDArray[np.bool_]:
        """The result's draws whose summaries are known, if most are."""
        known = self.own & np.isfinite(self.summaries).all(axis=1) & bool(self.summaries.size)
        return np.asarray(known & (known.sum() >= max(0.9 * self.own.sum(), _FEWEST_PARTICLES)))


def least_distance(problem: Problem, observed: Array) -> Array:
    """That of the observed data from themselves, which for some fixed distances is not 0."""
    with suppress(Exception), np.errstate(all="ignore"):  # it may take only simulations
        least = problem.distance_from(observed)(observed.reshape(1, -1))[0]
        return np.where(np.isfinite(least), least, 0.0)
    return np.zeros(1)


def scaled_distances(distances: Array, threshold: Array, least: Array) -> Array:
    """`distances` (n, c) on a scale from 0 for an exact match to 1 at the threshold."""
    least = least if least.shape == threshold.shape else np.zeros(1)
    least = np.minimum(least, np.where(np.isfinite(distances), distances, np.inf).min(axis=0))
    with np.errstate(all="ignore"):
        scaled: Array = np.nan_to_num((distances - least) / (threshold - least), posinf=1e100)
    return scaled


def misfit(accepted: Accepted, observed: Array, names: Sequence[str]) -> list[str]:
    """Whether the data lie among the simulations, and which of their numbers do not."""
    if not len(summaries := accepted.summaries[accepted.known]):
        return []
    advice = (
        "The model may not be able to make these data, and the posterior then means little. Check "
        "the data's units and order, widen the priors, or change the model."
    )
    if far := outlying(summaries, observed):
        low, high = summaries[:, far[0]].min(), summaries[:, far[0]].max()
        reach = f"{low:.4g}" if f"{low:.4g}" == f"{high:.4g}" else f"{low:.4g} to {high:.4g}"
        also = f" The same holds for {_listed([names[i] for i in far[1:]])}." * (len(far) > 1)
        return [
            f"No simulation comes near the data: {names[far[0]]} is {observed[far[0]]:.4g}, where "
            f"the nearest simulations have {reach}.{also} {advice}"
        ]
    if pair := jointly_outlying(summaries, observed):
        return [
            f"No simulation comes near the data: none combines values of "
            f"{_listed([names[i] for i in pair])} as they do. {advice}"
        ]
    return []


def tolerance(prior: JointPrior, accepted: Accepted, observed: Array, advice: str) -> list[str]:
    """Whether the posterior would still narrow or move if the simulations matched more closely."""
    if found := _faults(prior, accepted, observed):
        cause = "The posterior is still shaped by the tolerance, not by the data alone"
        squares = accepted.squares[accepted.own]
        if squares.min() > _PLATEAU * np.median(squares):
            # From so far away, the direction of each error is no more than a guess.
            found = "it changes with the distance, and no simulation came near an exact match"
            if not accepted.known.any():
                found += ". The model may not be able to make these data; `abcframe predict` shows"
        return [f"{cause}: {found}. {advice}"]
    return []


def adjustment(
    prior: JointPrior, adjusted: Accepted, before: Array, x: Array, observed: Array
) -> list[str]:
    """Whether a regression on `x` that moved the particles from `before` can be relied on."""
    advice = "Use more simulations, or the neural method."
    if found := _faults(prior, adjusted, observed):
        return [
            "The adjustment cannot be trusted: near and far particles still disagree after it, so "
            f"{found}. {advice}"
        ]
    weights = adjusted.weights / adjusted.weights.sum()
    (names, after), start = coordinates(prior, adjusted.points), coordinates(prior, before)[1]
    spread = np.sqrt(weights @ (after - weights @ after) ** 2)
    moved = np.abs(weights @ (after - start)) / np.where(spread > 0, spread, np.inf)
    # Particles on all sides of the data let a curve's errors cancel. From one side they add up.
    if bend(after, weights, x) > (0 if moved.max() > _FAR else _BENT):
        return [
            "The adjustment cannot be trusted: it moved the particles along a relation that is not "
            f"the same for all of them, and the mean of {names[moved.argmax()]} by "
            f"{moved.max():.1f} standard deviations. {advice}"
        ]
    return []


def _faults(prior: JointPrior, accepted: Accepted, observed: Array) -> str:
    """What is probably wrong with which parameters, in words."""
    if accepted.own.sum() < _FEWEST_PARTICLES:
        return ""
    names, values = coordinates(prior, accepted.points)
    errors = [extrapolated(values, accepted.weights, accepted.squares, accepted.own)]
    if (known := accepted.known).any():
        rows = values[known], accepted.weights[known], accepted.summaries[known]
        errors += filter(None, [explained(*rows, observed)])
    wide = [_clearly(e.excess, e.excess_error, _EXCESS) for e in errors]
    if len(errors) > 1:
        # If no draw can match exactly, the way to a distance of zero overstates the width. Where
        # the summaries see the parameter at all, they measure it better.
        wide[0] &= (errors[1].excess < _MILD[0]) | (errors[1].excess > _MILD[1])
    kinds = {
        "too wide": wide,
        "too narrow": [_clearly(-e.excess, e.excess_error, _SHORTFALL) for e in errors],
        "off centre": list(map(_off_centre, errors)),
    }
    found = []
    for kind, marks in kinds.items():
        if which := list(dict.fromkeys(compress(names, np.any(marks, axis=0)))):
            found.append(f"{_listed(which)} {'are' if len(which) > 1 else 'is'} probably {kind}")
    return "; ".join(found)


def _off_centre(error: Error) -> NDArray[np.bool_]:
    narrower = np.sqrt(np.clip(1 - error.excess, 1 - _EXCESS[0], 1))
    return _clearly(np.abs(error.shift) / narrower, error.shift_error / narrower, _SHIFT)


def _clearly(estimate: Array, error: Array, limits: tuple[float, float]) -> NDArray[np.bool_]:
    return (estimate > limits[0]) & (estimate - _SURE * error > limits[1])


def _listed(names: Sequence[str]) -> str:
    if len(names) > _LISTED + 1:
        return f"{', '.join(names[:_LISTED])} and {len(names) - _LISTED} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
