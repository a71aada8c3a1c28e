"""Reasons to doubt a posterior, found without further simulations."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc, softmax

from abcframe import Array, Generation, Simulations
from abcframe_neural.columns import Columns, Standard
from abcframe_neural.likelihood import Observed

_MORE = "Raise [stop] simulations and resume the run."
_NEAR = 1000


def unlike(
    likelihood: Observed, observed: Array, simulations: Simulations, names: Sequence[str]
) -> Iterator[str]:
    """Whether the observed data stand out among the simulations at the likeliest parameters."""
    usable = simulations[np.isfinite(simulations.summaries).all(axis=1)][-10 * _NEAR :]
    near = usable[np.argsort(-likelihood(usable.points))[: min(max(len(usable) // 3, 300), _NEAR)]]
    data = np.vstack([near.summaries, observed.ravel()])
    model = likelihood.likelihood
    columns = Columns.fit(model.inputs(near.points), near.summaries)
    values = columns(data)
    # Constant columns have no scale, and the other tests do not see them.
    constant = np.ptp(near.summaries, axis=0) == 0
    slack = np.where(data[0] == np.rint(data[0]), 3, 1e-3 * np.abs(data[0]))
    odd = bool((constant & (np.abs(data[-1] - data[0]) > slack)).any())
    steps = np.abs(columns(data[-1:] + columns.steps) - values[-1])[0]
    low, high = values[:-1].min(axis=0), values[:-1].max(axis=0)
    beyond = np.maximum(low - values[-1], values[-1] - high) - 2 * steps
    odd = odd or bool((beyond > (high - low) * (0.3 + 30 / len(near))).any())
    odd = odd or _isolated(values)
    if not odd and model.compression and model.compression.structure != "vector":
        features = model.compression.features(data)
        odd = _isolated(Standard.fit(features)(features))
    if odd:
        yield (
            f"The observed data are unlike any of the {len(near):,} simulations at the likeliest "
            f"parameters, so the posterior is an extrapolation.{_farthest(data, names)} Check the "
            "data's units and columns, the priors' ranges and the model; `abcframe predict` shows "
            "where they differ."
        )


def _farthest(data: Array, names: Sequence[str]) -> str:
    """A sentence on the number of the last row that lies farthest beyond the other rows."""
    low, high, observed = data[:-1].min(axis=0), data[:-1].max(axis=0), data[-1]
    beyond = np.maximum(low - observed, observed - high)
    i = int(np.argmax(beyond / np.maximum(high - low, 1e-3 * np.abs(observed) + 1e-300)))
    if beyond[i] <= 0 or not names:
        return ""
    return f" {names[i]} is {observed[i]:.4g}, where they have {low[i]:.4g} to {high[i]:.4g}."


def _isolated(values: Array) -> bool:
    """Whether the last row is clearly farther from its neighbours than any other row from its."""
    centred = values - values.mean(axis=0)
    left, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    # With many columns, the thin directions are too uncertain to be whitened.
    floor = sizes[len(values) // 4] if len(sizes) > len(values) // 4 else 1e-5 * sizes[0]
    white = left * sizes / (np.maximum(sizes, floor) + 1e-300)
    squares = (white**2).sum(axis=1)
    gaps = np.partition(squares[:, None] + squares - 2 * white @ white.T, 3)[:, 3]
    return bool(gaps[-1] > (1.5 + 100 / len(values)) * gaps[:-1].max() + 1e-12)


def unsettled(
    names: Sequence[str], points: Array, earlier: Generation | None, on_edge: float
) -> Iterator[str]:
    """Whether the last round still changed the posterior, or the share `on_edge` is large."""
    if on_edge > 0.05:
        yield (
            f"The rounds had not settled: {on_edge:.0%} of the posterior lies at the edge of the "
            f"parameters that were simulated. {_MORE}"
        )
    elif earlier is not None:
        levels = [0.16, 0.5, 0.84]
        now = np.quantile(points, levels, axis=0)
        then = np.quantile(
            earlier.points, levels, axis=0, weights=earlier.weights, method="inverted_cdf"
        )
        before, after = then[2] - then[0], now[2] - now[0]
        mean = np.average(earlier.points, axis=0, weights=earlier.weights)
        moved = np.abs(points.mean(axis=0) - mean) > 0.75 * np.maximum(before, after)
        continuous = (points != np.rint(points)).any(axis=0)
        if (changed := continuous & (moved | (after < 0.4 * before))).any():
            yield (
                f"The rounds had not settled: the last one moved or narrowed the posterior of "
                f"{_listed(names, changed)} by much. {_MORE}"
            )


def disagreeing(names: Sequence[str], likelihood: Observed, points: Array) -> Iterator[str]:
    """Whether the networks, each taken alone, put the posterior in different places."""
    points = points[:3000]
    members = likelihood.members(points)
    if len(members) < 2:
        return
    means = softmax(members - likelihood(points), axis=1) @ (points - points.mean(axis=0))
    spread = means.std(axis=0, ddof=1) / (points.std(axis=0) + 1e-300)
    if (apart := (spread > 0.75) & (np.ptp(points, axis=0) > 0)).any():
        yield (
            f"The networks disagree on {_listed(names, apart)}: their posterior means scatter by "
            f"{spread[apart].max():.1f} standard deviations. {_MORE}"
        )


def overconfident(levels: Array) -> Iterator[str]:
    """Whether the 95% credible regions of held-out simulations miss their parameters too often."""
    misses = int((levels > 0.95).sum())
    if misses > 0.1 * len(levels) and bdtrc(misses - 1, len(levels), 0.05) < 1e-3:
        yield (
            f"The posterior may be too narrow: 95% credible regions held the truth for only "
            f"{1 - misses / len(levels):.0%} of {len(levels):,} held-out simulations. {_MORE}"
        )


def repeated(free: Array) -> Iterator[str]:
    """Whether the sampler failed to move its particles apart."""
    if (distinct := len(np.unique(free[:, 0]))) < len(free) / 5:
        yield (
            f"Only {distinct:,} of the {len(free):,} posterior draws are distinct, because the "
            "posterior is very thin or has many parameters. Compare with a run from another seed."
        )


def _listed(names: Sequence[str], chosen: Array) -> str:
    return ", ".join(name for name, flag in zip(names, chosen, strict=True) if flag)
