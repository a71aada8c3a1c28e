"""The contracts of the components that a run file names.

A component is any object with the methods of one protocol. It must survive pickling, and must
take every random number from the generator that it is handed.

Data sets are float arrays. A table has shape (rows, columns); one column is always passed as
shape (rows,).
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import AbstractContextManager
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[np.float64]


@runtime_checkable
class Simulator(Protocol):
    """The forward model.

    Optional attributes, each absent or None when it does not apply:

    - `batch`: an int. Each fitted value in `params` is then an array of up to that length, and
      `simulate` returns one data set per element, as a list or along an array's first axis.
    - `parameters`: name -> default, or None for no default. Other names are refused.
    - `limits`: name -> (low, high), the values that a parameter may take.
    - `columns`: the names of the data's columns. An observed header is matched to them.
    - `ranges`: column -> (low, high), the values that can come out. Other observed rows are
      refused.
    - `reads(name)`: whether it uses this parameter. A fitted one that it ignores gets a warning.
    """

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Any:
        """One data set for `params`, which holds every parameter, fitted and fixed."""


@runtime_checkable
class Prior(Protocol):
    """A distribution over one parameter, shape (n,), or jointly over several, shape (n, d).

    Optional attributes:

    - `bounds`: (low, high), or one such pair per parameter. Plots and smoothing keep inside them.
    - `domain`: "real" (the default), "log" (positive, and perturbed in log space), "integer", or
      "category" (the numbers are positions in an attribute `values`).
    - `fills_bounds`: true if the density is positive everywhere within `bounds`. Otherwise a run
      stores smoothed draws, since only `logpdf` knows where they may lie.
    - `cautions`: sentences that a run shows as warnings before it starts.
    - `over(names)`: makes the prior joint. It returns the prior over those parameters, in order.
    """

    def sample(self, n: int, rng: Generator) -> Array:
        """`n` independent draws."""

    def logpdf(self, points: Array) -> Array:
        """Log density or mass of each point up to one constant, -inf outside the support."""


@runtime_checkable
class Distance(Protocol):
    """How far a simulated data set is from the observed one."""

    def bind(self, observed: Array) -> Callable[[Array], ArrayLike]:
        """A picklable function from a simulated data set to a number, or a vector of them.

        Do the work that depends on `observed` alone here, once. Raise `InputError` for data of
        the wrong shape. The function never sees an empty data set. If it has a method `batch`,
        that gets the equally shaped data sets of a batched simulator along the first axis of one
        array, and returns shape (n,) or (n, components).
        """


@runtime_checkable
class LearningDistance(Protocol):
    """A distance between summaries that is fitted anew in each generation."""

    def learn(
        self, points: Array, summaries: Array, observed: Array, rng: Generator
    ) -> Callable[[Array], Array]:
        """A picklable map from summaries (n, s) to features (n, f).

        `points` (m, d) and `summaries` (m, s) are finite simulations of the last generation,
        accepted or not; `observed` has shape (s,). The distance is the Euclidean one between
        features.
        """


@runtime_checkable
class Summary(Protocol):
    """Reduces a data set to a vector of fixed length, which the distance then sees."""

    def bind(self, observed: Array) -> Callable[[Array], ArrayLike]:
        """A picklable function from a data set to its summary, on the terms of `Distance.bind`."""


@runtime_checkable
class Proposal(Protocol):
    """The mixture from which a generation's parameters are drawn."""

    def sample(self, n: int, rng: Generator) -> Array:
        """`n` independent draws, shape (n, d), each from a newly chosen parent."""

    def logpdf(self, points: Array) -> Array:
        """Log density, shape (n,), of the very distribution that `sample` draws from."""


@runtime_checkable
class Kernel(Protocol):
    """Perturbs the last population. It sees every parameter as an unbounded real number."""

    def fit(self, points: Array, weights: Array, within: NDArray[np.bool_]) -> Proposal:
        """The proposal for the next generation.

        `points` (N, d) have `weights` (N,) that sum to 1. `within` (N,) marks those that already
        meet the next threshold; it may mark none.
        """


class Pool(Protocol):
    """Running workers."""

    def capacity(self) -> int:
        """How many jobs to keep in flight now. Asked often; 0 while there is no worker."""

    def submit(self, job: Callable[..., Any]) -> Future[Any]:
        """Call the picklable `job()` on some worker. The result is None if the worker was lost.

        All open futures are cancelled together when a generation ends. A back end that can tell
        a running job so calls `job(wanted)` instead, where `wanted()` turns false.
        """


@runtime_checkable
class Backend(Protocol):
    """Where draws run."""

    def open(self, workers: int) -> AbstractContextManager[Pool]:
        """Start or reach the workers; leaving the context ends all that it started."""
