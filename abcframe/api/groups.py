"""What `run` and `load` return for a run with `[observed] by`."""

import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from abcframe.analysis.groups import read_table, summary_of
from abcframe.api.result import Run
from abcframe.api.unsaved import Unsaved, save
from abcframe.config import RunConfig
from abcframe.display.report import Report
from abcframe.display.summary import summary_report
from abcframe.display.wording import addressing, current_reader


class Runs(Mapping[str, Run]):
    """With `[observed] by`, the run of each data set that has a result, by its value."""

    _when_shown: Callable[[], object] | None = None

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
        folder = self.folder / self._folders[str(value)]
        return Run._of(folder, self._config, self._unsaved, self._reader)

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

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_config": None, "_when_shown": None}

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        if self._when_shown:
            self._when_shown()
        return self._report().html()

    def _report(self) -> Report:
        with addressing(self._reader):
            return summary_report(self.summary()).reworded()
