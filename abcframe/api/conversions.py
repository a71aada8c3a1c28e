"""A run's result as the objects of pandas, ArviZ and GetDist."""

from contextlib import redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from io import StringIO
from typing import Any

import numpy as np

from abcframe.analysis.export import arviz_groups, check_draws, getdist_chain
from abcframe.analysis.result import Run
from abcframe.display.observers import Warner
from abcframe.errors import InputError, install_advice


def data_frame(run: Run, draws: int | None, seed: int) -> Any:
    pandas = _library("pandas", "to_dataframe", "Install it: pip install pandas")
    check_draws(draws, seed)
    points = run.draws(draws, seed) if draws else run.points
    columns = {}
    for parameter, column in zip(run.parameters, points.T, strict=True):
        labels, lacking = parameter.labels(np.nan_to_num(column)), np.isnan(column)
        columns[parameter.name] = pandas.Series(labels).mask(lacking)
    return pandas.DataFrame(columns if draws else columns | {"weight": np.array(run.weights)})


def inference_data(run: Run, draws: int | None, seed: int) -> Any:
    arviz = _library("arviz", "to_arviz", install_advice("arviz"))
    check_draws(draws, seed)
    _check_one_model(run, "to_arviz")
    groups = arviz_groups(run, draws, seed, _note)
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return import_module("xarray").DataTree.from_dict(groups)


def mc_samples(run: Run, draws: int | None, seed: int) -> Any:
    from getdist import MCSamples

    check_draws(draws, seed)
    _check_one_model(run, "to_getdist")
    chain = getdist_chain(run, draws, seed, _note)
    with redirect_stdout(StringIO()):  # it reports that it removed no burn-in
        return MCSamples(**chain | {"samples": np.array(chain["samples"])})


def _check_one_model(run: Run, method: str) -> None:
    if names := list(run.record.models):
        raise InputError(
            f"{method}() holds the parameters of one model. Choose it, as in "
            f"run.models[{names[0]!r}].{method}()."
        )


def _note(text: str) -> None:
    """That a category became a number is worth a warning; that `x[0]` became `x_0` is not."""
    if "as a number" in text:
        Warner().warn(text)


def _library(name: str, method: str, advice: str) -> Any:
    if find_spec(name) is None:
        raise InputError(f"{method}() needs {name}. {advice}")
    return import_module(name)
