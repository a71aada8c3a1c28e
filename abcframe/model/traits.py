"""The optional attributes of components, with what holds when one is absent or None."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from abcframe.protocols import (
    Array,
    Distance,
    Domain,
    Estimator,
    Generation,
    JointPrior,
    LearningDistance,
    Posterior,
    Problem,
    Summary,
)

Bounds = Mapping[str, tuple[float, float]]


def sources(component: object) -> Sequence[Path]:
    """The files of code that any component may list."""
    return getattr(component, "sources", None) or ()


@dataclass(frozen=True)
class _Traits:
    @classmethod
    def of(cls, component: object) -> Self:
        found = {each.name: getattr(component, each.name, None) for each in fields(cls)}
        return cls(**{name: value for name, value in found.items() if value is not None})


@dataclass(frozen=True)
class SimulatorTraits(_Traits):
    batch: int | None = None
    parameters: Mapping[str, Any] | None = None
    limits: Bounds = field(default_factory=dict)
    columns: Sequence[str] = ()
    ranges: Bounds | None = None
    reads: Callable[[str], bool] | None = None


@dataclass(frozen=True)
class PriorTraits(_Traits):
    bounds: Any = (-np.inf, np.inf)
    domain: Domain = "real"
    values: Sequence[Any] = ()
    fills_bounds: bool = False
    cautions: Sequence[str] = ()


@dataclass(frozen=True)
class DistanceTraits(_Traits):
    predicts: bool = False
    """The core's own: it estimates the parameters, so it had better estimate the model too."""


@dataclass(frozen=True)
class MethodTraits(_Traits):
    distance: Distance | LearningDistance | None = None
    default_budget: int | None = None
    needs_summaries: bool = True
    needs_simulations: bool = True
    non_centred: bool = False
    sample_summary: Summary | None = None
    check: Callable[[JointPrior, Array | None], object] | None = None
    train: Callable[[Problem], Estimator] | None = None
    compare: Callable[[Problem], Generator[Generation, None, Posterior | None]] | None = None
    """The core's own, as is `weigh`: its `infer` for a prior of several models."""
    weigh: Callable[[Problem], Any] | None = None
    """Makes what gives the models' evidence, in the place of a classifier."""
