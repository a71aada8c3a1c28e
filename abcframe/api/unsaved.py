"""The temporary folder of a run for which the user named none, and saving it.

A finished run's folder goes with its `Run`. An unfinished one stays, so that the same call finds
it again, even from a new process.
"""

import os
import shutil
import tempfile
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Self

from abcframe.api import calls
from abcframe.config import RunConfig
from abcframe.display import notebook
from abcframe.display.observers import Warner
from abcframe.errors import InputError
from abcframe.storage.folder import RECORD, TABLE_OF_RUNS
from abcframe.storage.lock import is_live, locked
from abcframe.storage.record import read_record
from abcframe.storage.saving import copy_runs, run_folders
from abcframe.storage.writer import holds_results, set_aside

_finished: "weakref.WeakSet[Unsaved]" = weakref.WeakSet()


class Unsaved:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def choose(cls, config: RunConfig, resume: bool, force: bool) -> Self:
        """The folder of an unfinished run of this call, or else a new one.

        With `resume`, the latest run of this problem will do, whatever its code and its budget.
        """
        prefix = f"abcframe-unsaved-{calls.digest(config, exact=False)[:12]}-"
        earlier = None if force else _latest(prefix, config, resume)
        if earlier and earlier not in _held():
            return cls(earlier)
        new = cls(Path(tempfile.mkdtemp(prefix=prefix)).resolve())
        if earlier:  # its `Run` keeps what it has
            copy_runs(earlier, new.folder)
        return new

    def finished(self) -> Self:
        """From now on the folder lasts as long as this object."""
        _finished.add(self)
        remove_with(self, self.folder)
        return self

    def discard(self) -> None:
        if not is_live(self.folder):
            _remove(self.folder, os.getpid())


def save(source: Path, folder: str | os.PathLike[str], force: bool) -> Path:
    """Copy a run, or the runs of many data sets. Earlier ones of the same call are set aside."""
    path = Path(folder).expanduser().resolve()
    if path == source.resolve():
        return path
    with locked(path, Warner().warn):
        many = not (source / RECORD).exists()
        if (path / (RECORD if many else TABLE_OF_RUNS)).exists():
            raise InputError(f"{path} holds another kind of run. Choose another folder.")
        replaced = []
        for own in run_folders(source):
            target = path / own.relative_to(source)
            now, there = read_record(own / RECORD), calls.stored(target)
            occupied = holds_results(target) or (there is None and (target / RECORD).exists())
            if occupied and not force and not (there and there.files == now.files):
                if not (there and there.call and there.call == now.call):
                    raise _taken(path)
                replaced.append(target)
        if many and (path / TABLE_OF_RUNS).exists() and not force:
            found = {record.call for record in calls.records(path)}
            if found != {record.call for record in calls.records(source)}:
                raise _taken(path)
        for target in replaced:
            set_aside(target)
        copy_runs(source, path)
    return path


def _taken(path: Path) -> InputError:
    return InputError(
        f"{path} holds another run. Choose another folder, or replace that run with --force."
    )


def _held() -> set[Path]:
    return {unsaved.folder for unsaved in _finished}


def _latest(prefix: str, config: RunConfig, resume: bool) -> Path | None:
    found = []
    for folder in Path(tempfile.gettempdir()).resolve().glob(f"{prefix}*"):
        with suppress(OSError, InputError):
            status = folder.lstat()
            if status.st_uid != os.getuid() or folder.is_symlink() or is_live(folder):
                continue
            record = next(iter(calls.records(folder)), None)
            if record is None or config.seed not in (None, record.seed):
                continue
            if calls.is_finished(folder):
                wanted = resume and folder in _held()
            else:
                wanted = resume or record.call == config.context.call
            if wanted:
                found.append((status.st_mtime_ns, folder))
    return max(found)[1] if found else None


def remove_with(owner: object, folder: Path) -> None:
    """Remove `folder` when `owner` goes, or the process does."""
    notebook.before_shutdown(weakref.finalize(owner, _remove, folder, os.getpid()))


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked copy of it
        shutil.rmtree(folder, ignore_errors=True)
