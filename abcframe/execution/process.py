"""A fresh interpreter that answers calls, from the outside. `child` is its inside.

It is never forked, since threads, JAX and notebooks do not survive that, and it does not import
the caller's script again. `multiprocessing` offers only these two ways.
"""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing import Pipe, process, resource_tracker
from pathlib import Path
from typing import Any

import cloudpickle

from abcframe.execution import child
from abcframe.model.usercode import SCRATCH_VARIABLE

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_PROGRAM = (
    "import pickle, sys; sys.path, sys.argv, setup = pickle.load(sys.stdin.buffer); "
    "from abcframe.execution.child import serve; serve(*setup)"
)
_EXIT_SECONDS = 1.8


class DiedError(Exception):
    """The child is gone, with no answer."""


class Process:
    """One child, whose BLAS may use so many `threads`."""

    def __init__(self, threads: int) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="abcframe-"))
        self.status = child.Status(self._folder)
        self.status.announce(child.IDLE)
        self._connection, theirs = Pipe()
        pipe, tracker = theirs.fileno(), resource_tracker.getfd()
        assert tracker is not None
        variables = dict.fromkeys(_THREAD_VARIABLES, str(threads))
        path = [place or process.ORIGINAL_DIR or "" for place in sys.path]  # type: ignore[attr-defined]
        key = bytes(process.current_process().authkey)
        setup = (pipe, tracker, key, str(self._folder), os.getpid())
        # A file, since a pipe would leave the child without its setup if we die as it starts.
        with theirs, tempfile.TemporaryFile(dir=self._folder) as stdin:
            pickle.dump((path, sys.argv, setup), stdin)
            stdin.seek(0)
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=stdin,
                pass_fds=[pipe, tracker],
                env=os.environ | variables | {SCRATCH_VARIABLE: str(self._folder)},
                start_new_session=True,  # Ctrl-C is for the parent alone
            )
        self.pid = self._child.pid

    def ask(self, function: Callable[[], Any]) -> None:
        """Have the child call `function`."""
        content = cloudpickle.dumps(function)
        try:
            self._connection.send_bytes(content)
        except OSError:
            raise DiedError from None

    def answered(self, seconds: float) -> bool:
        """Wait so long for the answer, or for the child's end."""
        return self._connection.poll(seconds)

    def answer(self) -> tuple[Any, str]:
        """What the call returned; or what it raised, with the traceback.

        A death halfway through it is noticed too: the sentinel ends all who hold the child's end.
        """
        try:
            content = self._connection.recv_bytes()
        except (EOFError, OSError):
            raise DiedError from None
        value, traceback = pickle.loads(content)
        return value, traceback

    def let_go(self) -> None:
        """Give the child a short time to flush its files and exit."""
        with suppress(OSError):
            self._connection.send_bytes(b"")
        deadline = time.monotonic() + _EXIT_SECONDS
        while child.alive(self.pid) and time.monotonic() < deadline:
            time.sleep(0.005)

    def end(self) -> int:
        """End the child and all that it started. Returns its exit status, or minus its signal."""
        child.kill_descendants(self.pid, self._folder)
        if not child.pid_reused(self.pid):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self._connection.close()
        shutil.rmtree(self._folder, ignore_errors=True)
        with suppress(subprocess.TimeoutExpired):  # as when it hangs on a network drive
            return self._child.wait(_EXIT_SECONDS)
        return -signal.SIGKILL
