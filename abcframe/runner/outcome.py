"""What a finished run must store because reading its folder runs no user code."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.analysis.smooth import smoothed
from abcframe.model.choice.alternatives import ModelSpace, Placement
from abcframe.model.parameters.coordinates import FreePrior
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Posterior
from abcframe.runner.choice.models import side_by_side
from abcframe.runner.study import Study

_MOST_DRAWS, _FEWEST_DRAWS = 50_000, 10_000
_NUMBERS = 1_000_000


@dataclass(frozen=True)
class Completed:
    result: Posterior
    derived: dict[str, NDArray[Any]]
    """The derived columns of its particles."""
    draws: Array | None
    """Smoothed draws with their derived columns, if a reader could not make them."""


def completed(study: Study, result: Posterior) -> Completed:
    if isinstance(space := study.parameters.space, ModelSpace):
        return _of_models(study, space, result)
    derive = study.parameters.derived
    derived = derive(result.points)
    warnings, sound = [*result.warnings], []
    for parameter in derive.parameters:
        undefined = ~np.isfinite(derived[parameter.name])
        sound.append(not undefined.any())
        if undefined.any():
            error = derive.errors.get(parameter.vector or parameter.name)
            warnings.append(
                f"The derived {parameter.name} is not finite for {undefined.sum():,} of "
                f"{len(undefined):,} particles{f' ({error})' if error else ''}, so only "
                "posterior.csv has it. Change [derived], and resume the run."
            )
    draws = (
        _draws(study, result, sound)
        if study.parameters.stores_draws and result.points.size
        else None
    )
    return Completed(replace(result, warnings=warnings), derived, draws)


def _of_models(study: Study, space: ModelSpace, result: Posterior) -> Completed:
    derived, warnings, parts, tables = study.parameters.derived.parameters, [], [], []
    for model, rows, points in space.split(result.points):
        own, weights = study.models[model.name], result.weights[rows]
        done = completed(own, Posterior(points, weights / weights.sum()))
        warnings += [f"Model {model.name}: {text}" for text in done.result.warnings]
        parts.append((rows, done.derived))
        if done.draws is not None:
            columns = [*model.parameters, *own.parameters.derived.parameters]
            tables.append(
                Placement(model.number, columns, [*model.columns, *derived]).embedded(done.draws)
            )
    return Completed(
        replace(result, warnings=[*result.warnings, *warnings]),
        side_by_side(derived, len(result.points), parts),
        np.concatenate(tables) if tables else None,
    )


def _draws(study: Study, result: Posterior, sound: list[bool]) -> Array:
    """Smoothed in free coordinates, and only where the prior has any density."""
    prior, derive = FreePrior(study.parameters.space, centred=True), study.parameters.derived
    count = int(np.clip(_NUMBERS // len(prior.names), _FEWEST_DRAWS, _MOST_DRAWS))
    free = smoothed(
        prior.coordinates(result.points),
        result.weights,
        prior.parameters,
        (),
        count if len(derive.formulas) == len(derive.rules) else _FEWEST_DRAWS,
        stream(study.seed, Purpose.ANALYSE),
        lambda trial: prior.logpdf(trial) > -np.inf,
    )
    points = prior.points(free)
    table = np.column_stack([points, *derive(points).values()])
    kept: Array = table[np.isfinite(table[:, points.shape[1] :][:, sound]).all(axis=1)]
    return kept
