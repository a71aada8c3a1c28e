"""The contracts of distances and summaries."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from abcframe.model.data.outputs import as_data
from abcframe.protocols import Array, Distance, LearningDistance, Summary
from abcframe.testing.contract import (
    check_repeatable,
    close,
    numbers,
    pickled,
    require,
    require_methods,
    same,
    shaped,
)


def check_distance(distance: Distance, observed: ArrayLike, simulated: Iterable[ArrayLike]) -> None:
    """Check a distance on some `simulated` data sets, at least one of them far from `observed`."""
    own, *others = _results(distance, observed, simulated, "The distance")
    require(own.ndim == 1, f"The distance returned shape {own.shape}, not a number or a vector.")
    require(
        any((other > own).any() for other in others),
        "No simulated data set is farther from the observed one than that is from itself. A "
        "distance must grow as data sets differ.",
    )


def check_summary(summary: Summary, observed: ArrayLike, simulated: Iterable[ArrayLike]) -> None:
    """Check a summary on some `simulated` data sets, of unlike sizes if the simulator's are."""
    own, *others = _results(summary, observed, simulated, "The summary")
    require(own.ndim == 1, f"The summary returned shape {own.shape}, not a vector.")
    require(
        not all(same(own, other) for other in others), "The summary is the same for all data sets."
    )


def _results(
    measure: Distance | Summary, observed: ArrayLike, simulated: Iterable[ArrayLike], what: str
) -> list[Array]:
    """The checked results for the observed data, then for each simulated set that has rows."""
    require_methods(measure, "bind")
    data = [as_data(observed), *(each for each in map(as_data, simulated) if each.size)]
    if len(data) < 2:
        raise ValueError("Give at least one simulated data set that is not empty.")

    def apply(function: Callable[[Array], Any], sets: Iterable[Array]) -> list[Array]:
        return [np.atleast_1d(numbers(function(each.copy()), what)) for each in sets]

    def bound(subject: Distance | Summary) -> Any:
        function = subject.bind(data[0].copy())
        require(callable(function), f"{what}: bind returned {function!r:.60}, not a function.")
        return function

    check_repeatable(measure, lambda subject, _: apply(bound(subject), data), what, seeds=1)
    function = bound(measure)
    check_repeatable(function, lambda f, _: apply(f, data), f"{what}'s bound function", seeds=1)
    results = apply(function, data)
    require(
        same(results[::-1], apply(bound(measure), data[::-1])),
        f"{what} depends on the data sets that it saw before. Keep no state between calls.",
    )
    require(
        results[0].size and np.isfinite(results[0]).all(),
        f"{what} of the observed data themselves is {results[0]}. It must be finite.",
    )
    for index, (each, result) in enumerate(zip(data, results, strict=True)):
        require(
            result.shape == results[0].shape or (result.size == 1 and np.isinf(result).all()),
            f"{what} has shape {results[0].shape} for the observed data, but {result.shape} for "
            f"a data set of shape {each.shape}. Return the same number of values each time.",
        )
        require(
            not (np.isnan(result).any() and np.isfinite(each).all()),
            f"{what} is NaN for the finite simulated data set {index - 1}.",
        )
    if getattr(function, "batch", None):
        _check_batch(function.batch, data, results, what)
    return results


def _check_batch(
    batch: Callable[[Array], Any], data: list[Array], results: list[Array], what: str
) -> None:
    for shape in {each.shape for each in data}:
        alike = [i for i, each in enumerate(data) if each.shape == shape]
        for chosen in alike[:1], [*alike, alike[0]]:
            wanted = np.stack(np.broadcast_arrays(*(results[i] for i in chosen)))
            got = numbers(batch(np.stack([data[i] for i in chosen])), f"{what}'s batch")
            got = shaped(got[:, None] if got.ndim == 1 else got, wanted.shape, f"{what}'s batch")
            require(close(wanted, got), f"{what}'s batch disagrees with its single form.")


def check_learning_distance(distance: LearningDistance, *, draws: int = 600) -> None:
    """Check a learning distance on so many `draws` of 2 parameters and 6 summaries.

    One summary is constant and one is mostly tied, as the counts in sparse bins are.
    """
    require_methods(distance, "learn")
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (draws, 2))
    signals = np.column_stack([points, 1000 * points.sum(axis=1), points[:, 0] ** 2])
    noisy = signals + 0.1 * signals.std(axis=0) * rng.standard_normal(signals.shape)
    summaries = np.column_stack([noisy, np.zeros(draws), rng.poisson(0.1, draws)])
    what = "The learned map"

    def learned(subject: LearningDistance, rng: Generator) -> Callable[[Array], Array]:
        return subject.learn(points.copy(), summaries.copy(), summaries[0].copy(), rng)

    def features(function: Callable[[Array], Array], rows: Array = summaries) -> Array:
        result = numbers(function(rows.copy()), what)
        require(
            result.ndim == 2 and len(result) == len(rows) and result.size,
            f"{what} returned shape {result.shape} for {len(rows)} rows, not (rows, features).",
        )
        return result

    check_repeatable(distance, lambda d, rng: features(learned(d, rng)), "learn", seeds=1)
    function = learned(distance, rng)
    check_repeatable(function, lambda f, _: features(f), what, seeds=1)
    mapped = features(pickled(function, what))
    require(
        np.isfinite(mapped).all(),
        f"{what} gives features that are not finite. Allow for summaries that have no spread.",
    )
    require(np.ptp(mapped, axis=0).any(), f"{what} gives the same features for all summaries.")
    require(
        close(mapped[:5], np.vstack([features(function, row[None]) for row in summaries[:5]])),
        f"{what} depends on which other rows it is given. Fit everything in learn.",
    )
