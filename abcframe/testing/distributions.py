"""The contracts of priors and kernels."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.protocols import Array, Kernel
from abcframe.testing.contract import (
    check_random,
    check_repeatable,
    close,
    numbers,
    pickled,
    require,
    require_methods,
    same,
    shaped,
)
from abcframe.testing.density import check_density

_DOMAINS = ("real", "log", "integer", "category")
_PARTICLES = 40


def check_prior(prior: Any, names: str | Sequence[str] = "x", *, draws: int = 20_000) -> None:
    """Check a prior over the parameters `names`: shapes, support, bounds, seeding and density."""
    names = (names,) if isinstance(names, str) else tuple(names)
    over = partial(_over, names=names)
    pickled(prior, "The prior")
    joint, d = over(prior), len(names)
    require_methods(joint, "sample", "logpdf")
    domain = getattr(joint, "domain", None) or "real"
    require(domain in _DOMAINS, f"The prior's domain is {domain!r}, not one of {_DOMAINS}.")

    def sample(n: int, rng: Generator, subject: Any = joint) -> Array:
        drawn = numbers(subject.sample(n, rng), "The prior's sample")
        shape = (n,) if d == 1 and drawn.ndim < 2 else (n, d)
        return shaped(drawn, shape, f"The prior's sample({n})").reshape(n, d)

    def logpdf(points: Array) -> Array:
        with np.errstate(all="ignore"):
            levels = joint.logpdf(points[:, 0].copy() if d == 1 else points.copy())
        return shaped(levels, (len(points),), "The prior's logpdf")

    check_repeatable(prior, lambda p, rng: sample(20, rng, over(p)), "The prior's sample", seeds=2)
    points = _checked_draws(sample, logpdf, draws, "The prior")
    _check_support(joint, domain, points, logpdf)
    if domain == "log":
        check_density(np.log(points), partial(_of_logs, logpdf), False, "The prior")
    else:
        check_density(points, logpdf, domain != "real", "The prior")


def _over(prior: Any, names: tuple[str, ...]) -> Any:
    return prior.over(names) if hasattr(prior, "over") and not isinstance(prior, type) else prior


def _of_logs(logpdf: Callable[[Array], Array], logs: Array) -> Array:
    with np.errstate(over="ignore"):
        levels: Array = logpdf(np.exp(logs)) + logs.sum(axis=1)
    return levels


def _check_support(
    prior: Any, domain: str, points: Array, logpdf: Callable[[Array], Array]
) -> None:
    d = points.shape[1]
    if domain == "log":
        require((points > 0).all(), "The prior's domain is 'log', but not every draw is positive.")
    elif domain != "real":
        require(same(points, np.rint(points)), f"Draws in the domain {domain!r} must be whole.")
    if domain == "category":
        require(
            points.min() >= 0 and points.max() < len(getattr(prior, "values", ())),
            "Draws in the domain 'category' must be positions in the prior's `values`.",
        )
    declared = getattr(prior, "bounds", None)
    bounds = numbers((-np.inf, np.inf) if declared is None else declared, "bounds")
    require(bounds.shape in ((2,), (1, 2), (d, 2)), "bounds must be (low, high), or one each.")
    for column, (low, high) in enumerate(np.broadcast_to(bounds, (d, 2))):
        values = points[:, column]
        require(
            low <= values.min() and values.max() <= high,
            f"The prior drew {values.min():g} to {values.max():g}, beyond its bounds "
            f"({low:g}, {high:g}).",
        )
        span = np.ptp(values) or 1.0
        gaps = span * np.array([1e-3, 1.0]) if domain in ("real", "log") else np.array([1.0, 9.0])
        for beyond in np.concatenate([low - gaps, high + gaps]):
            outside = points[:10].copy()
            outside[:, column] = beyond
            require(
                np.isinf(beyond) or (logpdf(outside) == -np.inf).all(),
                f"The prior's logpdf is not -inf at {beyond:g}, outside its bounds.",
            )


def check_kernel(
    kernel: Kernel, *, dimensions: Sequence[int] = (1, 3), draws: int = 20_000
) -> None:
    """Check a kernel on unevenly weighted populations: shapes, seeding and density."""
    require_methods(kernel, "fit")
    for d in dimensions:
        points, weights, within = _population(d)
        what = f"The kernel's proposal in {d} dimension{'s' * (d > 1)}"
        propose = partial(_proposed, population=(points, weights, within), what=what)
        check_repeatable(kernel, propose, what, seeds=2)
        for marked, size in (np.zeros_like(within), 100), (within, draws):
            given = (points.copy(), weights.copy(), marked.copy())
            proposal = kernel.fit(*given)
            sample = partial(_sample, proposal, d=d, what=what)
            logpdf = partial(_logpdf, proposal, what=what)
            case = what if marked.any() else f"{what}, with no particle `within`,"
            drawn = _checked_draws(sample, logpdf, size, case)
            require(
                same(list(given), [points, weights, marked]),
                "The kernel changed the population that it was given. Work on a copy.",
            )
        check_density(drawn, logpdf, False, what)


def _population(d: int) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Correlated columns of unlike sizes, in two clumps that differ in spread and weight."""
    rng = np.random.default_rng(d)
    heavy = np.arange(_PARTICLES) % 4 == 0
    points = rng.standard_normal((_PARTICLES, d)) + rng.standard_normal((_PARTICLES, 1))
    points[heavy] = 4 + 0.3 * points[heavy]
    weights = rng.uniform(0.5, 1.5, _PARTICLES) * np.where(heavy, 6, 1)
    return points * np.geomspace(20, 0.05, d), weights / weights.sum(), rng.random(_PARTICLES) < 0.7


def _proposed(kernel: Kernel, rng: Generator, population: tuple[Any, ...], what: str) -> Array:
    proposal = kernel.fit(*(array.copy() for array in population))
    require_methods(proposal, "sample", "logpdf")
    return _sample(proposal, 20, rng, population[0].shape[1], what)


def _sample(proposal: Any, n: int, rng: Generator, d: int, what: str) -> Array:
    return shaped(proposal.sample(n, rng), (n, d), f"{what}: sample({n})")


def _logpdf(proposal: Any, points: Array, what: str) -> Array:
    return shaped(proposal.logpdf(points.copy()), (len(points),), f"{what}: logpdf")


def _checked_draws(
    sample: Callable[[int, Generator], Array], logpdf: Callable[[Array], Array], n: int, what: str
) -> Array:
    """`n` draws, shape (n, d), which are finite and have a density."""
    rng = np.random.default_rng(1)
    sample(1, rng)
    points = sample(n, rng)
    require(np.isfinite(points).all(), f"{what} drew values that are not finite.")
    check_random(partial(sample, 20), what)
    levels = logpdf(points)
    # A draw may round onto a bound where the density has a pole. The sampler drops it.
    stray = ~np.isfinite(levels)
    require(
        stray.mean() <= 1e-3,
        f"{what} drew {points[stray.argmax()]}, where its logpdf is {levels[stray.argmax()]}.",
    )
    points, levels = points[~stray], levels[~stray]
    alone = np.concatenate([logpdf(point[None]) for point in points[:5]])
    require(
        close(np.append(levels[:5], 1.0), np.append(alone, 1.0)),
        f"{what} has a logpdf that depends on which other points it is asked for.",
    )
    return points
