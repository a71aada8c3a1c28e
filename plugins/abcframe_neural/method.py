"""The method as a run file sees it. Importing this does not import JAX."""

from collections.abc import Generator
from importlib.util import find_spec
from typing import TYPE_CHECKING, ClassVar

from abcframe import (
    Array,
    Component,
    Generation,
    InputError,
    JointPrior,
    Posterior,
    Problem,
    Summary,
)

if TYPE_CHECKING:
    from abcframe_neural.amortised import Amortised


class Neural(Component):
    """Learns the likelihood with neural networks, in rounds that close in on the posterior."""

    default_budget: ClassVar[int] = 10_000

    @property
    def sample_summary(self) -> Summary:
        from abcframe_neural.features import SampleSummary

        return SampleSummary()

    def check(self, prior: JointPrior, observed: Array | None) -> None:
        if not all(map(find_spec, ("jax", "optax"))):
            raise InputError(
                "The neural method needs an extra; or add a [distance] to use ABC instead. "
                "Install the libraries of abcframe[neural]: pip install jax optax"
            )

    def infer(self, problem: Problem) -> Generator[Generation, None, Posterior]:
        from abcframe_neural import rounds, stored

        return stored.infer(problem) if problem.budget == 0 else rounds.infer(problem)

    def train(self, problem: Problem) -> "Amortised":
        from abcframe_neural.amortised import Amortised

        return Amortised(problem)
