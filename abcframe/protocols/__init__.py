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
from abcframe.protocols.methods import Estimator, Filter, Method, Problem, Sample
from abcframe.protocols.parameters import Domain, JointPrior, Parameter
from abcframe.protocols.population import Generation, Population, Posterior
from abcframe.protocols.simulations import Simulations

__all__ = [
    "Array",
    "Backend",
    "Distance",
    "Domain",
    "Estimator",
    "Filter",
    "Generation",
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
    "Sample",
    "Simulations",
    "Simulator",
    "Summary",
]
