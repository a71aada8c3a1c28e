"""Checks that a component keeps its protocol's contract, for a plugin's own tests.

Each returns None, or raises `ContractError` with what is wrong. All are seeded.
"""

from abcframe.testing.contract import ContractError
from abcframe.testing.distributions import check_kernel, check_prior
from abcframe.testing.measures import check_distance, check_learning_distance, check_summary
from abcframe.testing.methods import check_method
from abcframe.testing.simulators import check_simulator

__all__ = [
    "ContractError",
    "check_distance",
    "check_kernel",
    "check_learning_distance",
    "check_method",
    "check_prior",
    "check_simulator",
    "check_summary",
]
