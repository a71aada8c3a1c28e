"""What `run` and `load` return for a run with `[observed] by`."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from abcframe.analysis.groups import read_table, summary_of
from abcframe.api.result import Run
from abcframe.api.unsaved import Unsaved, save
from abcframe.config import RunConfig
from abcframe.display.summary import summary_report
from abcframe.display.wording import addressing, current_reader


class Runs(Mapping[str, Run]):
    """The run of each data set that has a result, by its value in the column."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        unsaved: Unsaved | None = None,
        config: RunConfig | None = None,
    ) -> None:
        self._config, self._reader = config, current_reader()
        self.folder, self._unsaved = Path(folder), unsaved
        self._by, self._entries = read_table(self.folder)
        self._folders = {entry.value: entry.folder for entry in self._entries if entry.numbers}

    def __getitem__(self, value: str) -> Run:
        run = Run(self.folder / self._folders[str(value)])
        run._unsaved = self._unsaved  # which keeps a temporary folder in being
        run._config, run._reader = self._config, self._reader
        return run

    def __iter__(self) -> Iterator[str]:
        return iter(self._folders)

    def __len__(self) -> int:
        return len(self._folders)

    def summary(self) -> dict[str, Any]:
        """What `abcframe summary --json` prints: the rows of summary.csv."""
        return summary_of(self._by, self._entries)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """As `Run.save`, for all the data sets."""
        with addressing(self._reader):
            path = save(self.folder, folder, force)
        if self._unsaved:
            self.folder, self._unsaved = path, None
        return path

    def __repr__(self) -> str:
        return summary_report(self.summary()).text()

    def _repr_html_(self) -> str:
        return summary_report(self.summary()).html()
