"""Likelihood-free Bayesian inference for models that can be simulated."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abcframe.errors import InputError, RunError

if TYPE_CHECKING:
    from abcframe.api import Run, RunConfig, Runs, infer, load, run, sample
    from abcframe.component import Component, RunPath, hookimpl
    from abcframe.model.parameters.priors import as_prior
    from abcframe.model.usercode.pythonfile import PythonFile
    from abcframe.protocols import (
        Array,
        Backend,
        Distance,
        Generation,
        JointPrior,
        Kernel,
        LearningDistance,
        Method,
        Parameter,
        Pool,
        Population,
        Posterior,
        Prior,
        Problem,
        Proposal,
        Simulations,
        Simulator,
        Summary,
    )
    from abcframe.storage.tables import read_observed

__all__ = [
    "Array",
    "Backend",
    "Component",
    "Distance",
    "Generation",
    "InputError",
    "JointPrior",
    "Kernel",
    "LearningDistance",
    "Method",
    "Parameter",
    "Pool",
    "Population",
    "Posterior",
    "Prior",
    "Problem",
    "Proposal",
    "PythonFile",
    "Run",
    "RunConfig",
    "RunError",
    "RunPath",
    "Runs",
    "Simulations",
    "Simulator",
    "Summary",
    "as_prior",
    "hookimpl",
    "infer",
    "load",
    "read_observed",
    "run",
    "sample",
]
_HOMES = {
    **dict.fromkeys(["Component", "RunPath", "hookimpl"], "component"),
    **dict.fromkeys(["Run", "RunConfig", "Runs", "infer", "load", "run", "sample"], "api"),
    "PythonFile": "model.usercode.pythonfile",
    "as_prior": "model.parameters.priors",
    "read_observed": "storage.tables",
}


def __getattr__(name: str) -> Any:
    # Plugins, workers and `--help` import this package too, and need none of the machinery.
    if name in __all__:
        return getattr(import_module(f"abcframe.{_HOMES.get(name, 'protocols')}"), name)
    raise AttributeError(f"module 'abcframe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
