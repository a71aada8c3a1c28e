"""What a misspelt name may have meant."""

from collections.abc import Sequence
from difflib import get_close_matches


def nearest(name: str, names: Sequence[str]) -> str:
    """A sentence that offers the closest of `names`, or lists them."""
    for close in get_close_matches(name, names, n=1):
        return f"Did you mean {close!r}?"
    return f"It has {', '.join(names) or 'none'}."
