"""One run to a folder. The kernel drops the lock with its process, however that ends.

On some cluster file systems `flock` holds only within a node. So the holder also names itself in
the lock file and keeps rewriting it, and a run on another node watches whether that goes on.
"""

import errno
import fcntl
import os
import re
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from abcframe.errors import InputError, RunError

LOCK_FILE = ".lock"
_HELD = (errno.EAGAIN, errno.EACCES)
_TRIES = 10
_HOLDER = re.compile(r"process \d+ on (\S+)")
_HEARTBEAT_SECONDS = 2.0
_SILENT_SECONDS = 20.0
"""A holder on another node that has not written for so long has ended."""
_CLOCK_SKEW_SECONDS = 600.0


@contextmanager
def locked(folder: Path, warn: Callable[[str], object]) -> Iterator[None]:
    """Hold `folder`, making it if need be. A folder made here and left empty is removed again."""
    path, new = folder / LOCK_FILE, not folder.exists()
    descriptor = _acquire(path, warn)
    try:
        _wait_for_other_node(path, warn)
        heartbeat = _Heartbeat(path, descriptor, warn)
        try:
            yield
        except KeyboardInterrupt:
            if heartbeat.successor:
                raise RunError(
                    f"This run has stopped, since another ({heartbeat.successor}) took over "
                    f"{folder}. Let that one finish."
                ) from None
            raise
        finally:
            heartbeat.stop()
            with suppress(OSError):
                if not _holder_elsewhere(_read(path)):
                    path.unlink()
                if new:
                    folder.rmdir()
    finally:
        os.close(descriptor)


class _Heartbeat:
    """Keeps rewriting the lock file, and interrupts the run if another node has claimed it."""

    def __init__(self, path: Path, descriptor: int, warn: Callable[[str], object]) -> None:
        self.successor: str | None = None
        self._path, self._descriptor, self._warn = path, descriptor, warn
        self._in_main_thread = threading.current_thread() is threading.main_thread()
        self._stopped = threading.Event()
        with suppress(OSError):
            os.ftruncate(descriptor, 0)
        self._write()
        self._thread = threading.Thread(target=self._repeat, name="abcframe-lock", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join()

    def _write(self) -> None:
        note = f"process {os.getpid()} on {socket.gethostname()}\n{time.time():.3f}\n"
        with suppress(OSError):  # the disk may be full
            os.pwrite(self._descriptor, note.encode(), 0)

    def _repeat(self) -> None:
        while True:
            with suppress(OSError):
                os.fsync(self._descriptor)  # or other nodes might not see it
            if self._stopped.wait(_HEARTBEAT_SECONDS):
                return
            self.successor = _holder_elsewhere(_read(self._path))
            if self.successor:
                break
            self._write()
        self._warn(f"Another run ({self.successor}) is writing to {self._path.parent} too.")
        if self._in_main_thread:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _acquire(path: Path, warn: Callable[[str], object]) -> int:
    # A reader that looks at the lock holds it for an instant, so try more than once.
    for _ in range(_TRIES):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(
                f"Cannot use {path.parent} as the output folder: {error.strerror}. Choose another."
            ) from error
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder removes the file, perhaps just after we opened it.
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        except OSError as error:
            if error.errno not in (*_HELD, errno.ENOENT):
                warn(f"{path.parent} cannot be locked ({error.strerror}). Start one run at a time.")
                return descriptor
        os.close(descriptor)
        time.sleep(0.05)
    raise _in_progress(path, _read(path))


def _wait_for_other_node(path: Path, warn: Callable[[str], object]) -> None:
    """Refuse if the lock file names another node and is still being rewritten."""
    note = _read(path)
    holder = _holder_elsewhere(note)
    if not holder or _age(path) > _CLOCK_SKEW_SECONDS:
        return
    warn(
        f"{path.parent} was locked by {holder}. Waiting {_SILENT_SECONDS:g} s to see whether that "
        "run is still in progress."
    )
    deadline = time.monotonic() + _SILENT_SECONDS
    while time.monotonic() < deadline:
        time.sleep(_HEARTBEAT_SECONDS / 4)
        if _read(path) != note:
            raise _in_progress(path, note)


def _in_progress(path: Path, note: str) -> InputError:
    holder = f" ({note.splitlines()[0][:100]})" if note else ""
    return InputError(
        f"Another run is in progress in {path.parent}{holder}, and holds its lock. "
        "Wait for it to end, or choose another output folder."
    )


def _read(path: Path) -> str:
    """Opens the file anew, which makes a network file system drop what it has cached."""
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _holder_elsewhere(note: str) -> str | None:
    found = _HOLDER.match(note)
    return found[0] if found and found[1] != socket.gethostname() else None


def _age(path: Path) -> float:
    with suppress(OSError):
        return time.time() - path.stat().st_mtime
    return float("inf")


def is_live(folder: Path) -> bool:
    """Whether a run holds `folder` now."""
    path = folder / LOCK_FILE
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOENT, errno.ENOTDIR)
    return bool(_holder_elsewhere(_read(path))) and _age(path) < _SILENT_SECONDS
