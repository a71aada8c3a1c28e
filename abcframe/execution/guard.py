"""A child process in which user code may crash or hang without harm."""

import atexit
import multiprocessing
import os
import re
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from abcframe.execution import child

T = TypeVar("T")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.6


class LostChildError(Exception):
    """The child died, or was ended for taking too long."""

    def __init__(self, message: str, stack: str, activity: int, from_outside: bool) -> None:
        super().__init__(message)
        self.stack = stack
        self.activity = activity
        self.from_outside = from_outside
        """A signal that a batch system or the kernel may have sent: not the draw's fault."""


class Guard:
    """Calls functions in one child, which is started on demand and replaced when it is lost."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._executor: Any = None

    def call(
        self,
        function: Callable[[], T],
        timeout: float | None = None,
        wanted: Callable[[], bool] = lambda: True,
    ) -> T:
        """Return `function()`. `timeout` applies anew to each activity that it announces."""
        try:
            return self._watch(self._submit(function), timeout, wanted)
        except BrokenExecutor as error:
            raise self._death(str(error)) from None
        except (KeyboardInterrupt, CancelledError):
            self.close(politely=False)
            raise

    def _submit(self, function: Callable[[], T]) -> "Future[T]":
        if self._executor is None:
            self._start()
        # A child inherits the blocked signal, and so cannot be hit by Ctrl-C while it starts.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            future: Future[T] = self._executor.submit(child.attend, function)
            return future
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def _start(self) -> None:
        import loky

        # Dask's workers are daemons, which multiprocessing forbids to have children lest these be
        # orphaned. The child's sentinel sees to that instead.
        multiprocessing.current_process()._config.pop("daemon", None)  # type: ignore[attr-defined]
        self._folder = Path(tempfile.mkdtemp(prefix="abcframe-"))
        self._slate = child.Slate(self._folder)
        self._slate.announce(child.IDLE)
        self._executor = loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=child.settle,
            initargs=(self._folder, os.getpid()),
            env=dict.fromkeys(_THREAD_VARIABLES, str(self.threads)),
        )

    def _watch(self, future: "Future[T]", timeout: float | None, wanted: Callable[[], bool]) -> T:
        activity, since = child.IDLE, time.monotonic()
        unwanted_for = 0.0
        while not wait([future], _POLL_SECONDS).done:
            if (current := self._slate.activity) != activity or current == child.IDLE:
                activity, since = current, time.monotonic()
            elif timeout is not None and time.monotonic() - since > timeout:
                with suppress(ProcessLookupError):
                    os.kill(self._slate.pid, signal.SIGUSR2)  # asks where it hangs
                time.sleep(_POLL_SECONDS)
                raise self._lost(f"timeout: no result after {timeout:g} s", activity, False)
            # Letting a short task finish is cheaper than starting another child.
            unwanted_for += 0 if wanted() else _POLL_SECONDS
            if unwanted_for > _GRACE_SECONDS:
                raise CancelledError
        return future.result()

    def _death(self, report: str) -> LostChildError:
        found = re.search(r"exit codes of the workers are \{\w*\((-?\d+)\)", report)
        code = int(found[1]) if found else None
        if code is None:
            how = ""
        else:
            how = f" ({signal.Signals(-code).name})" if code < 0 else f" (exit status {code})"
        from_outside = code is None or -code in _FROM_OUTSIDE
        return self._lost(f"the worker process died{how}", self._slate.activity, from_outside)

    def _lost(self, message: str, activity: int, from_outside: bool) -> LostChildError:
        lines = []
        with suppress(OSError):
            lines = self._slate.stack_file.read_text(errors="replace").splitlines()
        self.close(politely=False)
        own = f'  File "{Path(__file__).parent.parent}/'
        frames = [line for line in lines if line.startswith("  File ")]
        outer = next((i for i, line in enumerate(frames) if line.endswith(" in attend")), None)
        theirs = [line for line in reversed(frames[:outer]) if not line.startswith(own)]
        stack = "\n".join(["Traceback (most recent call last):", *theirs]) if theirs else ""
        return LostChildError(message, stack, activity, from_outside)

    def close(self, politely: bool = True) -> None:
        """End the child and all that it started. `politely` lets it flush its files first."""
        executor, self._executor = self._executor, None
        if executor is None:
            return
        pid = self._slate.pid
        if pid and politely:
            executor.shutdown(wait=False)
            deadline = time.monotonic() + 3 * _GRACE_SECONDS
            while child.alive(pid) and time.monotonic() < deadline:
                time.sleep(0.005)
        if pid:
            child.kill_descendants(pid)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)
        executor.shutdown(wait=True, kill_workers=True)
        shutil.rmtree(self._folder, ignore_errors=True)


_idle: list[Guard] = []
_lock = threading.Lock()


@contextmanager
def borrowed(threads: int) -> Iterator[Guard]:
    """An idle guard of this process, or a new one, whose child may use so many BLAS threads."""
    with _lock:
        guard = _idle.pop() if _idle else Guard(threads)
    if guard.threads != threads:
        guard.close()
        guard = Guard(threads)
    try:
        yield guard
    finally:
        with _lock:
            _idle.append(guard)


@atexit.register
def dismiss() -> None:
    """End the children of this process's idle guards."""
    with _lock:
        guards, _idle[:] = list(_idle), []
    for guard in guards:
        guard.close()
