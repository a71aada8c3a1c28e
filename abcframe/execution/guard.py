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
from abcframe.execution.binding import widen_binding
from abcframe.execution.interrupt import FROM_OUTSIDE, sigint_blocked
from abcframe.model.usercode import SCRATCH_VARIABLE

T = TypeVar("T")

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.6
_STALL_SECONDS = 5.0
_SUSPENDED_SECONDS = 1.0
_NOTICE_SECONDS = 2.0
"""Long enough for loky to notice a death, if it ever will."""


class LostChildError(Exception):
    """The child died, or was ended for taking too long."""

    def __init__(self, message: str, stack: str, activity: int, from_outside: bool) -> None:
        super().__init__(message)
        self.stack = stack
        self.activity = activity
        self.from_outside = from_outside
        """A signal that a batch system or the kernel may have sent: not the draw's fault."""


class StalledError(Exception):
    """The child was ended in a long activity that could be put off."""

    def __init__(self, activity: int) -> None:
        self.activity = activity


class Guard:
    """Calls functions in one child, which is started on demand and replaced when it is lost."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.dismissed = False
        """Its run is over, so a call that is no longer wanted gets no grace."""
        self._executor: Any = None
        self._started: float | None = None
        self._grace = _GRACE_SECONDS

    def call(
        self,
        function: Callable[[], T],
        timeout: float | None = None,
        wanted: Callable[[], bool] = lambda: True,
        deferrable: Callable[[int], bool] = lambda _: False,
    ) -> T:
        """Return `function()`. `timeout` applies anew to each activity that it announces."""
        try:
            return self._watch(self._submit(function), timeout, wanted, deferrable)
        except BrokenExecutor as error:
            raise self._died(str(error)) from None
        except (KeyboardInterrupt, CancelledError, StalledError):
            self.close(gracefully=False)
            raise

    def _submit(self, function: Callable[[], T]) -> "Future[T]":
        if self._executor is None:
            self._start()
        with sigint_blocked():
            future: Future[T] = self._executor.submit(child.run_call, function)
        return future

    def _start(self) -> None:
        import loky

        # Dask's workers are daemons, which multiprocessing forbids to have children lest these be
        # orphaned. The child's sentinel sees to that instead.
        multiprocessing.current_process()._config.pop("daemon", None)  # type: ignore[attr-defined]
        widen_binding(self.threads)
        self._started = time.monotonic()
        self._folder = Path(tempfile.mkdtemp(prefix="abcframe-"))
        self._status = child.Status(self._folder)
        self._status.announce(child.IDLE)
        self._executor = loky.ProcessPoolExecutor(
            max_workers=1,
            initializer=child.initialize,
            initargs=(self._folder, os.getpid()),
            env=dict.fromkeys(_THREAD_VARIABLES, str(self.threads))
            | {SCRATCH_VARIABLE: str(self._folder)},
        )

    def _watch(
        self,
        future: "Future[T]",
        timeout: float | None,
        wanted: Callable[[], bool],
        deferrable: Callable[[int], bool],
    ) -> T:
        activity, polled = child.IDLE, time.monotonic()
        busy_for = unwanted_for = dead_for = 0.0
        while not wait([future], _POLL_SECONDS).done:
            # The time for which a batch system suspends the whole job is not the simulator's.
            step = min(time.monotonic() - polled, _SUSPENDED_SECONDS)
            polled, busy_for = time.monotonic(), busy_for + step
            if (current := self._status.activity) != activity or current == child.IDLE:
                activity, busy_for = current, 0.0
            elif timeout is not None and busy_for > timeout:
                self._ask_for_stack()
                raise self._lost(f"timeout: no result after {timeout:g} s", activity, False)
            elif busy_for > max(_STALL_SECONDS, self._grace) and deferrable(activity):
                raise StalledError(activity)
            if activity != child.IDLE:
                self._note_start()
            elif self._status.pid and not child.alive(self._status.pid):
                dead_for += step
                if dead_for > _NOTICE_SECONDS:
                    raise self._died("")
            if not wanted():
                # Waiting for a task is worth as long as it takes to start another child.
                unwanted_for += step
                if self.dismissed or (unwanted_for > self._grace and activity != child.IDLE):
                    raise CancelledError
        self._note_start()
        return future.result()

    def _note_start(self) -> None:
        if self._started is not None:
            self._grace, self._started = max(time.monotonic() - self._started, _GRACE_SECONDS), None

    def _ask_for_stack(self) -> None:
        with suppress(OSError):
            os.kill(self._status.pid, signal.SIGUSR2)
            for _ in range(20):
                time.sleep(_POLL_SECONDS)
                if b" in run_call" in self._status.stack_file.read_bytes():
                    return

    def _died(self, report: str) -> LostChildError:
        found = re.search(r"exit codes of the workers are \{(\w*)\((-?\d+)\)", report)
        how, from_outside = "", True
        if found:
            code = int(found[2])
            how = f" ({found[1]})" if code < 0 else f" (exit status {code})"
            from_outside = -code in FROM_OUTSIDE
        return self._lost(f"the worker process died{how}", self._status.activity, from_outside)

    def _lost(self, message: str, activity: int, from_outside: bool) -> LostChildError:
        lines = []
        with suppress(OSError):
            lines = self._status.stack_file.read_text(errors="replace").splitlines()
        self.close(gracefully=False)
        own = f'  File "{Path(__file__).parent.parent}/'
        frames = [line for line in lines if line.startswith("  File ")]
        outer = next((i for i, line in enumerate(frames) if line.endswith(" in run_call")), None)
        theirs = [line for line in reversed(frames[:outer]) if not line.startswith(own)]
        stack = "\n".join(["Traceback (most recent call last):", *theirs]) if theirs else ""
        return LostChildError(message, stack, activity, from_outside)

    def close(self, gracefully: bool = True) -> None:
        """End the child and all that it started. `gracefully` lets it flush its files first."""
        executor, self._executor = self._executor, None
        if executor is None:
            return
        pid = self._status.pid
        if pid and gracefully:
            executor.shutdown(wait=False)
            deadline = time.monotonic() + 3 * _GRACE_SECONDS
            while child.alive(pid) and time.monotonic() < deadline:
                time.sleep(0.005)
        child.kill_descendants(pid, self._folder)
        if pid and not child.pid_reused(pid):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(pid, signal.SIGKILL)
        _shut_down(executor)
        shutil.rmtree(self._folder, ignore_errors=True)


def _shut_down(executor: Any) -> None:
    """Shut down the executor of a dead child.

    If it died while sending a result, loky waits for the rest until our end of the pipe is closed.
    """
    reader, results = executor._executor_manager_thread, executor._result_queue
    executor.shutdown(wait=False, kill_workers=True)
    if reader is not None:
        reader.join(_NOTICE_SECONDS)
        if reader.is_alive():
            results._writer.close()
            reader.join()


_idle: list[Guard] = []
_busy: set[Guard] = set()
_lock = threading.Lock()


@contextmanager
def borrowed(threads: int) -> Iterator[Guard]:
    """An idle guard of this process, or a new one, whose child may use so many BLAS threads."""
    with _lock:
        guard = _idle.pop() if _idle else Guard(threads)
        _busy.add(guard)
    try:
        if guard.threads != threads:
            guard.close()
            guard.threads = threads
        yield guard
    finally:
        with _lock:
            _busy.remove(guard)
            if not (dismissed := guard.dismissed):
                _idle.append(guard)
        if dismissed:
            guard.close()


@atexit.register
def dismiss() -> None:
    """End the children of this process: the idle ones now, the others with their calls."""
    with _lock:
        guards, _idle[:] = list(_idle), []
        for guard in _busy:
            guard.dismissed = True
    for guard in guards:
        guard.close()
