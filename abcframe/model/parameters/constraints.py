"""Conditions that cut the prior, such as `a < b`."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.model.parameters.expressions import Columns, Expression


class Constraint(Expression):
    """A condition on the `fitted` parameters, which may also name the `fixed` ones."""

    example = "'a < b'"

    def __init__(self, text: str, fitted: Collection[str], fixed: Mapping[str, Any]) -> None:
        super().__init__(text, fitted, fixed, "constraints")

    def __call__(self, columns: Columns) -> NDArray[np.bool_]:
        """Whether the condition holds in each row of `columns`: of a vector, for every element."""
        holds = self.values(columns)
        if holds.dtype != bool:
            raise self.error(f"is not a comparison. Write it like {self.example}.")
        return np.asarray(holds.all(axis=-1))
