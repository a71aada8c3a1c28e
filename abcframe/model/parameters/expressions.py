"""Formulas in the parameters, such as `beta / gamma`. The text is parsed, never executed."""

import ast
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import pairwise
from math import isfinite, isnan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError, suggest
from abcframe.model.parameters.vectors import elements, stem

Columns = Mapping[str, NDArray[Any]]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_FUNCTIONS = ("abs", "sqrt", "exp", "log", "log10", "sin", "cos")
_REDUCTIONS = ("sum", "prod", "mean", "std", "min", "max")
_CONSTANTS = {"pi": np.pi}
_LONGEST, _DEEPEST = 10_000, 200


def recorded(value: Any) -> Any:
    """A fixed value as run.json holds it: a text, a finite number or a list of numbers, or None."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        plain = all(isinstance(item, int | float) and not isnan(item) for item in value)
        return list(value) if plain else None
    finite = isinstance(value, int | float) and isfinite(value)
    return value if finite or isinstance(value, str) else None


def _number(value: Any) -> Any:
    """In floats, since NumPy adds truth values by `or`, and lets whole numbers overflow."""
    return np.asarray(value, dtype=float) if np.asarray(value).dtype.kind in "biu" else value


def _operation(operator: ast.AST, *operands: Any) -> Any:
    conditions = all(np.asarray(operand).dtype == bool for operand in operands)
    logical = conditions and isinstance(operator, ast.Mult)  # their product is a condition too
    return _OPERATORS[type(operator)](*(operands if logical else map(_number, operands)))


class Expression:
    """A formula in the `fitted` columns and the `fixed` values, which stands at `place`."""

    example = "'a / b'"

    def __init__(
        self, text: str, fitted: Collection[str], fixed: Mapping[str, Any], place: str
    ) -> None:
        self.text = text
        self._place, known = place, {*fitted}
        self._sizes = Counter(stem(column) for column in fitted if stem(column) not in known)
        free = {stem(column) for column in fitted}
        self._fixed = {name: v for name, v in {**_CONSTANTS, **fixed}.items() if name not in free}
        self._tree = self._parsed()
        nodes = list(ast.walk(self._tree))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        used = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
        for name in used:
            if name not in free and name not in self._fixed:
                hint = suggest(name, [*dict.fromkeys(map(stem, fitted)), *fixed])
                raise self.error(f"names no parameter {name!r}. {hint}")
        self.names = [name for name in dict.fromkeys(used) if name in free]
        """The fitted numbers and vectors that it uses."""
        self.recordable = all(
            name in free or recorded(self._fixed[name]) is not None for name in used
        )
        """Whether a run folder holds all the fixed values that it uses."""

    def _parsed(self) -> ast.expr:
        if len(self.text) > _LONGEST:
            raise self.error(f"is over {_LONGEST:,} characters long. Split it into several.")
        try:
            tree = ast.parse(self.text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.error(f"cannot be read. Write it like {self.example}.") from None
        level: list[ast.AST] = [tree]
        for _ in range(_DEEPEST):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self.error(
                f"has over {_DEEPEST} operations inside each other. Group its terms in brackets."
            )
        return tree

    def values(self, columns: Columns) -> NDArray[Any]:
        """Its value in each row of `columns`, with a last axis of elements: one for a number.

        A formula of fixed values has that axis alone.
        """
        try:
            with np.errstate(all="ignore"):
                return np.atleast_1d(self._value(self._tree, columns))
        except InputError:
            raise
        except (TypeError, KeyError, OverflowError):
            raise self.error("does arithmetic on something that is not a number.") from None
        except ValueError:
            raise self.error("has vectors of different lengths, or an empty one.") from None

    def numbers(self, columns: Columns) -> NDArray[Any]:
        """As `values`, but only numbers and truth values pass."""
        values = self.values(columns)
        if values.dtype.kind not in "biuf":
            raise self.error("is not a number.")
        return values

    def _value(self, node: ast.expr, columns: Columns) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, columns)

        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name) if name in self._fixed:
                fixed = self._fixed[name]
                return np.array(fixed) if isinstance(fixed, list | tuple) else fixed
            case ast.Name(name):
                return np.stack([columns[c] for c in elements(name, self._sizes.get(name))], -1)
            case ast.Subscript(vector, index):
                return self._part(vector, index, columns)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _operation(op, value(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _operation(op, value(left), value(right))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], map(value, operands))
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                links = zip(ops, pairwise(map(value, [left, *others])), strict=True)
                return reduce(np.logical_and, (_OPERATORS[type(op)](*pair) for op, pair in links))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return getattr(np, name)(_number(value(argument)))
            case ast.Call(ast.Name(name), [argument], []) if name in _REDUCTIONS:
                items = np.atleast_1d(value(argument))
                items = items if items.dtype == bool else _number(items)
                return getattr(np, name)(items, axis=-1, keepdims=True)
            case ast.Call(ast.Name("min" | "max" as name), [_, _, *_] as arguments, []):
                return reduce(getattr(np, f"{name}imum"), map(value, arguments))
        raise self.error(
            f"cannot use {ast.unparse(node)!r}. Use comparisons, + - * / **, and, or, not, "
            f"and the functions {', '.join(_FUNCTIONS + _REDUCTIONS)}."
        )

    def _part(self, vector: ast.expr, index: ast.expr, columns: Columns) -> Any:
        """An element or a slice. One element of a parameter needs none of the other columns."""
        if (column := ast.unparse(ast.Subscript(vector, index))) in columns:
            return columns[column][..., None]
        whole = np.atleast_1d(self._value(vector, columns))
        try:
            if not isinstance(index, ast.Slice):
                return whole[..., [range(whole.shape[-1])[ast.literal_eval(index)]]]
            ends = (index.lower, index.upper, index.step)
            return whole[..., slice(*(end and ast.literal_eval(end) for end in ends))]
        except (ValueError, TypeError, IndexError):
            last = whole.shape[-1] - 1
            raise self.error(f"has no {column}. Give a whole number from 0 to {last}.") from None

    def error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 200 else self.text[:60] + "..."
        return InputError(f"{self._place}: {shown!r} {problem}")
