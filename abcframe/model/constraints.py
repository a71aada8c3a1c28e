"""Inequalities between parameters, such as `a < b`. The text is parsed, never executed."""

import ast
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from abcframe.errors import InputError, suggest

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
_LONGEST, _DEEPEST = 10_000, 200


class Constraint:
    """A condition on the `fitted` parameters, which may also name the `fixed` ones."""

    def __init__(self, text: str, fitted: Collection[str], fixed: Mapping[str, Any]) -> None:
        self.text = text
        self._fixed = fixed
        if len(text) > _LONGEST:
            raise self._error(f"is over {_LONGEST:,} characters long. Split it into several.")
        try:
            self._tree = ast.parse(text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._error("cannot be read. Write it like 'a < b'.") from None
        level: list[ast.AST] = [self._tree]
        for _ in range(_DEEPEST):
            level = [child for node in level for child in ast.iter_child_nodes(node)]
        if level:
            raise self._error(
                f"has over {_DEEPEST} operations inside each other. Group its terms in brackets."
            )
        known = [*fitted, *fixed]
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Name) and node.id not in (*known, *_FUNCTIONS):
                raise self._error(f"names no parameter {node.id!r}. {suggest(node.id, known)}")

    def __call__(self, columns: Mapping[str, NDArray[Any]]) -> NDArray[np.bool_]:
        """Whether the condition holds in each row of `columns`."""
        try:
            with np.errstate(all="ignore"):
                holds = np.asarray(self._value(self._tree, {**self._fixed, **columns}))
        except (TypeError, KeyError, OverflowError):
            raise self._error("does arithmetic on something that is not a number.") from None
        if holds.dtype != bool:
            raise self._error("is not a comparison. Write it like 'a < b'.")
        return holds

    def _value(self, node: ast.expr, names: Mapping[str, Any]) -> Any:
        def value(child: ast.expr) -> Any:
            return self._value(child, names)

        match node:
            case ast.Constant(constant):
                return constant
            case ast.Name(name):
                return names[name]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.BoolOp(op, operands):
                return reduce(_OPERATORS[type(op)], map(value, operands))
            case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
                links = zip(ops, pairwise(map(value, [left, *others])), strict=True)
                return reduce(np.logical_and, (_OPERATORS[type(op)](*pair) for op, pair in links))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return getattr(np, name)(value(argument))
        raise self._error(
            f"cannot use {ast.unparse(node)!r}. Use comparisons, + - * / **, and, or, not, "
            f"and the functions {', '.join(_FUNCTIONS)}."
        )

    def _error(self, problem: str) -> InputError:
        shown = self.text if len(self.text) <= 200 else self.text[:60] + "..."
        return InputError(f"constraints: {shown!r} {problem}")
