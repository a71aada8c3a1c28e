"""Quantities that follow from the parameters: formulas, and users' functions."""

import sys
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError, user_traceback
from abcframe.model.parameters.expressions import Expression
from abcframe.model.parameters.space import decoded
from abcframe.model.parameters.vectors import elements, gathered, stem, vectors
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Parameter, Simulator

_TRIES = 5


@dataclass
class Derived:
    """The columns that follow those of the `fitted` parameters. Each may use earlier ones."""

    fitted: Sequence[Parameter]
    fixed: Mapping[str, Any]
    parameters: list[Parameter] = field(default_factory=list)
    """A column for each number, or each element of a vector."""
    rules: dict[str, Expression | Simulator] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    """The first error that each function raised. Its value there is NaN."""

    @classmethod
    def of(
        cls,
        rules: Mapping[str, str | Simulator],
        fitted: Sequence[Parameter],
        fixed: Mapping[str, Any],
        examples: Array,
    ) -> Self:
        """From formulas and functions, whose shapes are found at the `examples` (n, d)."""
        derived, examples = cls(fitted, fixed), examples[:_TRIES]
        columns = decoded(fitted, examples)
        for name, given in rules.items():
            place = f"[derived] {name}"
            if name == "weight" or name in fixed or {name, stem(name)} & {*map(stem, columns)}:
                raise InputError(f"{place}: that name is taken. Choose another.")
            rule = Expression(given, columns, fixed, place) if isinstance(given, str) else given
            values = derived._values(name, rule, columns, len(examples), None)
            size = values.shape[1]
            names = elements(name, None if size == 1 else size)
            truth = values.dtype == bool
            derived.parameters += [
                Parameter(
                    column,
                    "integer" if truth else "real",
                    (0, 1) if truth else (-np.inf, np.inf),
                    vector=None if size == 1 else name,
                )
                for column in names
            ]
            derived.rules[name] = rule
            columns |= zip(names, values.T, strict=True)
        return derived

    @property
    def formulas(self) -> dict[str, str]:
        """Those that a run folder can compute: with no user code, not even through another."""
        found: dict[str, str] = {}
        for name, rule in self.rules.items():
            if not (isinstance(rule, Expression) and rule.recordable):
                continue
            if not {*rule.names} & ({*self.rules} - {*found}):
                found[name] = rule.text
        return found

    def __call__(self, points: Array, functions: bool = True) -> dict[str, NDArray[Any]]:
        """The columns at `points` (n, d), by name; without `functions`, those of the `formulas`."""
        columns = decoded(self.fitted, points) if self.rules else {}
        found: dict[str, NDArray[Any]] = {}
        for name in self.rules if functions else self.formulas:
            names = [p.name for p in self.parameters if (p.vector or p.name) == name]
            values = self._values(name, self.rules[name], columns | found, len(points), len(names))
            found |= zip(names, values.T, strict=True)
        return {k: v.astype(np.int64 if v.dtype == bool else float) for k, v in found.items()}

    def _values(
        self,
        name: str,
        rule: Expression | Simulator,
        columns: Mapping[str, NDArray[Any]],
        n: int,
        size: int | None,
    ) -> NDArray[Any]:
        """Shape (n, elements). Without a `size`, that of the first result."""
        if isinstance(rule, Expression):
            values = rule.numbers(columns)
            if not values.shape[-1]:
                raise rule.error("has no elements.")
            return np.broadcast_to(values, (n, values.shape[-1]))
        grouping, rng = vectors([*self.fitted, *self.parameters]), stream(0, Purpose.ANALYSE)
        grouping = {key: own for key, own in grouping.items() if own[0] in columns}
        rows: dict[int, NDArray[Any]] = {}
        detail = ""
        for i, cells in enumerate(zip(*(c.tolist() for c in columns.values()), strict=True)):
            params = gathered(dict(zip(columns, cells, strict=True)), grouping)
            try:
                with redirect_stdout(sys.stderr):
                    row = np.ravel(rule.simulate({**self.fixed, **params}, rng))
                if row.dtype.kind not in "biuf" or not len(row) or len(row) != (size or len(row)):
                    raise InputError("it must return a number, or arrays of one length.")
            except Exception as error:
                self.errors.setdefault(name, f"{type(error).__name__}: {error}")
                detail = detail or user_traceback(error).rstrip() or str(error)
            else:
                if size is None:
                    self.errors.pop(name, None)
                    return np.broadcast_to(row, (n, len(row)))
                rows[i] = row
        if size is None:
            raise InputError(f"[derived] {name} failed at {n} draws from the prior.\n{detail}")
        return np.array([rows.get(i, np.full(size, np.nan)) for i in range(n)]).reshape(n, size)
