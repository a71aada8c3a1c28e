"""What the distance can tell of each parameter, from draws of the prior."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.checks.draws import Draws, draw
from abcframe.config import RunConfig
from abcframe.errors import InputError, RunError
from abcframe.protocols import Array, Parameter
from abcframe.runner.run import Observer, working
from abcframe.sampler.harvest import ranking_scores
from abcframe.storage.atomic import write_atomically
from abcframe.storage.formats import csv_bytes, points_csv
from abcframe.storage.lock import locked
from abcframe.storage.record import ParameterRecord

_FEWEST_DRAWS = 20
_MOST_DRAWS = 10_000_000
_NEAREST_SHARE = 0.01


def inspect(
    config: RunConfig, count: int, folder: Path, observer: Observer | None = None
) -> dict[str, Any]:
    """Measure `count` draws from the prior, save them and their figure, and say what they show."""
    from abcframe.analysis.figures.distances import MOST_COMPONENTS, draw_distances

    if not _FEWEST_DRAWS <= count <= _MOST_DRAWS:
        raise InputError(f"--draws {count}: give from {_FEWEST_DRAWS} to {_MOST_DRAWS:,}.")
    observer = observer or Observer()
    # Taking the folder first refuses one that cannot be written before any simulation is spent.
    with working(config) as (study, pool), locked(folder, observer.warn):
        problem, observed = replace(study.problem, adjust=None), study.observe()
        for note in observed.notes:
            observer.note(note)
        observer.note(f"Simulating {count:,} draws from the prior with seed {study.seed}")
        target, space = problem.target(observed.data), problem.space
        draws = draw(problem, target, pool, space.sample, count, study.seed, observer.progress)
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
    truths, tables = study.truths(), study.parameters.tables
    entries = [
        ParameterRecord(**vars(p), latex=tables[p.name].latex, truth=truths.get(p.name))
        for p in space.parameters
    ]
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
        "learned": problem.learner is not None,
        "first_error": next(iter(draws.errors), None),
        "nearest": len(nearest),
        "parameters": {
            entry.name: _narrowing(entry, nearest[:, i], points[:, i])
            for i, entry in enumerate(entries)
        },
        "files": list(map(str, files)),
    }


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
