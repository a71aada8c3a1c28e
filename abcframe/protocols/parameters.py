"""The fitted parameters and their prior, as a method sees them."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from abcframe.protocols.components import Array

Domain = Literal["real", "log", "integer", "category"]


@dataclass(frozen=True)
class Parameter:
    """One column of a table of points. A category is held as its position in `values`."""

    name: str
    domain: Domain = "real"
    bounds: tuple[float, float] = (-np.inf, np.inf)
    values: tuple[Any, ...] = ()
    vector: str | None = None
    """The parameter of which it is an element, as "theta" for the column theta[0]."""

    @property
    def discrete(self) -> bool:
        return self.domain in ("integer", "category")

    def decode(self, column: Array) -> NDArray[Any]:
        """A new array of the values that `column` stands for: floats, integers or categories."""
        if not self.discrete:
            return column.copy()
        whole = np.rint(column).astype(np.int64)
        if self.domain != "category":
            return whole
        mixed = len({isinstance(value, str) for value in self.values}) > 1
        return np.array(self.values, dtype=object if mixed else None)[whole]

    def labels(self, column: Array) -> list[Any]:
        """The same values as plain Python objects."""
        if self.domain == "category":
            return [self.values[place] for place in np.rint(column).astype(int)]
        values: list[Any] = self.decode(column).tolist()
        return values


class JointPrior(Protocol):
    """The prior of all d fitted parameters, cut by the constraints.

    A method sees them in free coordinates: k shares that sum to 1 are k - 1 fractions.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of the columns of every table of points."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """In the same order."""

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        """Those of `names` on which the priors of others depend."""

    def sample(self, n: int, rng: Generator) -> Array:
        """`n` independent draws, shape (n, d)."""

    def logpdf(self, points: Array) -> Array:
        """Log density of `points` (n, d) up to a constant; -inf outside the support.

        Discrete parameters are rounded first, so each value is spread evenly over a unit cell.
        """
