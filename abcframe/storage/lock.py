"""One run to a folder. The kernel drops the lock with its process, however that ends."""

import errno
import fcntl
import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from abcframe.errors import InputError

LOCK_FILE = ".lock"
_HELD = (errno.EAGAIN, errno.EACCES)
_TRIES = 10


@contextmanager
def locked(folder: Path, warn: Callable[[str], object]) -> Iterator[None]:
    """Hold `folder`, making it if need be. A folder made here and left empty is removed again."""
    path, new = folder / LOCK_FILE, not folder.exists()
    descriptor = _acquire(path, warn)
    try:
        with suppress(OSError):  # the note is a courtesy, and the disk may be full
            os.ftruncate(descriptor, 0)
            os.write(descriptor, f"process {os.getpid()} on {socket.gethostname()}".encode())
        yield
    finally:
        with suppress(OSError):
            path.unlink()
            if new:
                folder.rmdir()
        os.close(descriptor)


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
    holder = ""
    with suppress(OSError):
        holder = f" ({path.read_text(errors='replace')[:100]})"
    raise InputError(
        f"Another run is in progress in {path.parent}{holder}, and holds its lock. "
        "Wait for it to end, or choose another output folder."
    )


def is_live(folder: Path) -> bool:
    """Whether a run holds `folder` now."""
    try:
        with (folder / LOCK_FILE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOENT, errno.ENOTDIR)
    return False
