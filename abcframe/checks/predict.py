"""Whether the model fits: simulations from the posterior, against the observed data."""

import json
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from abcframe.analysis.curves import curve_discrepancies
from abcframe.analysis.discrepancy import Discrepancy, overall_p, verdict, worst
from abcframe.analysis.result import Run
from abcframe.analysis.samples import MOST_COLUMNS, SampleSketch
from abcframe.analysis.smooth import resampled
from abcframe.checks.draws import Draws, draw
from abcframe.checks.each_model import together
from abcframe.checks.sketches import Pilot, Sketch, Sketcher
from abcframe.config import RunConfig, overridden
from abcframe.errors import InputError, RunError
from abcframe.model.choice.alternatives import ModelSpace
from abcframe.model.data.layout import default_names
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
from abcframe.storage.naming import folder_names
from abcframe.storage.runfile import read_config

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST_DRAWS = 200
_MOST_DRAWS = 100_000
_PILOT_SHARE = 0.25
_KINDS = {"series": "curve", "sample": "sample", None: None}


@dataclass(frozen=True)
class Prediction:
    report: dict[str, Any]
    """What `abcframe predict --json` prints, but for the files."""
    draw: Callable[[], "Figure"]
    models: Mapping[str, "Prediction"] = field(default_factory=dict)
    """With `[models]`, each one's own. The rest is then that of the likeliest."""


def predict(run: Run, count: int, folder: Path, **options: Any) -> dict[str, Any]:
    """Save the report and the figure of `predicted`, whose `options` it takes, in `folder`."""
    from abcframe.analysis.figures import style

    observer = options.get("observer") or Observer()
    files = [folder / "predictive.png", folder / "predictive.json"]
    with ExitStack() as stack:
        # Taking the folder first refuses one that cannot be written before any simulation is spent.
        take = partial(stack.enter_context, locked(folder, observer.warn))
        prediction = predicted(run, count, **options, begin=take)
        with style.styled():
            style.save(prediction.draw(), files[0])
            for name, safe in folder_names(prediction.models).items():
                files.append(folder / f"predictive_{safe}.png")
                style.save(prediction.models[name].draw(), files[-1])
        write_atomically(files[1], json.dumps(prediction.report, indent=2).encode())
    return prediction.report | {"files": list(map(str, files))}


def predicted(
    run: Run,
    count: int,
    *,
    kind: str | None = None,
    workers: int | None = None,
    seed: int | None = None,
    observer: Observer | None = None,
    config: RunConfig | None = None,
    begin: Callable[[], object] = object,
) -> Prediction:
    """Simulate `count` data sets from the result of `run`, and judge the fit. Nothing is written.

    A first part of them chooses the bins and, unless it is given, the `kind` of data: "sample"
    or "curve". The rest are compared with the observed data. `config` stands for the folder's
    run file, and `begin` is called once the workers are there.
    """
    if not _FEWEST_DRAWS <= count <= _MOST_DRAWS:
        raise InputError(f"--draws {count}: give from {_FEWEST_DRAWS} to {_MOST_DRAWS:,}.")
    if run.record.models:
        options: dict[str, Any] = {"kind": kind, "workers": workers, "seed": seed}
        options |= {"observer": observer, "config": config, "begin": cache(begin)}
        report, best, each = together(run, lambda own: predicted(own, count, **options))
        return Prediction(report, best.draw, each)
    observer, observed = observer or Observer(), run.record.labelled(run.observed)
    config = overridden(config or read_config(run.folder / RUN_FILE), workers=workers, seed=seed)
    first, sketcher = int(_PILOT_SHARE * count), Sketcher(observed.data, observed.layout)
    with working(config) as (study, pool):
        begin()
        _check_model(run, study, observer)
        source = f"the posterior{f' of {run.model}' * bool(run.model)}"
        observer.note(f"Simulating {count:,} data sets from {source} with seed {study.seed}")
        simulate = _Simulations(run, study.matching(observed), pool, observer)
        pilot = Pilot.of(simulate(Sketch(sketcher, sketcher.pilot), first), sketcher)
        kind = pilot.kind(kind or _KINDS[config.observed.rows])
        sketch: Callable[[Array], Any] = sketcher.of_parts if kind == "parts" else sketcher.curves
        if kind == "sample":
            sketch = partial(_of_sample, SampleSketch(pilot.bins), sketcher)
        draws = simulate(Sketch(sketcher, sketch), count - first)
    sketches = np.vstack([sketch(observed.data), draws.distances])
    empty = np.isinf(sketches).all(axis=1)
    sketches = sketches[np.isfinite(sketches).all(axis=1) | (empty & (kind == "sample"))]
    _check_enough(len(sketches) - 1, count - first, observer)
    found, figure = _compared(kind, sketches, pilot, observer)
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
    return Prediction(report, partial(figure, _caption(found)))


def _of_sample(sketch: SampleSketch, sketcher: Sketcher, data: Array) -> Any:
    return np.nan if getattr(data, "ragged", False) else sketch(sketcher.rows(data))


def _compared(
    kind: str, sketches: Array, pilot: Pilot, observer: Observer
) -> tuple[list[Discrepancy], Callable[[str], "Figure"]]:
    """The discrepancies, and what draws the figure under a caption."""
    from abcframe.analysis.figures.predictive import draw_histograms, draw_statistics
    from abcframe.analysis.figures.series import draw_tracks

    sketcher, layout = pilot.sketcher, pilot.sketcher.layout
    if kind == "parts":
        found = list(map(Discrepancy, sketcher.statistics(sketcher.observed), sketches.T))
        return found, partial(draw_statistics, found)
    if kind == "curve":
        found = curve_discrepancies(sketches, sketcher.tracks, (pilot.points, pilot.curves))
        return found, partial(draw_tracks, sketcher.tracks, sketches, layout, worst(found))
    names, samples = _names(layout.columns, sketcher.sample.shape[1]), SampleSketch(pilot.bins)
    if len(names) > MOST_COLUMNS:
        observer.warn(f"Only the first {MOST_COLUMNS} of {len(names)} columns are compared.")
    if layout.is_flattened:
        observer.note(f"Only the {len(sketcher.sample):,} complete rows are compared")
    sketches[np.isinf(sketches)], names = 0, names[:MOST_COLUMNS]
    found = samples.discrepancies(sketches, names)
    most = worst(found)
    shown = [d for d in found if d is most or d.name == "number of rows"]
    return found, partial(draw_histograms, names, pilot.bins, samples.counts(sketches), shown)


class _Simulations:
    """Sends a sketch of each data set back from the workers, in the place of its distance."""

    def __init__(self, run: Run, study: Study, pool: Pool, observer: Observer) -> None:
        self._points = run.points[:, : len(run.record.parameters)]
        models = space.models if isinstance(space := study.inference.space, ModelSpace) else ()
        self._model = next((model for model in models if model.name == run.model), None)
        if self._model:
            self._points = self._model.embedded(self._points)
        self._weights = run.weights
        self._inference = study.inference
        self._pool, self._observer = pool, observer
        self._seeds = stream(study.seed, Purpose.ANALYSE, 1)

    def __call__(self, sketch: Sketch, count: int) -> Draws:
        inference, seed = self._inference, int(self._seeds.integers(2**63))
        target = Target(Model(inference.forward, None, sketch, 0), np.empty(0))
        draws = draw(
            inference, target, self._pool, self._sample, count, seed, self._observer.progress
        )
        if np.isfinite(draws.distances).all(axis=1).sum() < 2:
            raise RunError(
                f"Nearly all of {count:,} simulations from the posterior were empty, not finite "
                f"or failed, so the model does not fit. {next(iter(draws.errors), '')}".rstrip()
            )
        return replace(draws, points=self._model.own(draws.points)) if self._model else draws

    def _sample(self, n: int, rng: Generator) -> Array:
        return self._points[resampled(self._weights, n, rng)]


def _check_model(run: Run, study: Study, observer: Observer) -> None:
    fitted = run.names[: len(run.record.parameters)]
    if np.isfinite(run.observed).sum() <= len(fitted):
        observer.warn("The data have no more numbers than the fit has parameters: a weak test.")
    if study.models.get(run.model or "", study).inference.space.names != fitted:
        raise InputError(
            f"{run.folder / RUN_FILE} no longer fits the run's parameters, "
            f"{', '.join(fitted)}. Put it back as it was."
        )
    for name, sha in settings.sources(study).items():
        if run.record.sources.get(name, sha) != sha:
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


def _names(given: tuple[str, ...] | None, columns: int) -> list[str]:
    return list(given) if given and len(given) == columns else default_names(columns)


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
