"""Tests a sampler against a density that is known up to a constant, in any dimension.

Draws are moved by Metropolis steps that aim at the density. If they came from it, each draw and
its moved copy are exchangeable, so the change in any feature is symmetric about zero. The sum of
the changes, over the square root of their summed squares, then exceeds t with a probability under
2 exp(−t²/2), by Hoeffding's inequality for their signs. If not, the draws drift.
"""

from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np
from numpy.random import Generator

from abcframe.protocols import Array
from abcframe.testing.contract import FALSE_ALARM, require

_STEPS = 16
_STRIDES = (1.0, 1.0, 0.3, 0.03)
_SHARES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98)


def check_density(draws: Array, logpdf: Callable[[Array], Array], whole: bool, what: str) -> None:
    """`draws` (n, d), which are `whole` numbers or not, must follow `logpdf`."""
    # Steps and features are made from draws of their own, to be independent of those tested.
    guides, start = np.split(draws, [len(draws) // 10])
    end = _moved(start, guides, logpdf, whole, np.random.default_rng(0))
    drifts = {}
    pairs = zip(_features(start, guides, logpdf), _features(end, guides, logpdf), strict=True)
    for (name, before), (_, after) in pairs:
        changes = after - before
        drifts[name] = abs(changes.sum()) / max(np.sqrt(changes @ changes), 1e-300)
    worst = max(drifts, key=drifts.__getitem__)
    require(
        drifts[worst] < np.sqrt(2 * np.log(2 * len(drifts) / FALSE_ALARM)),
        f"{what}: sample and logpdf are not the same distribution. They disagree on {worst} by "
        f"{drifts[worst]:.0f} standard errors.",
    )


def _moved(
    start: Array, guides: Array, logpdf: Callable[[Array], Array], whole: bool, rng: Generator
) -> Array:
    points, (n, d) = start.copy(), start.shape
    levels = logpdf(points)
    for _ in range(_STEPS):
        # Differences between draws are symmetric, and have the sizes and slopes of the modes.
        first, second = guides[rng.integers(len(guides), size=(2, n))]
        steps = (first - second) * rng.choice(_STRIDES, (n, 1)) / np.sqrt(max(d / 2, 1))
        if whole:
            steps = np.rint(steps) + rng.integers(-1, 2, (n, d))
        proposed = logpdf(points + steps)
        taken = np.isfinite(proposed) & (proposed > levels - rng.exponential(size=n))
        points[taken] += steps[taken]
        levels[taken] = proposed[taken]
    return points


def _features(
    points: Array, guides: Array, logpdf: Callable[[Array], Array]
) -> Iterator[tuple[str, Array]]:
    ranks = [_ranks(*columns) for columns in zip(points.T, guides.T, strict=True)]
    # Rounded, or the last bits of a flat density would tell fresh draws from moved ones.
    known = logpdf(guides)
    levels = [np.round(each - np.median(known), 6) for each in (logpdf(points), known)]
    yield "the typical density", _ranks(*levels)
    for i, rank in enumerate(ranks):
        yield f"the centre of column {i}", rank
        yield f"the width of column {i}", np.square(rank * rank)
        yield f"the values of column {i} beyond all draws", (np.abs(rank) == 1).astype(float)
        for share in _SHARES:
            yield f"the {share:.0%} point of column {i}", (rank < 2 * share - 1).astype(float)
    for i, j in combinations(range(len(ranks)), 2):
        yield f"the correlation of columns {i} and {j}", ranks[i] * ranks[j]


def _ranks(values: Array, among: Array) -> Array:
    """From −1 below all of `among` to 1 above, which tames heavy tails."""
    ordered = np.sort(among)
    places = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    return places / len(ordered) - 1
