"""From `[parameters]`, `[priors]` and `constraints` to a space and the fixed values."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from abcframe.component import Component, validated
from abcframe.config import Fitted, RunConfig
from abcframe.errors import InputError, suggest
from abcframe.model.constraints import Constraint
from abcframe.model.space import Space
from abcframe.model.streams import Purpose, stream
from abcframe.model.traits import SimulatorTraits
from abcframe.protocols import Array, Prior, Simulator
from abcframe.registry import installed

_PROBE_DRAWS = 10_000
_NEGLIGIBLE_SHARE = 0.002


@dataclass(frozen=True)
class Parameters:
    """The fitted and the fixed parameters of a study."""

    space: Space
    fixed: dict[str, Any]
    """With the simulator's defaults."""
    tables: dict[str, Fitted]
    own_priors: dict[str, Component]
    """By the name of the parameter."""
    joint_priors: dict[str, Component]
    """By the name of the table under `[priors]`."""


def lay_out(config: RunConfig, simulator: Simulator) -> Parameters:
    """Build the priors, and check all parameters against what the simulator takes."""
    if "constraints" in config.parameters:
        raise InputError("[parameters] constraints: move this line above the first [table].")
    check_names(config.parameters, simulator, "[parameters]")
    tables = {
        name: validated(Fitted, value, config._folder, f"[parameters] {name}")
        for name, value in config.parameters.items()
        if isinstance(value, Mapping)
    }
    fixed = {name: value for name, value in config.parameters.items() if name not in tables}
    fixed = with_defaults(fixed, tables, simulator)
    _check_fitted_names(tables)

    registry, folder = installed(), config._folder
    own, joint, priors = {}, {}, {}
    for key, table in config.priors.items():
        place = f"[priors.{key}]"
        joint[key] = registry.build("prior", table.name, table.options, folder, place)
        names = tuple(name for name, fitted in tables.items() if fitted.prior == key)
        if not names:
            raise InputError(f'{place}: no parameter uses it. Give some prior = "{key}".')
        priors[names] = _over(joint[key], names, place)
    for name, fitted in tables.items():
        place = f"[parameters] {name}"
        if fitted.prior not in joint:
            keys = Fitted.model_fields
            own[name] = registry.build("prior", fitted.prior, fitted.options, folder, place, keys)
            priors[(name,)] = _over(own[name], (name,), place)
        elif fitted.options:
            raise InputError(
                f"{place}: move {', '.join(fitted.options)} to [priors.{fitted.prior}]."
            )

    # In the parameters' order, so that the order of the [priors] tables does not matter.
    ordered = dict(sorted(priors.items(), key=lambda item: list(tables).index(item[0][0])))
    constraints = tuple(Constraint(text, tables, fixed) for text in config.constraints)
    space = Space(tuple(tables), ordered, constraints)
    check_values(fixed, simulator, "[parameters]")
    probe(space, simulator)
    return Parameters(space, fixed, tables, own, joint)


def _over(prior: Any, names: tuple[str, ...], place: str) -> Prior:
    if not hasattr(prior, "over") and len(names) > 1:
        raise InputError(f"{place}: this prior is for one parameter, not for {', '.join(names)}.")
    try:
        result: Prior = prior.over(names) if hasattr(prior, "over") else prior
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
    return result


def _check_fitted_names(names: Iterable[str]) -> None:
    if not names:
        raise InputError(
            '[parameters]: nothing is fitted. Give one a table: { prior = "uniform", low = 0, '
            "high = 1 }."
        )
    for name in names:
        if name == "weight":
            raise InputError("[parameters] weight: posterior.csv has such a column. Rename it.")
        if not name.strip() or re.search(r"[\x00-\x1f\x7f]", name):
            raise InputError(f"[parameters] {name!r}: a name needs visible characters only.")


def check_names(names: Iterable[str], simulator: Simulator, place: str) -> None:
    """Refuse names that a simulator which lists its parameters does not take."""
    taken = SimulatorTraits.of(simulator).parameters
    for name in names if taken is not None else ():
        if name not in (taken or ()):
            hint = suggest(name, taken or ())
            raise InputError(f"{place} {name}: the simulator takes no such parameter. {hint}")


def with_defaults(
    fixed: Mapping[str, Any], fitted: Iterable[str], simulator: Simulator
) -> dict[str, Any]:
    """`fixed`, and the simulator's default for each parameter that is neither fitted nor fixed."""
    taken = SimulatorTraits.of(simulator).parameters or {}
    defaults = {name: value for name, value in taken.items() if name not in {*fixed, *fitted}}
    if lacking := [name for name, value in defaults.items() if value is None]:
        raise InputError(
            f"[parameters]: the simulator needs {', '.join(lacking)}. Add a prior or a value."
        )
    return {**fixed, **defaults}


def check_values(values: Mapping[str, Any], simulator: Simulator, place: str) -> None:
    """Refuse values outside the simulator's limits."""
    for name, (low, high) in SimulatorTraits.of(simulator).limits.items():
        value = values.get(name, low)
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not number or not low <= value <= high:
            raise InputError(
                f"{place} {name}: the simulator takes a number from {low:g} to {high:g}, "
                f"not {value!r}."
            )


def probe(space: Space, simulator: Simulator) -> None:
    """Refuse a prior that cannot be sampled, or visibly reaches beyond the simulator's limits."""
    with np.errstate(all="ignore"):
        points = space.unconstrained(_PROBE_DRAWS, stream(0, Purpose.ANALYSE))
    _check_poles(space, points)
    points = points[space.logpdf(points) > -np.inf]
    if not len(points):
        raise InputError(
            f"[parameters]: none of {_PROBE_DRAWS:,} draws from the priors met the constraints "
            "and had a finite density. Loosen the constraints, or narrow the priors to fit them."
        )
    limits = SimulatorTraits.of(simulator).limits
    for parameter, column in zip(space.parameters, points.T, strict=True):
        if parameter.name in limits:
            low, high = limits[parameter.name]
            values = parameter.decode(column)
            if values.dtype.kind not in "if" or values.min() < low or values.max() > high:
                raise InputError(
                    f"[parameters] {parameter.name}: the simulator takes numbers from {low:g} to "
                    f"{high:g}, and the prior reaches beyond. Set its low and high within them."
                )


def _check_poles(space: Space, points: Array) -> None:
    """Draws that round onto a bound with no finite density are dropped, which alters the prior."""
    for names, prior in space.priors.items():
        alone = Space(names, {names: prior})
        own = points[:, [space.names.index(name) for name in names]]
        for parameter, column in zip(alone.parameters, own.T, strict=True):
            on_bound = np.isin(column, parameter.bounds)
            if parameter.discrete or not on_bound.any():
                continue
            lost = column[on_bound][alone.logpdf(own[on_bound]) == -np.inf]
            if len(lost) > _NEGLIGIBLE_SHARE * len(points):
                raise InputError(
                    f"[parameters] {parameter.name}: {len(lost) / len(points):.1%} of the prior's "
                    f"draws round to {lost[0]:g}, where it has no finite density, and would be "
                    'lost. Use a less extreme shape, or "loguniform" for a vague scale.'
                )
