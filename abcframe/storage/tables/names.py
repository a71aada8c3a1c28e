"""When two column names mean the same column."""

import re
import unicodedata
from collections.abc import Sequence

_UNIT = re.compile(r"\s*(?:\[[^\[\]]*\]|\([^()]*\))$")


def _folded(name: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", name).casefold().replace("-", " ").split())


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
