"""Reads tables of numbers in the forms that people have them.

`files` opens a file and picks its reader. Text passes through `encoding`, `lines`, `layout` and
`heading` to become a `Table` in `delimited`; `binary` and `astro` hand other formats to their
libraries, and `arrays` takes what is in memory. `observed` then applies the run file's `[observed]`
keys, through `doubts`, `columns` and `rows`.
"""

from abcframe.model.data.layout import Index
from abcframe.storage.tables.encoding import decode
from abcframe.storage.tables.files import parse_table, read_table
from abcframe.storage.tables.observed import Observed, read_groups, read_observed
from abcframe.storage.tables.table import Table

__all__ = [
    "Index",
    "Observed",
    "Table",
    "decode",
    "parse_table",
    "read_groups",
    "read_observed",
    "read_table",
]
