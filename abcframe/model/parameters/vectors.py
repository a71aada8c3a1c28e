"""A vector is one array to a simulator, and a column for each element everywhere else."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from abcframe.errors import InputError
from abcframe.protocols import Parameter

_ELEMENT = re.compile(r"(.+)\[\d+\]")


def elements(name: str, size: int | None) -> tuple[str, ...]:
    """The columns of a vector, or the one of a number."""
    return (name,) if size is None else tuple(f"{name}[{i}]" for i in range(size))


def vectors(parameters: Iterable[Parameter]) -> dict[str, list[str]]:
    """The columns of each vector among `parameters`."""
    found: dict[str, list[str]] = {}
    for parameter in parameters:
        if parameter.vector:
            found.setdefault(parameter.vector, []).append(parameter.name)
    return found


def stem(column: str) -> str:
    """The vector of which `column` looks like an element, or else `column`."""
    found = _ELEMENT.fullmatch(column)
    return found[1] if found else column


def gathered(values: Mapping[str, Any], columns: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """`values` with the `columns` of each vector joined along a last axis."""
    joined = dict(values)
    for name, own in columns.items():
        joined[name] = np.ascontiguousarray(np.array([joined.pop(column) for column in own]).T)
    return joined


def scattered(
    values: Mapping[str, Any], columns: Mapping[str, Sequence[str]], place: str
) -> dict[str, Any]:
    """`values` by column. A vector is given as a list, as one value for all, or by its elements."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        own = columns.get(name)
        value = value.tolist() if own and hasattr(value, "tolist") else value
        if not own:
            flat[name] = value
        elif not isinstance(value, list | tuple):
            flat |= dict.fromkeys(own, value)
        elif len(value) == len(own):
            flat |= zip(own, value, strict=True)
        else:
            raise InputError(f"{place} {name}: give {len(own)} values, not {len(value)}.")
    return flat
