"""Which stored draws can stand for draws from the prior, and whether a table's draws do."""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.model.parameters.space import Space
from abcframe.protocols import Array

_PRIOR_DRAWS = 50_000
_FALSE_ALARM = 1e-3
_LEAST_GAP = 0.02
"""Between the distribution functions. Rounding to a few digits moves them by less."""
_LEAST_CORRELATION = 0.05


def thinning(
    prior: Space, earlier: Callable[[Array], Array], rng: Generator
) -> Callable[[Array], NDArray[np.bool_]] | None:
    """Picks draws of `prior` from among those of the log density `earlier`, by rejection sampling.

    None if the earlier prior does not cover this one.
    """
    probe = prior.sample(_PRIOR_DRAWS, rng)
    highest = (prior.logpdf(probe) - earlier(probe)).max()
    if not np.isfinite(highest):
        return None

    def pick(points: Array) -> NDArray[np.bool_]:
        ratio = prior.logpdf(points) - earlier(points) - highest
        return np.asarray(-rng.standard_exponential(len(points)) < ratio + 1e-9)

    return pick


def departures(prior: Space, points: Array, rng: Generator) -> Iterator[str]:
    """How `points` (n, d) differ from the prior: in a marginal, or in the correlation of a pair.

    By two-sample Kolmogorov-Smirnov tests, and by Fisher's test on rank correlations.
    """
    from scipy.special import kolmogorov, ndtr
    from scipy.stats import rankdata

    if len(points) < 10:
        return
    points = points[rng.permutation(len(points))[:_PRIOR_DRAWS]]
    drawn, names = prior.sample(_PRIOR_DRAWS, rng), prior.names
    size = len(points) * len(drawn) / (len(points) + len(drawn))
    level = _FALSE_ALARM / (len(names) * (len(names) + 1) / 2)
    for name, found, expected in zip(names, np.sort(points.T), np.sort(drawn.T), strict=True):
        grid = np.concatenate([found, expected])
        below = [np.searchsorted(x, grid, "right") / len(x) for x in (found, expected)]
        gap = np.abs(below[0] - below[1]).max()
        if gap > _LEAST_GAP and kolmogorov(np.sqrt(size) * gap) < level:
            yield f"the distribution of {name} is off by up to {gap:.0%}"
    with np.errstate(invalid="ignore", divide="ignore"):
        pairs = [
            np.atleast_2d(np.corrcoef(rankdata(x, axis=0), rowvar=False)) for x in (points, drawn)
        ]
        for i, j in combinations(range(len(names)), 2):
            have, want = (float(np.clip(r[i, j], -0.999, 0.999)) for r in pairs)
            score = abs(np.arctanh(have) - np.arctanh(want)) * np.sqrt((size - 3) / 1.2)
            if abs(have - want) > _LEAST_CORRELATION and 2 * ndtr(-score) < level:
                yield f"{names[i]} and {names[j]} have the correlation {have:.2f}, not {want:.2f}"
