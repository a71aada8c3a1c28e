"""Whether the model fits: simulations from the posterior, against the observed data."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe.analysis.curves import condensed, curve_discrepancies, has_order
from abcframe.analysis.discrepancy import Discrepancy, overall_p, verdict, worst
from abcframe.analysis.result import Run
from abcframe.analysis.samples import MOST_COLUMNS, Bins, SampleSketch
from abcframe.analysis.smooth import resampled
from abcframe.checks.draws import Draws, draw
from abcframe.config import overridden
from abcframe.errors import InputError, RunError
from abcframe.model.forward import Model
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Pool
from abcframe.runner import settings
from abcframe.runner.inference import Target
from abcframe.runner.observer import Observer
from abcframe.runner.run import working
from abcframe.runner.study import Study
from abcframe.storage.atomic import write_atomically
from abcframe.storage.folder import RUN_FILE
from abcframe.storage.lock import locked
from abcframe.storage.runfile import read_config

_FEWEST_DRAWS = 200
_MOST_DRAWS = 100_000
_PILOT_SHARE = 0.25
_FEWEST_ROWS_OF_A_SAMPLE = 20


def predict(
    run: Run,
    count: int,
    folder: Path,
    *,
    kind: str | None = None,
    workers: int | None = None,
    seed: int | None = None,
    observer: Observer | None = None,
) -> dict[str, Any]:
    """Simulate `count` data sets from the result of `run`, draw them, and judge the fit.

    A first part of them chooses the bins and, unless it is given, the `kind` of data: "sample"
    or "curve". The rest are compared with the observed data.
    """
    from abcframe.analysis.figures.predictive import draw_curves, draw_histograms

    if not _FEWEST_DRAWS <= count <= _MOST_DRAWS:
        raise InputError(f"--draws {count}: give from {_FEWEST_DRAWS} to {_MOST_DRAWS:,}.")
    observer, observed = observer or Observer(), run.observed.reshape(len(run.observed), -1)
    config = overridden(read_config(run.folder / RUN_FILE), workers=workers, seed=seed)
    first = int(_PILOT_SHARE * count)
    # Taking the folder first refuses one that cannot be written before any simulation is spent.
    with working(config) as (study, pool), locked(folder, observer.warn):
        _check_model(run, study, observer)
        observer.note(f"Simulating {count:,} data sets from the posterior with seed {study.seed}")
        simulate = _Simulations(run, study, pool, observer)
        pilot = _Pilot.of(simulate(partial(_Pilot.sketch, observed.shape), first), observed)
        kind = pilot.kind(kind)
        samples = SampleSketch(pilot.bins)
        sketch = samples if kind == "sample" else partial(_curve, observed.shape)
        sketches = np.vstack([sketch(observed), simulate(sketch, count - first).distances])
    empty = np.isinf(sketches).all(axis=1)
    sketches = sketches[np.isfinite(sketches).all(axis=1) | (empty & (kind == "sample"))]
    _check_enough(len(sketches) - 1, count - first, observer)
    figure, names = folder / "predictive.png", _names(run, observed.shape[1])
    if kind == "sample":
        if len(names) > MOST_COLUMNS:
            observer.warn(f"Only the first {MOST_COLUMNS} of {len(names)} columns are compared.")
        sketches[np.isinf(sketches)], names = 0, names[:MOST_COLUMNS]
        found = samples.discrepancies(sketches, names)
        most = worst(found)
        shown = [d for d in found if d is most or d.name == "number of rows"]
        draw_histograms(figure, names, pilot.bins, samples.counts(sketches), shown, _caption(found))
    else:
        curves = sketches.reshape(-1, *pilot.curves.shape[1:])
        names = names if curves.shape[2] == len(names) > 1 else ["value"]
        found = curve_discrepancies(curves, names, (pilot.points, pilot.curves))
        block = observed.size // curves[0].size
        draw_curves(figure, names, curves, block, worst(found), _caption(found))
    report = {
        "verdict": verdict(overall_p(found)),
        "p": overall_p(found),
        "worst": worst(found).name,
        "kind": kind,
        "seed": study.seed,
        "compared": len(sketches) - 1,
        "empty": int(empty.sum()),
        "left_out": count - first - (len(sketches) - 1),
        "discrepancies": [_entry(discrepancy) for discrepancy in found],
    }
    write_atomically(folder / "predictive.json", json.dumps(report, indent=2).encode())
    return report | {"files": [str(figure), str(folder / "predictive.json")]}


class _Simulations:
    """Sends a sketch of each data set back from the workers, in the place of its distance."""

    def __init__(self, run: Run, study: Study, pool: Pool, observer: Observer) -> None:
        self._points = run.points[:, : len(study.inference.space.names)]
        self._weights = run.weights
        self._shape = len(run.observed), run.observed[0].size
        self._inference = study.inference
        self._pool, self._observer = pool, observer
        self._seeds = stream(study.seed, Purpose.ANALYSE, 1)

    def __call__(self, sketch: Callable[[Array], Array], count: int) -> Draws:
        inference, seed = self._inference, int(self._seeds.integers(2**63))
        model = Model(inference.forward, None, partial(_sketched, sketch, self._shape), 0)
        target = Target(model, np.empty(0))
        draws = draw(
            inference, target, self._pool, self._sample, count, seed, self._observer.progress
        )
        if np.isfinite(draws.distances).all(axis=1).sum() < 2:
            raise RunError(
                f"Nearly all of {count:,} simulations from the posterior were empty, not finite "
                f"or failed, so the model does not fit. {next(iter(draws.errors), '')}".rstrip()
            )
        return draws

    def _sample(self, n: int, rng: Generator) -> Array:
        return self._points[resampled(self._weights, n, rng)]


def _sketched(sketch: Callable[[Array], Array], shape: tuple[int, int], data: Array) -> Any:
    table, columns = data.reshape(len(data), -1), shape[1]
    if table.shape == shape[::-1] and 1 in shape:  # a vector, written as a row or as a column
        table = table.T
    if table.shape[1] != columns:
        raise InputError(
            f"A simulation has {table.shape[1]} columns and the observed data have {columns}, so "
            "they cannot be laid over each other."
        )
    return sketch(table) if np.isfinite(table).all() else np.nan


def _curve(shape: tuple[int, ...], table: Array) -> Any:
    return condensed(table).ravel() if table.shape == shape else np.nan


@dataclass(frozen=True)
class _Pilot:
    """What the first simulations show of the data's form."""

    bins: tuple[Bins, ...]
    same_length: bool
    ordered: bool
    points: Array
    curves: Array
    """(n, rows, columns), which mean something only if all have the observed length."""

    @staticmethod
    def sketch(shape: tuple[int, ...], table: Array) -> Array:
        columns = table[:, :MOST_COLUMNS]
        whole = table if table.shape == shape else np.zeros(shape)
        curves = condensed(whole[:, :MOST_COLUMNS]).ravel(), condensed(whole).ravel()
        return np.concatenate([[len(table)], columns.min(0), columns.max(0), *curves])

    @classmethod
    def of(cls, draws: Draws, observed: Array) -> "_Pilot":
        sound, columns = np.isfinite(draws.distances).all(axis=1), observed.T[:MOST_COLUMNS]
        narrow = condensed(columns.T)
        cuts = np.cumsum([1, len(columns), len(columns), narrow.size])
        rows, lows, highs, firsts, curves = np.split(draws.distances[sound], cuts, axis=1)
        return cls(
            tuple(map(Bins.around, columns, np.median(lows, axis=0), np.median(highs, axis=0))),
            bool(np.all(rows == len(observed))),
            len(observed) < _FEWEST_ROWS_OF_A_SAMPLE
            or has_order(firsts.reshape(-1, *narrow.shape)),
            draws.points[sound],
            curves.reshape(-1, *condensed(observed).shape),
        )

    def kind(self, asked: str | None) -> str:
        if not self.same_length:
            if asked == "curve":
                raise InputError("--as curve: the simulations do not all have the data's length.")
            return "sample"
        return asked or ("curve" if self.ordered else "sample")


def _check_model(run: Run, study: Study, observer: Observer) -> None:
    fitted = run.generations[0].names
    if run.observed.size <= len(fitted):
        observer.warn("The data have no more numbers than the fit has parameters: a weak test.")
    if study.inference.space.names != fitted:
        raise InputError(
            f"{run.folder / RUN_FILE} no longer fits the run's parameters, "
            f"{', '.join(fitted)}. Put it back as it was."
        )
    for name, sha in settings.sources(study).items():
        if run._record.sources.get(name, sha) != sha:
            observer.warn(f"{name} has changed since the run. The simulations use it as it is now.")


def _check_enough(compared: int, simulated: int, observer: Observer) -> None:
    """The least p is 1 in `compared` + 1, so a few simulations would let any model pass."""
    least = 1 / (compared + 1)
    few = f"Only {compared:,} of {simulated:,} simulations could be compared with the data"
    if verdict(least) == "fits":
        raise RunError(f"{few}, too few for a verdict. Raise --draws.")
    if verdict(least) != "misfit":
        observer.warn(
            f"{few}, so p cannot fall under {least:.2g}, and a misfit is at most doubtful. "
            "Raise --draws."
        )


def _names(run: Run, columns: int) -> list[str]:
    given = run._record.observed_columns or ()
    if len(given) == columns:
        return list(given)
    return [f"x{i}" for i in range(columns)] if columns > 1 else ["x"]


def _caption(found: list[Discrepancy]) -> str:
    p = overall_p(found)
    return f"Posterior predictive $p$ = {p:.2g}: {verdict(p)}"


def _entry(discrepancy: Discrepancy) -> dict[str, Any]:
    return {
        "name": discrepancy.name,
        "observed": float(discrepancy.values[0]),
        "interval_95": np.quantile(discrepancy.values[1:], [0.025, 0.975]).tolist(),
        "p": float(discrepancy.tails[0]),
    }
