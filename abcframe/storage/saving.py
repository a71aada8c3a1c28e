"""Copies a run folder to another place."""

import os
import shutil
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from abcframe.storage.atomic import replacing, write_atomically, writing
from abcframe.storage.folder import RECORD, RUN_FILE, SHARED, TABLE_OF_RUNS
from abcframe.storage.record import read_record
from abcframe.storage.runfile import toml_text
from abcframe.storage.writer import own_files


def run_folders(path: Path) -> list[Path]:
    """`path` if it holds a run; or else those of many data sets in it, and what they share."""
    patterns = [RECORD] if (path / RECORD).exists() else [f"*/{RECORD}", f"{SHARED}/*/{RECORD}"]
    return sorted(file.parent for pattern in patterns for file in path.glob(pattern))


def copy_runs(source: Path, destination: Path) -> None:
    """Copy the run in `source`, or the runs of many data sets with their table."""
    for folder in run_folders(source):
        _copy_run(folder, destination / folder.relative_to(source), source.resolve())
    if (table := source / TABLE_OF_RUNS).exists() and not (source / RECORD).exists():
        write_atomically(destination / TABLE_OF_RUNS, table.read_bytes())


def _copy_run(source: Path, destination: Path, root: Path) -> None:
    """Make `destination` hold the run in `source`, and no file of another run."""
    *files, record = own_files(source)
    files += [source / name for name in read_record(record).files if source / name not in files]
    # In this order, a copy that is cut short is seen to be damaged and may be made again.
    for file in [record, *files]:
        target = destination / file.relative_to(source)
        if file.name == RUN_FILE:
            write_atomically(target, _moved_run_file(file, destination.resolve(), root))
        else:
            with replacing(target) as partial:
                shutil.copyfile(file, partial)
    for file in own_files(destination):
        if not (source / file.relative_to(destination)).exists():
            with writing(file):
                file.unlink()


def _moved_run_file(file: Path, destination: Path, root: Path) -> bytes:
    """With the paths that lead out of `root` as seen from `destination`."""

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(moved, value))
        if isinstance(value, str) and value.split("/")[0] == "..":
            path, colon, name = value.rpartition(":") if ".py:" in value else (value, "", "")
            with suppress(OSError, ValueError):
                whole = (file.parent / path).resolve(strict=True)
                if not whole.is_relative_to(root):
                    return os.path.relpath(whole, destination) + colon + name
        return value

    document = tomllib.loads(file.read_text(encoding="utf-8"))
    parameters = document.get("parameters", {})
    fixed = {name: value for name, value in parameters.items() if not isinstance(value, dict)}
    document = moved(document)
    document["parameters"] = document.get("parameters", {}) | fixed
    return toml_text(document).encode()
