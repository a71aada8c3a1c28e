"""Likelihood-free Bayesian inference by Population Monte Carlo ABC."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from abcframe.component import Component, RunPath, hookimpl
from abcframe.errors import InputError, RunError
from abcframe.protocols import (
    Array,
    Backend,
    Distance,
    Kernel,
    LearningDistance,
    Pool,
    Prior,
    Proposal,
    Simulator,
    Summary,
)

if TYPE_CHECKING:
    from abcframe.api import Population, Run, RunConfig, load, run, sample

__all__ = [
    "Array",
    "Backend",
    "Component",
    "Distance",
    "InputError",
    "Kernel",
    "LearningDistance",
    "Pool",
    "Population",
    "Prior",
    "Proposal",
    "Run",
    "RunConfig",
    "RunError",
    "RunPath",
    "Simulator",
    "Summary",
    "hookimpl",
    "load",
    "run",
    "sample",
]


def __getattr__(name: str) -> Any:
    # Plugins, workers and `--help` import this package too, and need none of the machinery.
    if name in __all__:
        return getattr(import_module("abcframe.api"), name)
    raise AttributeError(f"module 'abcframe' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
