"""When two names mean the same numbers, and how the columns `a[0]`, `a[1]` make up a part `a`."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from math import prod
from typing import NamedTuple

import numpy as np

_UNIT = re.compile(r"\s*(?:\[[^\[\]]*\]|\([^()]*\))$")
_ELEMENT = re.compile(r"(.+)\[([0-9]{1,9}(?:,[0-9]{1,9})*)\]")
_MOST_LISTED = 12


def _folded(name: str) -> str:
    return "_".join(
        unicodedata.normalize("NFKC", name).lstrip("'").casefold().replace("-", " ").split()
    )


def matches(name: str, names: Sequence[str]) -> list[int]:
    """The positions in `names` that fit `name` best.

    An exact match beats one that ignores case and spacing, which beats one that also ignores a
    unit in brackets: a table may well have both `m` and `M`.
    """
    if exact := [i for i, other in enumerate(names) if other == name]:
        return exact
    folded = _folded(name)
    return [i for i, other in enumerate(names) if _folded(other) == folded] or [
        i for i, other in enumerate(names) if _folded(_UNIT.sub("", other)) == folded
    ]


def paired(wanted: Sequence[str], offered: Sequence[str]) -> dict[str, str]:
    """For each of `wanted` that has one, the only name in `offered` that means the same."""
    exact = set(wanted) & set(offered)
    pairs = {name: name for name in exact}
    left, right = ([name for name in names if name not in exact] for names in (wanted, offered))
    near = {(name, right[i]) for name in left for i in matches(name, right)}
    near |= {(left[i], other) for other in right for i in matches(other, left)}
    for name, other in near:
        if sum(a == name or b == other for a, b in near) == 1:
            pairs[name] = other
    return pairs


class Part(NamedTuple):
    """The columns that hold one named output."""

    places: list[int]
    """Their positions, in the order of the flattened output."""
    shape: tuple[int, ...]


def elements(name: str, shape: tuple[int, ...]) -> list[str]:
    """A name for each number of an array, in the order of the flattened array."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, place))}]" for place in np.ndindex(shape)]


def parts_of(columns: Sequence[str]) -> dict[str, Part]:
    """`columns` by output. Those that name all the elements of an array are one part."""
    groups: dict[str, dict[tuple[int, ...], int]] = {}
    for place, column in enumerate(columns):
        found = _ELEMENT.fullmatch(column)
        element = tuple(map(int, found[2].split(","))) if found else ()
        groups.setdefault(found[1] if found else column, {})[element] = place
    parts = {}
    for name, group in groups.items():
        shape = tuple(i + 1 for i in max(group))
        if prod(shape) == len(group) and sorted(group) == list(np.ndindex(shape)):
            parts[name] = Part([group[element] for element in sorted(group)], shape)
        else:
            parts |= {columns[place]: Part([place], ()) for place in group.values()}
    return parts


def listed(names: Iterable[object]) -> str:
    """`names` for a message."""
    shown = [repr(name) for name in names]
    more = f" and {len(shown) - _MOST_LISTED:,} more" * (len(shown) > _MOST_LISTED)
    return ", ".join(shown[:_MOST_LISTED]) + more or "none"
