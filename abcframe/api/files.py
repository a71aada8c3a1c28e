"""Tables and runs from Python, for the keys of a run file that take only a path."""

from collections.abc import Mapping
from copy import copy
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from abcframe.analysis.result import Run
from abcframe.api.unsaved import remove_with
from abcframe.errors import InputError
from abcframe.storage.folder import POSTERIOR
from abcframe.storage.formats import csv_bytes


class Files:
    """Its paths last as long as it does."""

    def __init__(self) -> None:
        self._held: list[Any] = []

    def path(self, given: Any, place: str, of_sample: bool = False) -> Path:
        """A run's folder, or the file `of_sample` in it; or a temporary copy of a table."""
        if isinstance(given, Run) and given.model is not None:
            raise InputError(
                f"{place}: its folder holds all the models. Give the whole run, or for a prior "
                "that model's to_dataframe()."
            )
        if isinstance(given, Run) or (isinstance(given, Mapping) and hasattr(given, "folder")):
            self._held.append(copy(given))  # a temporary folder then outlasts a `save` too
            folder: Path = given.folder
            return folder / POSTERIOR if of_sample else folder
        columns = _columns(given, place)
        folder = Path(mkdtemp(prefix="abcframe-table-"))
        remove_with(self, folder)
        path = folder / "table-from-python.csv"
        path.write_bytes(csv_bytes([list(columns), *zip(*columns.values(), strict=True)]))
        return path


def _columns(table: Any, place: str) -> dict[str, list[Any]]:
    names = getattr(getattr(table, "dtype", None), "names", None) or getattr(table, "columns", ())
    names = table if isinstance(table, Mapping) else names
    columns: dict[str, list[Any]] = {}
    for name in names:
        values = np.atleast_1d(table[name])
        if values.ndim == 1:
            columns[str(name)] = values.tolist()
        else:
            parts = values.reshape(len(values), -1).T.tolist()
            columns |= {f"{name}[{i}]": part for i, part in enumerate(parts)}
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError(
            f"{place}: give a path, a run, or named columns of one length, as in a data frame."
        )
    return columns
