"""Several models in one table of points: a column `model`, and one for each name that any uses.

A cell is NaN in the rows of a model that lacks its parameter.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.parameters.space import Space
from abcframe.protocols import Array, Parameter

MODEL = "model"


def merged(models: Mapping[str, Sequence[Parameter]]) -> list[Parameter]:
    """A column for each name, which can hold its values under every model's prior."""
    columns: dict[str, Parameter] = {}
    for model, own in ((model, own) for model, all_own in models.items() for own in all_own):
        old = columns.get(own.name, own)
        if (old.domain == "category") != (own.domain == "category"):
            raise InputError(
                f"[models.{model}] {own.name}: it is a category in one model and a number in "
                "another, and posterior.csv has one column for both. Rename one."
            )
        values = tuple(dict.fromkeys([*old.values, *own.values]))
        bounds = min(old.bounds[0], own.bounds[0]), max(old.bounds[1], own.bounds[1])
        columns[own.name] = replace(
            old,
            domain=own.domain if own.domain == old.domain else "real",
            bounds=(0, len(values) - 1) if values else bounds,
            values=values,
        )
    return list(columns.values())


def labels_of(points: Array) -> NDArray[np.intp]:
    """The number of each row's model."""
    return np.rint(points[:, 0]).astype(np.intp)


@dataclass(frozen=True)
class Placement:
    """Where the `parameters` of model `number` stand among the `columns` of all."""

    number: int
    parameters: Sequence[Parameter]
    columns: Sequence[Parameter]

    @cached_property
    def places(self) -> list[int]:
        names = [column.name for column in self.columns]
        return [names.index(parameter.name) for parameter in self.parameters]

    def rows(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray(labels_of(points) == self.number)

    def own(self, points: Array) -> Array:
        """Its columns of `points` (n, all), which are rows of this model."""
        own = points[:, self.places]
        for i, (parameter, place) in enumerate(zip(self.parameters, self.places, strict=True)):
            own[:, i] = _recoded(own[:, i], self.columns[place].values, parameter.values)
        return own

    def embedded(self, own: Array) -> Array:
        """The inverse of `own`."""
        points = np.full((len(own), len(self.columns)), np.nan)
        points[:, 0] = self.number
        for column, parameter, place in zip(own.T, self.parameters, self.places, strict=True):
            points[:, place] = _recoded(column, parameter.values, self.columns[place].values)
        return points


def _recoded(column: Array, old: Sequence[Any], new: Sequence[Any]) -> Array:
    """Positions among the categories `new`, each at its place within its unit cell; else -1."""
    if old == new:
        return column
    cells = np.clip(np.rint(np.nan_to_num(column, nan=-1)), -1, len(old)).astype(int)
    places = np.array([*(new.index(value) if value in new else -1 for value in old), -1])[cells]
    return np.where(places < 0, -1.0, places + column - cells)


@dataclass(frozen=True)
class Alternative(Placement):
    """One of the models."""

    name: str
    weight: float
    space: Space

    def lacks_simulations(self) -> InputError:
        return InputError(
            f"[models.{self.name}]: there is no simulation from its prior. A stored table needs "
            f"rows with {self.name} in its column {MODEL}; a run needs more [stop] simulations."
        )


@dataclass(frozen=True)
class ModelSpace(Space):
    """The models at equal odds, so that a seldom one gets its simulations too."""

    models: tuple[Alternative, ...] = ()

    @classmethod
    def of(cls, spaces: Mapping[str, Space], weights: Sequence[float]) -> "ModelSpace":
        choice = Parameter(MODEL, "category", (0, len(spaces) - 1), tuple(spaces))
        columns = (choice, *merged({name: space.parameters for name, space in spaces.items()}))
        models = tuple(
            Alternative(number, space.parameters, columns, name, weights[number], space)
            for number, (name, space) in enumerate(spaces.items())
        )
        return cls(tuple(column.name for column in columns), {}, models=models)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(self.models[0].columns)

    @property
    def odds(self) -> Array:
        """The prior probabilities that the user stated."""
        weights: Array = np.array([model.weight for model in self.models])
        return weights / float(weights.sum())

    def split(self, points: Array) -> Iterator[tuple[Alternative, NDArray[np.bool_], Array]]:
        """Each model that has rows in `points`, those rows, and its own columns of them."""
        for model in self.models:
            if (rows := model.rows(points)).any():
                yield model, rows, model.own(points[rows])

    def unconstrained(self, n: int, rng: Generator) -> Array:
        """These do meet the constraints, which must not change the odds."""
        points = np.empty((n, len(self.names)))
        points[:, 0] = rng.integers(len(self.models), size=n)
        for model in self.models:
            rows = model.rows(points)
            points[rows] = model.embedded(model.space.sample(int(rows.sum()), rng))
        return points

    def logpdf(self, points: Array) -> Array:
        """Each model's is known only up to a constant of its own."""
        total = np.full(len(points), -np.inf)
        for model, rows, own in self.split(points):
            total[rows] = model.space.logpdf(own)
        return total
