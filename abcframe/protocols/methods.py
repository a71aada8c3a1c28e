"""The contract of an inference method."""

from collections.abc import Callable, Generator, Iterator, Sequence
from typing import Literal, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from abcframe.protocols.components import Array
from abcframe.protocols.parameters import JointPrior
from abcframe.protocols.population import Generation, Population, Posterior
from abcframe.protocols.simulations import Simulations

Sample: TypeAlias = Callable[[int, np.random.Generator], Array]
"""Draws so many points, shape (n, d)."""

Filter: TypeAlias = Callable[[Array, Array], tuple[Array, NDArray[np.bool_]]]
"""From distances (n, c) and summaries (n, s) to the distances to report and the draws to accept."""

Estimator: TypeAlias = Callable[[Array, np.random.Generator, int | None], Posterior]
"""From an observed summary to its posterior. The number, if given, is how many draws would do."""


class Problem(Protocol):
    """All that a method sees of a run. It does the seeding, the bookkeeping and the resuming."""

    @property
    def prior(self) -> JointPrior: ...

    @property
    def observed(self) -> Array:
        """The observed summary; without a `[summary]`, the data in their own shape."""

    @property
    def rows(self) -> Literal["series", "sample"] | None:
        """Whether the rows of `observed` have an order, if `[observed] rows` says so."""

    @property
    def summary_names(self) -> Sequence[str]:
        """A name for each number of `observed`, flattened."""

    @property
    def seed(self) -> int: ...

    @property
    def history(self) -> Sequence[Population]:
        """The whole generations so far. A resumed run starts with the stored ones."""

    @property
    def simulations(self) -> Simulations:
        """Every draw that `simulate` has returned in this run, before a resumption too.

        Those of `[simulations] from` come first, in generation -1 and with NaN distances.
        """

    @property
    def budget(self) -> int | None:
        """`[stop] simulations`, or the method's `default_budget`; 0 if stored draws suffice."""

    @property
    def drawn(self) -> int:
        """The draws of the generation in progress so far, accepted or not."""

    @property
    def remaining(self) -> float:
        """How many more draws the budget allows; infinite if there is none."""

    @property
    def stopped(self) -> str | None:
        """The stop rule that allows no more draws, by name and then in words."""

    def rng(self, key: int = 0) -> np.random.Generator:
        """A new generator that depends only on the seed, the generation in progress and `key`."""

    def simulate(self, count: int, proposal: Sample | None = None) -> Simulations:
        """Simulate at `count` points from `proposal`, or from the prior. Failed draws are included.

        Points outside the prior's support are dropped and not counted. `proposal` is called for
        a few thousand points at a time. Fewer draws come back only if the run is `stopped`.
        """

    def stream(
        self,
        accept: Filter,
        proposal: Sample | None = None,
        *,
        count: int | None = None,
        wanted: int | None = None,
        least_acceptance: float = 0.0,
        unfiltered: int = 0,
    ) -> Iterator[tuple[Simulations, Simulations]]:
        """Simulate on, and get only the draws that pass `accept`, which runs in the workers.

        It ends after `count` draws, with the `wanted`-th accepted one, when the share accepted is
        clearly under `least_acceptance`, or when the run is `stopped`. Each item is the accepted
        draws of a stretch, and those of its draws with finite summaries that are among the first
        `unfiltered` of the generation. The stretches come in order, in lengths that vary.
        A generation can ask for more only after a stream that ran to its `count`.
        """

    def distance_from(self, observed: Array) -> Callable[[Array], Array]:
        """The run's `[distance]` from an observed summary, unless it is a learning one.

        It maps `summaries` (n, s) to distances (n, c), as the workers would measure them.
        """

    def report(self, phase: str, fraction: float) -> None:
        """Tell the user what the method is doing between simulations, such as "training"."""


@runtime_checkable
class Method(Protocol):
    """From simulations to a posterior.

    Fields named `distance`, `kernel`, `sampler`, `adjust` or `stop` get those tables of the run
    file, the first two as components. A run file may have only the tables that its method takes.

    Optional attributes, each absent or None when it does not apply:

    - `default_budget`: the simulations of a run with no `[stop] simulations`.
    - `needs_summaries`: false if distances are enough. Data sets may then differ in length, and
      only short summaries come back.
    - `needs_simulations`: false if it goes on from `problem.history` alone. A run then keeps its
      simulations only when asked to, and can be resumed without them.
    - `sample_summary`: a `Summary` for data sets that differ in length and have no `[summary]`.
    - `non_centred`: true to see a parameter whose prior depends on others as its standard normal
      score given those.
    - `check(prior, observed)`: raises `InputError` for settings that cannot work. It is called
      before any draw: with `observed` None, and again once the data are known.
    - `train(problem)`: returns an `Estimator` that serves any observed data. It learns from
      `problem.simulations` alone: it may not simulate, and uses only the shape of
      `problem.observed`. With it, `[observed] by` and `calibrate` train once for all data sets.
    """

    def infer(self, problem: Problem) -> Generator[Generation, None, Posterior | None]:
        """Yield each generation that follows `problem.history`, and return the result.

        None stands for the last generation. What a generation does must follow from `problem`
        alone, so keep anything else in `Generation.state`: a killed run then resumes exactly.
        """
