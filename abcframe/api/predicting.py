"""The posterior predictive check from Python."""

import tomllib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from abcframe.analysis.result import Run
from abcframe.api.objects import Tables, fixed_value
from abcframe.component import lost_object
from abcframe.config import RunConfig
from abcframe.display import notebook
from abcframe.display.observers import observer_for
from abcframe.display.prediction import prediction_report
from abcframe.errors import InputError
from abcframe.storage.folder import RUN_FILE
from abcframe.storage.runfile import read_config

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_THE_METHOD = ("method", "summary", "distance", "kernel", "adjust", "sampler", "stop")
_UNUSED = (*_OF_THE_METHOD, "simulations", "derived")


class Prediction(dict[str, Any]):
    """What `abcframe predict --json` prints, with the figure. A notebook shows both."""

    def __init__(self, report: dict[str, Any], draw: Callable[[], "Figure"]) -> None:
        super().__init__(report)
        self._draw = draw

    @property
    def verdict(self) -> str:
        """One of fits, doubtful and misfit."""
        return str(self["verdict"])

    @property
    def p(self) -> float:
        return float(self["p"])

    @cached_property
    def figure(self) -> "Figure":
        from abcframe.analysis.figures import style

        with style.styled():
            return notebook.inline(self._draw())

    def __str__(self) -> str:
        return prediction_report(self).text()

    def _ipython_display_(self) -> None:
        notebook.publish({"text/html": prediction_report(self).html(), "text/plain": str(self)})
        if notebook.shell():
            vars(self.figure)["_ipython_display_"]()


def predict(
    run: Run,
    config: RunConfig,
    draws: int,
    kind: str | None,
    workers: int | None,
    seed: int | None,
    progress: bool | None,
) -> Prediction:
    from abcframe.checks.predict import predicted

    if kind not in (None, "sample", "curve", "series"):
        raise InputError(f'`kind` is "sample" or "curve", not {kind!r}.')
    kind = "curve" if kind == "series" else kind
    if workers == 0:
        inline = type(config.execution)(backend="inline", on_error=config.execution.on_error)
        config, workers = config.model_copy(update={"execution": inline}), None
    seed = run.seed if seed is None else seed
    with observer_for(progress, terminal=True, check=True) as observer, notebook.short_errors():
        if run.status != "finished" and run.generations:
            observer.warn(f"The run has not finished ({run.status}). Using its last generation.")
        _ = run.points  # which says why there are none
        found = predicted(
            run, draws, kind=kind, workers=workers, seed=seed, observer=observer, config=config
        )
    prediction = Prediction(found.report, found.draw)
    if notebook.shell():
        _ = prediction.figure  # shown as the cell ends, at the latest
    return prediction


def restored(
    run: Run,
    held: RunConfig | None,
    simulate: Any,
    fixed: Mapping[str, Any],
    priors: Mapping[Any, Any],
) -> RunConfig:
    """What it takes to simulate: from the folder's run file, and from the objects that it lacks."""
    config = read_config(run.folder / RUN_FILE)
    tables = tomllib.loads((run.folder / RUN_FILE).read_text(encoding="utf-8"))
    if not ("<Python: " in repr(tables) or simulate or fixed or priors or run.record.arrays):
        return config
    if "models" in tables:
        raise InputError(
            "A run folder holds no Python objects. With `models`, repeat the call with this folder "
            "as `output` and resume=True, and use predict() of its result."
        )
    if "simulator" not in tables and simulate is None:
        raise InputError("This run had only stored simulations. Pass a simulator as `simulate`.")
    tables.setdefault("simulator", {})
    parameters = tables["parameters"]
    parameters |= {name: np.array(parameters[name]) for name in run.record.arrays}
    if held is not None:
        _put_back(tables["simulator"], dict(held.simulator or {}))
        _put_back(parameters, held.parameters)
        _put_back(tables.get("priors", {}), {key: dict(t) for key, t in held.priors.items()})
    if simulate is not None:
        tables["simulator"]["name"] = simulate
    for key, prior in priors.items():
        if isinstance(key, tuple):
            tables.setdefault("priors", {})[", ".join(key)] = prior
        else:
            parameters[key] = prior
    if unknown := [name for name in fixed if isinstance(parameters.get(name, {}), dict)]:
        raise InputError(f"`fixed`: the run has no fixed value {unknown[0]!r}.")
    parameters |= {name: fixed_value(value) for name, value in fixed.items()}
    _check_complete(tables)
    # Simulating takes none of the method's functions, so a plain method stands in for it.
    tables = {key: table for key, table in tables.items() if key not in _UNUSED}
    return Tables(tables | {"distance": "euclidean"}).config(config.context.folder)


def _put_back(table: dict[str, Any], held: Mapping[str, Any]) -> None:
    """Replace the names of Python objects by the objects."""
    for key, value in table.items():
        if lost_object(value):
            table[key] = held[key]
        elif isinstance(value, dict):
            _put_back(value, held.get(key, {}))


def _check_complete(tables: dict[str, Any]) -> None:
    def lost(table: Any, key: str) -> str | None:
        return lost_object(table.get(key) if isinstance(table, dict) else table)

    parameters = tables["parameters"]
    missing = [name for name, value in parameters.items() if lost(value, "prior")]
    joint = [key for key, table in tables.get("priors", {}).items() if lost(table, "name")]
    wanted = {
        "priors": [name for name in missing if isinstance(parameters[name], dict)],
        "fixed": [name for name in missing if not isinstance(parameters[name], dict)],
    }
    wanted["priors"] += [tuple(key.split(", ")) if ", " in key else key for key in joint]
    arguments = [f"simulate={name}" for name in [lost(tables["simulator"], "name")] if name]
    arguments += [
        f"{keyword}={{{', '.join(f'{name!r}: ...' for name in names)}}}"
        for keyword, names in wanted.items()
        if names
    ]
    if arguments:
        raise InputError(
            "A run folder holds no Python objects. Pass them again, as in "
            f"run.predict({', '.join(arguments)})."
        )
