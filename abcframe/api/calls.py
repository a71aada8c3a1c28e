"""Recognises a call that is made again, as when a notebook's cell is run twice."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from abcframe.analysis.groups import has_groups, read_table
from abcframe.component import Component, Reference
from abcframe.component import digest as file_digest
from abcframe.config import RunConfig
from abcframe.display.observers import Warner
from abcframe.errors import InputError
from abcframe.model.draws import DrawError
from abcframe.model.usercode.fingerprint import Fingerprint
from abcframe.runner.observer import Observer
from abcframe.storage.folder import RECORD
from abcframe.storage.record import Record, read_record
from abcframe.storage.saving import run_folders
from abcframe.storage.writer import holds_results

_FREE_ON_RESUMING = ("stop", "adjust", "derived", "seed")


def digest(config: RunConfig, exact: bool = True) -> str:
    """Of all that decides the result: settings, data and code.

    Unless it is `exact`, without the code and the settings that a resumed run may change.
    """

    def content(value: Any) -> Any:
        if isinstance(value, Reference):
            return [str(value), value.thing if exact else None]
        if isinstance(value, Component | Mapping):
            return {key: content(item) for key, item in dict(value).items()}
        if isinstance(value, list):
            return list(map(content, value))
        if isinstance(value, os.PathLike) or (isinstance(value, str) and "." in value):
            file, _, name = str(value).partition(".py:")
            with suppress(OSError, ValueError):
                path = config.context.folder / (f"{file}.py" if name else file)
                if (path / RECORD).is_file():
                    return read_record(path / RECORD).files
                if path.is_file():
                    return [path.name, name, exact and file_digest(path)]
        return value

    free = ("output", "execution", *(() if exact else _FREE_ON_RESUMING))
    tables = {key: content(table) for key, table in config if key not in free}
    if config.observed.data is not None:
        tables["observed"]["file"] = config.observed.data
    return Fingerprint.of([tables, exact and config.execution.on_error]).digest


def stored(folder: Path) -> Record | None:
    """The record of the run in `folder`, if there is a sound one."""
    try:
        return read_record(folder / RECORD)
    except InputError:
        return None


def records(folder: Path) -> list[Record]:
    """Those of the run in `folder`, or of its many data sets."""
    return [record for path in run_folders(folder) if (record := stored(path))]


def is_finished(folder: Path) -> bool:
    if has_groups(folder):
        return all(entry.status != "waiting" for entry in read_table(folder)[1])
    record = stored(folder)
    return record is not None and record.status == "finished"


def holds_any(folder: Path) -> bool:
    return any(map(holds_results, run_folders(folder)))


def repeats(config: RunConfig, observer: Observer) -> bool:
    """Whether the output folder holds the run of this very call."""
    found = {record.call for record in records(config.output)} if config.context.call else set()
    if found != {config.context.call} or not holds_any(config.output):
        return False
    # Never in silence: the simulator may read files that have changed.
    tell = observer.warn if isinstance(observer, Warner) else observer.note
    tell(f"Going on from the run of this same call in {config.output}. --force starts afresh.")
    return True


def has_simulations(folder: Path, error: BaseException) -> bool:
    """Whether the run that `error` ended has left anything to go on from."""
    at_once = isinstance(error, DrawError) and not (error.generation or error.failure.index)
    return not at_once and holds_any(folder)
