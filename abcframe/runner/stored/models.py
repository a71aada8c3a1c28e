"""Stored simulations of several models. Each model's rows are taken as drawn from its prior."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.errors import InputError
from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.parameters.space import Space
from abcframe.protocols import Array
from abcframe.runner.choice.models import within
from abcframe.runner.stored import provenance
from abcframe.runner.stored.representative import departures
from abcframe.runner.study import Study
from abcframe.storage.origin import Origin
from abcframe.storage.record import Record


def check_same(study: Study, new: Record, origin: Origin, source: Path) -> None:
    """Refuse simulations in which a model of that name was another."""
    for name, own in study.models.items():
        if name in origin.record.models:
            with within(name):
                provenance.check_same_model(
                    own, new.of_model(name), _of_model(origin, name), source
                )
        elif source.is_dir():
            raise InputError(
                f"[simulations] from: {source} has no model {name}. Leave it out of `from`, or "
                "use tables, which may each hold some of the models."
            )


def picker(
    study: Study, new: Record, origin: Origin, source: Path, notes: list[str]
) -> Callable[[Array], NDArray[np.bool_]]:
    """Which draws are from the study's priors: those of the models whose priors are the same."""
    same = []
    for number, (name, own) in enumerate(study.models.items()):
        if name not in origin.record.models:
            continue
        if provenance.same_prior(own, new.of_model(name), _of_model(origin, name)):
            same.append(number)
        else:
            notes.append(f"{source.name}: its prior for the model {name} is another")
    return lambda points: np.isin(labels_of(points), same)


def tidy(space: ModelSpace, points: Array, source: Path) -> None:
    """Empty the cells of parameters that a row's model lacks, and refuse a gap in any other."""
    for model, rows, own in space.split(points):
        if (gaps := np.isnan(own).any(axis=0)).any():
            name = model.parameters[int(gaps.argmax())].name
            raise InputError(
                f"[simulations] from: {source} has rows of the model {model.name} with no value "
                f"for {name}. Give it a column, filled in for every row of that model."
            )
        points[rows] = model.embedded(own)


def counted(space: ModelSpace, points: Array) -> str:
    counts = np.bincount(labels_of(points), minlength=len(space.models))
    return f" ({', '.join(f'{model.name} {counts[model.number]:,}' for model in space.models)})"


def departures_of_each(prior: Space, points: Array, rng: Generator) -> Iterator[str]:
    assert isinstance(prior, ModelSpace)
    for model, _, own in prior.split(points):
        for text in departures(model.space, own, rng) if model.parameters else ():
            yield f"in the model {model.name}, {text}"


def _of_model(origin: Origin, name: str) -> Origin:
    return origin.model_copy(update={"record": origin.record.of_model(name)})
