"""Reads tables of numbers in the forms that people have them.

Bytes become text in `encoding`, text becomes rows in `lines` and `layout`, and rows become a
`Table` in `delimited`; `binary` covers the formats that describe themselves. `files` chooses
between them, and `observed` applies the run file's `[observed]` keys.
"""

from abcframe.storage.tables.encoding import decode
from abcframe.storage.tables.files import parse_table, read_table
from abcframe.storage.tables.observed import Observed, read_observed
from abcframe.storage.tables.table import Table

__all__ = ["Observed", "Table", "decode", "parse_table", "read_observed", "read_table"]
