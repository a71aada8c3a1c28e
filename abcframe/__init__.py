"""Likelihood-free Bayesian inference by Population Monte Carlo ABC."""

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

__all__ = [
    "Array",
    "Backend",
    "Component",
    "Distance",
    "InputError",
    "Kernel",
    "LearningDistance",
    "Pool",
    "Prior",
    "Proposal",
    "RunError",
    "RunPath",
    "Simulator",
    "Summary",
    "hookimpl",
]
