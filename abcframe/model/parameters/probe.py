"""Refuses a prior whose own draws show it to be unsound."""

from collections.abc import Sequence

import numpy as np

from abcframe.errors import InputError, spelt_out
from abcframe.model.parameters.space import Space, decoded
from abcframe.model.parameters.vectors import stem
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import PriorTraits, SimulatorTraits
from abcframe.protocols import Array, Prior, Simulator

PROBE_DRAWS = 10_000
_NEGLIGIBLE_SHARE = 0.002
_BEYOND = np.linspace(0.5, 3, 100)
"""Distances from the outermost draw, in units of the span of all draws."""


def probe(space: Space, simulator: Simulator) -> None:
    """Refuse a prior that cannot be sampled, or visibly reaches beyond the simulator's limits."""
    with np.errstate(all="ignore"):
        points = space.unconstrained(PROBE_DRAWS, stream(0, Purpose.ANALYSE))
        for names, prior in space.priors.items():
            alone, own = Space(names, {names: prior}), points[:, space.positions(names)]
            _check_poles(alone, own)
            if not PriorTraits.of(prior).fills_bounds:
                _check_numbers(alone, prior, own)
                _check_tails(alone, own)
        _check_defined(space, points)
    points = points[space.logpdf(points) > -np.inf]
    if not len(points):
        raise InputError(
            f"[parameters]: none of {PROBE_DRAWS:,} draws from the priors met the constraints "
            "and had a finite density. Loosen the constraints, or narrow the priors to fit them."
        )
    limits = SimulatorTraits.of(simulator).limits
    for parameter, column in zip(space.parameters, points.T, strict=True):
        if (name := parameter.vector or parameter.name) in limits:
            low, high = limits[name]
            values = parameter.decode(column)
            if values.dtype.kind not in "if" or values.min() < low or values.max() > high:
                raise InputError(
                    f"[parameters] {name}: the simulator takes numbers from {low:g} to "
                    f"{high:g}, and the prior reaches beyond. Set its low and high within them."
                )


def _check_poles(alone: Space, points: Array) -> None:
    """Draws that round onto a bound with no finite density are dropped, which alters the prior."""
    for parameter, column in zip(alone.parameters, points.T, strict=True):
        on_bound = np.isin(column, parameter.bounds)
        if parameter.discrete or not on_bound.any():
            continue
        lost = column[on_bound][alone.logpdf(points[on_bound]) == -np.inf]
        if len(lost) > _NEGLIGIBLE_SHARE * len(points):
            raise InputError(
                f"[parameters] {parameter.name}: {len(lost) / len(points):.1%} of the prior's "
                f"draws round to {lost[0]:g}, where it has no finite density, and would be "
                'lost. Use a less extreme shape, or "loguniform" for a vague scale.'
            )


def _check_numbers(alone: Space, prior: Prior, points: Array) -> None:
    """NaN may stand for "outside the support", but not where the prior itself draws."""
    low, high = np.transpose([parameter.bounds for parameter in alone.parameters])
    within = np.all((points > low) & (points < high), axis=1) | np.isnan(points).any(axis=1)
    if (faulty := within & np.isnan(alone.density(alone.names, prior, points))).any():
        at = spelt_out(dict(zip(alone.names, points[faulty][0].tolist(), strict=True)))
        raise InputError(
            f"The prior of {', '.join(alone.names)}: logpdf returned NaN for {faulty.sum():,} of "
            f"{len(points):,} of its own draws, as at {at}. Return a number, or -inf outside "
            "the support."
        )


def _check_tails(alone: Space, points: Array) -> None:
    """A density that repeats, or never falls, would let the particles wander off for ever."""
    density = alone.logpdf(points)
    points, density = points[density > -np.inf], density[density > -np.inf]
    if len(points) < PROBE_DRAWS / 10 or alone.simplices:
        return
    usual = np.median(density)
    for i, (parameter, column) in enumerate(zip(alone.parameters, points.T, strict=True)):
        for edge, side in (column.min(), -1), (column.max(), 1):
            far = points[: len(_BEYOND)].copy()
            far[:, i] = edge + side * np.ptp(column) * _BEYOND
            far = far[(far[:, i] > parameter.bounds[0]) & (far[:, i] < parameter.bounds[1])]
            if parameter.discrete or not len(far):
                continue
            if (likely := alone.logpdf(far) >= usual).sum() > len(_BEYOND) / 10:
                raise InputError(
                    f"The prior of {parameter.name}: logpdf is as high at {far[likely][0, i]:.3g} "
                    f"as among its draws, which run from {column.min():.3g} to {column.max():.3g}. "
                    "Return -inf outside the support, or give it an attribute bounds = (low, high)."
                )


def _check_defined(space: Space, points: Array) -> None:
    """Options that are not valid would cut the prior of what they depend on, without a word."""
    columns = decoded(space.parameters, points)
    allowed = np.ones(len(points), bool)
    undrawn = {stem(name) for prior in space.conditionals for name in prior.names}
    for prior in space.conditionals:
        for constraint in space.constraints:
            if undrawn.isdisjoint(constraint.names):
                allowed &= constraint(columns)
        undrawn -= set(map(stem, prior.names))
        own = points[:, space.positions(prior.names)]
        if (faulty := allowed & ~np.isfinite(space.given(prior, points).logpdf(own))).any():
            row = {name: column[faulty][:1] for name, column in columns.items()}
            at = {key: _plain(option.numbers(row).ravel()) for key, option in prior.options.items()}
            raise InputError(
                f"[parameters] {stem(prior.names[0])}: its prior is not defined for "
                f"{faulty.sum():,} of {len(points):,} draws of its options, as at {spelt_out(at)}. "
                "Bound the priors of what they depend on, or add a constraint."
            )


def _plain(values: Array) -> float | Sequence[float]:
    rounded = [float(f"{value:.4g}") for value in values]
    return rounded[0] if len(rounded) == 1 else rounded
