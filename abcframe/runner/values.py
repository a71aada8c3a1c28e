"""Parameter values that the user states: true ones, or those to simulate at."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abcframe.errors import InputError, suggest
from abcframe.model.forward import Forward
from abcframe.model.parameters.building import check_names, check_values
from abcframe.model.parameters.vectors import scattered
from abcframe.model.traits import SimulatorTraits
from abcframe.protocols import Parameter

Reader = Callable[[Mapping[str, Any], Forward, str], dict[str, Any]]


def checked(values: Mapping[str, Any], forward: Forward, place: str) -> dict[str, Any]:
    """The `values` that stand at `place`, by column."""
    fitted = {parameter.name: parameter for parameter in forward.parameters}
    values = scattered(values, forward.vectors, place)
    for name, value in values.items():
        whole = (name in fitted and fitted[name].vector) or name
        check_names([whole], forward.simulator, place)
        check_values({whole: value}, forward.simulator, place)
        if name not in fitted:
            if name not in forward.fixed:
                hint = suggest(name, [*fitted, *forward.fixed])
                raise InputError(f"{place} {name}: [parameters] has no such name. {hint}")
        elif fitted[name].domain == "category":
            if value not in fitted[name].values:
                raise InputError(f"{place} {name}: give one of {list(fitted[name].values)}.")
        elif type(value) not in (int, float) or not np.isfinite(value):
            raise InputError(f"{place} {name}: give a finite number, not {value!r}.")
    return values


def with_every_fitted(values: Mapping[str, Any], forward: Forward, place: str) -> dict[str, Any]:
    """As `checked`, and with the simulator's default for any fitted parameter that is left out."""
    given = checked(values, forward, place)
    declared = SimulatorTraits.of(forward.simulator).parameters or {}
    defaults = scattered(declared, forward.vectors, place)
    filled: dict[str, Any] = {p.name: defaults.get(p.name) for p in forward.parameters} | given
    if lacking := [name for name, value in filled.items() if value is None]:
        raise InputError(f"{place}: no value for {', '.join(lacking)}. Give one for each.")
    return filled | {p.name: float(filled[p.name]) for p in forward.parameters if not p.discrete}


def outside_priors(values: Mapping[str, Any], parameters: Sequence[Parameter]) -> list[str]:
    """A sentence for each of the true `values` that no fit can find."""
    return [
        f"The true {p.name} = {values[p.name]} lies outside its prior, so no fit can find it."
        for p in parameters
        if p.name in values and not p.values and not p.bounds[0] <= values[p.name] <= p.bounds[1]
    ]
