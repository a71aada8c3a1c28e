"""Questions about a text table that was read without fault, but can be read in another way too."""

import re
from collections.abc import Sequence

import numpy as np

from abcframe.errors import InputError
from abcframe.storage.tables.cells import to_floats
from abcframe.storage.tables.table import DECIMAL_FIX, Table

_CORNER = re.compile(r"|(?:id|name|label|region|country|site|sample|subject|species|group)s?", re.I)
_THOUSANDS = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}\.\d{3}$")
_FRACTION = re.compile(r"(?m)^[-+]?(?![1-9]\d{0,2}\.\d{3}$)\d*\.\d+(?:[eEdD].*)?$")


def doubt_first_row(table: Table) -> list[str]:
    """Refuse a first row that is like a header of years, times or doses, and unlike the rest."""
    if (table.names and not table.names_from_comment) or table.rows < 2:
        return []
    cells = [str(column).split("\n", 50)[:50] for column in table.columns]
    labels = [column for i, column in enumerate(cells) if table.is_text(i)]
    cells = [column for i, column in enumerate(cells) if not table.is_text(i)]
    if not cells:
        return []
    data = np.array([to_floats("\n".join(c).replace(",", "."), ".")[0] for c in cells]).T
    width, steps = len(cells), np.diff(np.nan_to_num(data, posinf=0, neginf=0) / 2)
    whole = np.array([[cell.isdigit() for cell in column] for column in cells]).T
    ordered = (steps > 0).all(axis=1) | (steps < 0).all(axis=1)
    even = np.isclose(steps, steps[:, :1], atol=0).all(axis=1)
    years = whole & (data >= 1800) & (data <= 2100)
    counts = table.rows > 2 and whole[0].all() and not whole[1:].any()
    numbered = counts and data[0].tolist() == list(range(width))
    if numbered and width == 1:
        return [f"took the 0 on {table.place(0)} as a value: set header = true if it is a header"]
    signs = [
        numbered or (counts and width > 2),
        years[0].all() and not years[1:].any() and len(table.columns) > 1,
        width > 2 and even[0] and not even[1:].any(),
        width > (2 if labels else 4) and table.rows > 2 and not ordered[1:].any(),
        bool(labels) and all(_CORNER.fullmatch(c[0]) and c[0] not in c[1:] for c in labels),
    ]
    if not (ordered[0] and any(signs)):
        return []
    raise InputError(
        f"{table.source}, {table.place(0)}: {', '.join(c[0] for c in cells[:4])} may be a header "
        "that numbers the columns, or a row. Under [observed], set header = true if it is a "
        "header, or header = false if it is a row."
    )


def doubt_points(table: Table, positions: Sequence[int]) -> None:
    """Refuse 1.250 between semicolons or beside 980, if no other cell has a decimal point."""
    for position in positions:
        column = str(table.columns[position])
        if _FRACTION.search(column) or not (found := _THOUSANDS.search(column)):
            continue
        # A fixed format would have written 980.000, and a free one 1.25.
        padded = re.search(r"(?m)\.\d\d0$", column)
        mixed = re.search(rf"(?m)^[-+]?[1-9]\d{{{0 if padded else 2},2}}$", column)
        texts = "\n".join(map(str, table.columns))
        if (mixed or table.delimiter == ";") and not _FRACTION.search(texts):
            row = column.count("\n", 0, found.start())
            if not re.search(r"(?m)^[-+]?[\d.]+,\d+$", texts):  # A comma raises its own question.
                raise InputError(
                    f"{table.source}, {table.place(row)}, {table.label(position)}: {found[0]!r} "
                    f"may have a decimal point or a thousands separator. {DECIMAL_FIX}"
                )
