"""Chooses the observed columns, and puts them in the simulator's order."""

import re
from collections.abc import Collection, Mapping, Sequence

from abcframe.errors import InputError
from abcframe.model.data.names import matches
from abcframe.storage.tables.table import Table, counted


def default_columns(
    table: Table, expected: tuple[str, ...], notes: list[str], labels: Collection[int] = ()
) -> list[int]:
    """The positions to keep without `columns`: the simulator's by name, or all with numbers.

    Those in `labels` tell the rows apart, and are no data.
    """
    found = [name for name in expected if matches(name, table.names or ())]
    if expected and len(found) == len(expected):
        return [table.position(name) for name in expected]
    others = [i for i in range(len(table.columns)) if i not in labels]
    kept = [i for i in others if _is_data(table, i) and not _is_index(table, i)]
    if not kept:
        raise InputError(
            f"{table.source} has no column of numbers. Check that it is the right file."
        )
    if not expected:
        return kept
    wanted = ", ".join(expected)
    # A comment with none of the names may be prose, and one column cannot be out of order.
    if (
        table.names
        and (found or not table.names_from_comment)
        and len(others) > 1
        and (len(kept), len(expected)) != (1, 1)
    ):
        absent = ", ".join(repr(name) for name in expected if name not in found)
        raise InputError(
            f"{table.source} has no column {absent}, which the simulator returns; its header has "
            f"{_listed(table.names)}. Rename them, or set `columns` under [observed] to the "
            f"file's names for {wanted}, in that order."
        )
    if len(kept) != len(expected):
        fix = "Check that it is the right file, with one row per object."
        if len(kept) > len(expected):
            fix = f"Say which they are under [observed], such as columns = {kept[: len(expected)]}."
        raise InputError(
            f"{table.source} has {counted(len(kept), 'column')} of numbers, but the simulator "
            f"returns {len(expected)}: {wanted}. {fix}"
        )
    if table.names:
        notes.append(
            f"took the columns headed {_listed([table.names[i] for i in kept])} as {wanted}"
        )
    return kept


def given_columns(
    table: Table, columns: Sequence[str | int], expected: tuple[str, ...], notes: list[str]
) -> list[int]:
    """The positions of `columns`, in the simulator's order where their names tell it."""
    if not columns:
        raise InputError("[observed] columns is empty. List some, or leave the key out.")
    aliases = {}
    prose = table.names_from_comment and not all(matches(n, table.names or ()) for n in expected)
    if (table.names is None or prose) and len(table.columns) == len(expected):
        aliases = {name: index for index, name in enumerate(expected)}
    kept = [find_column(table, column, aliases) for column in columns]
    if repeated := [position for position in kept if kept.count(position) > 1]:
        raise InputError(f"[observed] columns lists {table.label(repeated[0])} twice. Remove one.")
    if expected and len(kept) != len(expected):
        raise InputError(
            f"[observed] columns picks {counted(len(kept), 'column')}, but the simulator returns "
            f"{len(expected)}: {', '.join(expected)}. List one for each, in that order."
        )
    # A column that bears one of the simulator's names takes that place; the rest keep their order.
    titles = (
        [table.names[p] for p in kept] if table.names and not prose else list(map(str, columns))
    )
    places = {name: kept[hit[0]] for name in expected if len(hit := matches(name, titles)) == 1}
    if places and len(set(places.values())) == len(places):
        rest = (position for position in kept if position not in places.values())
        ordered = [places[name] if name in places else next(rest) for name in expected]
        if ordered != kept:
            notes.append(f"put the columns in the simulator's order: {', '.join(expected)}")
        kept = ordered
    return kept


def _is_data(table: Table, position: int) -> bool:
    """Whether the column holds numbers, or NA in their place. One left blank does not."""
    if not table.is_text(position):
        return True
    column = str(table.columns[position])
    marked = table.rows == 1 or re.search(r"(?im)^(?:\W*n\W?a\W*|#.*)$", column)
    return bool(marked and table.missing(position).all())


def _is_index(table: Table, position: int) -> bool:
    """Whether this is the nameless first column of row numbers that data frames write."""
    if position or not table.names or table.names[0] or len(table.columns) == 1:
        return False
    column = table.columns[0]
    return isinstance(column, str) and column.replace("\n", "").isdigit()


def note_unused(table: Table, kept: list[int], labels: Collection[int] = ()) -> list[str]:
    """A note on the columns that are not kept."""
    unused = sorted(set(range(len(table.columns))) - {*kept, *labels})
    listed = ", ".join(
        table.label(i) + (" (no numbers)" if table.is_text(i) else "") for i in unused[:8]
    )
    more = f" and {len(unused) - 8} more" if len(unused) > 8 else ""
    note = f"kept {len(kept)} of {len(table.columns)} columns, leaving out {listed}{more}"
    return [note] if unused else []


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")


def find_column(table: Table, column: str | int, aliases: Mapping[str, int]) -> int:
    """The position of a column that may go by the simulator's name for it."""
    foreign = isinstance(column, str) and column not in (table.names or ())
    if foreign and (found := matches(str(column), list(aliases))):
        return list(aliases.values())[found[0]]
    return table.position(column)
