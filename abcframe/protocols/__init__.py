"""The whole contract for a plugin author: `components` for most, `methods` for a method."""

from abcframe.protocols.components import (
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
from abcframe.protocols.parameters import Domain, JointPrior, Parameter

__all__ = [
    "Array",
    "Backend",
    "Distance",
    "Domain",
    "JointPrior",
    "Kernel",
    "LearningDistance",
    "Parameter",
    "Pool",
    "Prior",
    "Proposal",
    "Simulator",
    "Summary",
]
