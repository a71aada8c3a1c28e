"""How large a table may be. Each limit is checked before the work that it guards."""

from abcframe.errors import InputError

LIMITS = {
    "bytes": 1 << 30,
    "lines": 20_000_000,
    "columns": 100_000,
    "values": 1 << 27,
    "characters in a line": 10_000_000,
}


def check_size(source: str, size: int, unit: str) -> None:
    """Refuse a table that has `size` of a `unit` in `LIMITS`, if that is too many."""
    if size > LIMITS[unit]:
        raise InputError(
            f"{source} is too large: the limit is {LIMITS[unit]:,} {unit}. "
            "Cut it down to the rows and columns that are needed."
        )
