"""What `infer`, `run` and `load` return."""

import os
from pathlib import Path
from typing import Self

from abcframe.analysis.result import Run as StoredRun
from abcframe.api import calls
from abcframe.api.unsaved import Unsaved
from abcframe.config import RunConfig
from abcframe.display.observers import Warner
from abcframe.display.wording import Reader, addressing, current_reader
from abcframe.errors import InputError
from abcframe.storage.folder import RECORD
from abcframe.storage.lock import locked
from abcframe.storage.saving import copy_run
from abcframe.storage.writer import holds_results, set_aside


class Run(StoredRun):
    """A run as it stood when it was loaded. It need not have finished."""

    _config: RunConfig | None = None
    """With the functions that were passed from Python."""
    _unsaved: Unsaved | None = None
    _reader = Reader.TABLES

    @classmethod
    def _of(cls, config: RunConfig, unsaved: Unsaved | None) -> Self:
        run = cls(config.output)
        run._config, run._unsaved, run._reader = config, unsaved, current_reader()
        return run

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> Path:
        """Write the run folder, for `load`, the commands and resuming. Returns its path.

        Another run that is there is replaced only with `force`. An earlier run of the same call is
        set aside in the folder's `replaced/`.
        """
        path = Path(folder).expanduser().resolve()
        with addressing(self._reader):
            now = calls.stored(self.folder)
            if now is None or now.settings != self._record.settings:
                raise InputError(f"{self.folder} no longer holds this run, so it cannot be copied.")
            if path == self.folder.resolve():
                return path
            with locked(path, Warner().warn):
                there = calls.stored(path)
                occupied = holds_results(path) or (there is None and (path / RECORD).exists())
                if occupied and not force and not (there and there.files == now.files):
                    if not (there and there.call and there.call == now.call):
                        raise InputError(
                            f"{path} holds another run. Choose another folder, or replace that "
                            "run with --force."
                        )
                    set_aside(path)
                copy_run(self.folder, path)
        if self._unsaved:
            vars(self).update(vars(StoredRun(path)), _unsaved=None)
        return path
