"""What the distance can tell of each parameter, from draws of the prior."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.checks.draws import Draws, draw
from abcframe.config import Named, RunConfig
from abcframe.errors import InputError, RunError
from abcframe.protocols import Array, Parameter
from abcframe.runner.building import build
from abcframe.runner.observer import Observer
from abcframe.runner.run import working
from abcframe.runner.settings import parameter_records
from abcframe.sampler.criterion import Criteria, ranking_scores
from abcframe.sampler.method import Pmc
from abcframe.storage.atomic import write_atomically
from abcframe.storage.formats import csv_bytes, points_csv
from abcframe.storage.lock import locked
from abcframe.storage.record import ParameterRecord

_FEWEST_DRAWS = 20
_MOST_DRAWS = 10_000_000
_NEAREST_SHARE = 0.01
_LEARNED = Named(name="learned")


def inspect(
    config: RunConfig, count: int, folder: Path, observer: Observer | None = None
) -> dict[str, Any]:
    """Measure `count` draws from the prior, save them and their figure, and say what they show."""
    from abcframe.analysis.figures.distances import MOST_COMPONENTS, draw_distances

    if not _FEWEST_DRAWS <= count <= _MOST_DRAWS:
        raise InputError(f"--draws {count}: give from {_FEWEST_DRAWS} to {_MOST_DRAWS:,}.")
    if config.models:
        raise InputError(
            "inspect shows the parameters of one model. Give a run file without [models]; "
            "`abcframe calibrate` shows how well the models can be told apart."
        )
    observer = observer or Observer()
    # Taking the folder first refuses one that cannot be written before any simulation is spent.
    with working(config) as (study, pool), locked(folder, observer.warn):
        observed, space = study.observe(), study.inference.space
        for note in observed.notes:
            observer.note(note)
        observer.note(f"Simulating {count:,} draws from the prior with seed {study.seed}")
        # A method with no distance is shown the one that a regression learns.
        distance = study.inference.traits.distance or build(config, "distance", _LEARNED)
        inference = study.tried(observed, pool, observer.progress)[0].inference
        method = Pmc(distance=distance, kernel=None)
        inference = replace(inference, summary=inference.reduction, method=method)
        target = inference.target(observed.data)
        draws = draw(inference, target, pool, None, count, study.seed, observer.progress)
        if method.learner:
            draws = _measured(draws, Criteria(study.seed, method.learner, target.summary.ravel()))
    points, distances = draws.points, draws.distances
    headings = [f"distance_{i}" for i in range(distances.shape[1])]
    files = [folder / name for name in ("distances.png", "distances.csv", "minima.csv")]
    columns = dict(zip(headings, distances.T, strict=True))
    write_atomically(files[1], points_csv(space.parameters, points, columns))
    counts = _counts(draws)
    if not np.isfinite(distances).any():
        raise RunError(
            f"No draw has a finite distance: {counts['infinite']:,} are empty or infinitely far, "
            f"{counts['nan']:,} are NaN and {counts['failed']:,} failed. {files[1]} lists them."
        )
    minima = [binned_minimum(p, points[:, i], distances) for i, p in enumerate(space.parameters)]
    rows: list[list[Any]] = [["parameter", "value", *headings]]
    for parameter, (centres, least) in zip(space.parameters, minima, strict=True):
        labels = parameter.labels(centres)
        rows += [[parameter.name, x, *row] for x, row in zip(labels, least.tolist(), strict=True)]
    write_atomically(files[2], csv_bytes(rows))
    entries = parameter_records(study)
    if len(headings) > MOST_COMPONENTS:
        observer.warn(
            f"The figure shows the first {MOST_COMPONENTS} of {len(headings)} components."
        )
    draw_distances(files[0], entries, points, distances, minima)
    if not len(nearest := _nearest(draws)):
        raise RunError(
            "No draw is finite in every component of the distance, so none is nearer than "
            f"another. {files[0]} shows each component."
        )
    return counts | {
        "draws": count,
        "learned": method.learner is not None,
        "first_error": next(iter(draws.errors), None),
        "nearest": len(nearest),
        "parameters": {
            entry.name: _narrowing(entry, nearest[:, i], points[:, i])
            for i, entry in enumerate(entries)
        },
        "files": list(map(str, files)),
    }


def _measured(draws: Draws, criteria: Criteria) -> Draws:
    """With the distance that generation 0 would learn from these draws."""
    first = slice(criteria.training_size)
    sound = np.isfinite(draws.summaries[first]).all(axis=1)
    training = draws.points[first][sound], draws.summaries[first][sound]
    learned = criteria.learned(0, training) if sound.any() else None
    return replace(draws, distances=learned(draws.summaries)) if learned else draws


def binned_minimum(parameter: Parameter, values: Array, distances: Array) -> tuple[Array, Array]:
    """The median of each bin of `values` (n,), and its least finite `distances`, shape (bins, c).

    Bins hold equally many draws, since the minimum of more draws is lower for that reason alone.
    A discrete parameter with few values has a bin for each.
    """
    order, bins = np.argsort(values, kind="stable"), int(np.sqrt(len(values)))
    starts = np.unique(values[order], return_index=True)[1]
    if parameter.domain != "category" and len(starts) > bins:
        starts = np.arange(bins) * len(values) // bins
    finite = np.where(np.isfinite(distances), distances, np.nan)
    middles = (starts + np.append(starts[1:], len(values))) // 2
    return values[order][middles], np.fmin.reduceat(finite[order], starts)


def _counts(draws: Draws) -> dict[str, Any]:
    unknown = np.isnan(draws.distances).any(axis=1)
    return {
        "infinite": int(np.isinf(draws.distances).any(axis=1).sum()),
        "nan": int(unknown.sum()) - len(draws.errors),
        "failed": len(draws.errors),
    }


def _nearest(draws: Draws) -> Array:
    """The points that generation 0 would rank first."""
    scores = ranking_scores(draws.distances)
    wanted = max(int(_NEAREST_SHARE * len(scores)), _FEWEST_DRAWS // 2)
    kept = min(wanted, int((scores < np.inf).sum()))
    return draws.points[np.argsort(scores, kind="stable")[:kept]]


def _narrowing(entry: ParameterRecord, nearest: Array, prior: Array) -> dict[str, Any]:
    """The central 68% of the nearest draws and of all; for a category, the commonest value."""
    if entry.domain == "category":
        commonest = int(np.bincount(nearest.astype(int)).argmax())
        shares = [float(np.mean(values == commonest)) for values in (nearest, prior)]
        return {"truth": entry.truth, "commonest": entry.values[commonest], "shares": shares}
    ends = [np.quantile(v, [0.16, 0.84], method="inverted_cdf").tolist() for v in (nearest, prior)]
    return {"truth": entry.truth, "nearest": ends[0], "prior": ends[1]}
