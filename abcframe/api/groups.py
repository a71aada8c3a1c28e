"""What `run` and `load` return for a run with `[observed] by`."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from abcframe.analysis.groups import read_table, summary_of
from abcframe.api.result import Run
from abcframe.api.unsaved import Unsaved
from abcframe.display.summary import summary_report


class Runs(Mapping[str, Run]):
    """The run of each data set that has a result, by its value in the column."""

    def __init__(self, folder: str | os.PathLike[str], unsaved: Unsaved | None = None) -> None:
        self.folder, self._unsaved = Path(folder), unsaved
        self._by, self._entries = read_table(self.folder)
        self._folders = {entry.value: entry.folder for entry in self._entries if entry.numbers}

    def __getitem__(self, value: str) -> Run:
        run = Run(self.folder / self._folders[str(value)])
        run._unsaved = self._unsaved  # which keeps a temporary folder in being
        return run

    def __iter__(self) -> Iterator[str]:
        return iter(self._folders)

    def __len__(self) -> int:
        return len(self._folders)

    def summary(self) -> dict[str, Any]:
        """What `abcframe summary --json` prints: the rows of summary.csv."""
        return summary_of(self._by, self._entries)

    def __repr__(self) -> str:
        return summary_report(self.summary()).text()

    def _repr_html_(self) -> str:
        return summary_report(self.summary()).html()
