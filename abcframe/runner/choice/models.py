"""From `[models]` to a config for each model, and from their components to those of the choice."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.config import RunConfig
from abcframe.errors import InputError, suggest
from abcframe.model.choice.alternatives import MODEL, ModelSpace, merged
from abcframe.model.parameters.building import Parameters
from abcframe.model.parameters.derived import Derived
from abcframe.protocols import Array, Parameter


@contextmanager
def within(name: str) -> Iterator[None]:
    """Say which model an error is about."""
    try:
        yield
    except InputError as error:
        text = re.sub(r"^\[(simulator|parameters|derived)\]", r"\1", str(error))
        error.args = (f"[models.{name}] {text}",)
        raise


def own_config(config: RunConfig, name: str) -> RunConfig:
    """That of a run of this model alone. It has true values only if they are this model's."""
    table = config.models[name]
    # What all share comes first, as in the filled-in run file.
    first = {key: config.parameters[key] for key in shared(config) if key in config.parameters}
    parameters = first | config.parameters | table.parameters
    derived = config.derived | table.derived
    if MODEL in parameters or MODEL in derived:
        raise InputError(f"{MODEL}: posterior.csv names the model in such a column. Rename it.")
    used = {value.get("prior") for value in parameters.values() if isinstance(value, Mapping)}
    observed, truth = config.observed, None
    if (given := observed.simulate or observed.truth or {}).get(MODEL) == name:
        truth = {key: value for key, value in given.items() if key != MODEL}
    key = "simulate" if truth is not None and observed.simulate else "truth"
    own = config.model_copy(
        update={
            "models": {},
            "simulator": table.simulator or config.simulator,
            "parameters": parameters,
            "priors": {key: prior for key, prior in config.priors.items() if key in used},
            "constraints": config.constraints + table.constraints,
            "derived": derived,
            "observed": observed.model_copy(update={"simulate": None, key: truth}),
        }
    )
    return own.with_context(model=name)


def named_model(values: Mapping[str, Any], config: RunConfig, place: str) -> str:
    """The model that `values` name."""
    if (name := values.get(MODEL)) is None:
        raise InputError(
            f'{place}: say which model, as in {MODEL} = "{next(iter(config.models))}".'
        )
    if not isinstance(name, str) or name not in config.models:
        hint = suggest(str(name), config.models)
        raise InputError(f"{place} {MODEL}: [models] has no {name!r}. {hint}")
    return name


@dataclass
class _AllDerived(Derived):
    space: ModelSpace = field(kw_only=True)
    own: list[Derived] = field(kw_only=True)

    def __call__(self, points: Array, functions: bool = True) -> dict[str, NDArray[Any]]:
        parts = [
            (rows, self.own[m.number](own, functions)) for m, rows, own in self.space.split(points)
        ]
        return side_by_side(self.parameters, len(points), parts)


def side_by_side(
    parameters: list[Parameter], n: int, parts: list[tuple[Any, dict[str, NDArray[Any]]]]
) -> dict[str, NDArray[Any]]:
    """Columns of `n` cells, from the rows and columns of each model. Other cells are empty."""
    columns = {parameter.name: np.full(n, "", dtype=object) for parameter in parameters}
    for rows, own in parts:
        for name, values in own.items():
            columns[name][rows] = values
    return columns


@dataclass(frozen=True)
class _AllParameters(Parameters):
    own: Mapping[str, Parameters]

    @property
    def stores_draws(self) -> bool:
        return False  # each model says so for itself

    def latex(self, parameter: Parameter) -> str | None:
        return next(filter(None, (own.latex(parameter) for own in self.own.values())), None)

    def cautions(self) -> list[str]:
        return []


def joined(config: RunConfig, own: Mapping[str, Parameters]) -> Parameters:
    """The parameters of all models, from each one's `own`."""
    if unused := config.priors.keys() - {key for each in own.values() for key in each.joint_priors}:
        key = min(unused)
        raise InputError(f'[priors.{key}]: no parameter uses it. Give some prior = "{key}".')
    weights = [table.weight for table in config.models.values()]
    space = ModelSpace.of({name: each.space for name, each in own.items()}, weights)
    columns = merged({name: each.derived.parameters for name, each in own.items()})
    if twice := [column.name for column in columns if column.name in space.names]:
        raise InputError(
            f"[models]: {twice[0]} is fitted in one model and derived in another, and "
            "posterior.csv has one column for both. Give the derived one another name."
        )
    rules = [each.derived for each in own.values()]
    derived = _AllDerived(space.parameters, {}, columns, space=space, own=rules)
    return _AllParameters(space, {}, {}, {}, {}, derived, own)


def shared(config: RunConfig) -> list[str]:
    """The fitted parameters and derived quantities that mean the same in every model."""
    fitted = [name for name, value in config.parameters.items() if isinstance(value, Mapping)]
    own = {name for table in config.models.values() for name in (*table.parameters, *table.derived)}
    return [name for name in (*fitted, *config.derived) if name not in own]
