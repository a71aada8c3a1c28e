"""A child process in which user code may crash or hang without harm."""

import atexit
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

from abcframe.execution import child
from abcframe.execution.binding import widen_binding
from abcframe.execution.interrupt import FROM_OUTSIDE
from abcframe.execution.process import DiedError, Process

T = TypeVar("T")

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.6
_STALL_SECONDS = 5.0
_SUSPENDED_SECONDS = 1.0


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


class _ChildTracebackError(Exception):
    """Where an error arose in the child."""


class Guard:
    """Calls functions in one child, which is started on demand and replaced when it is lost."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.dismissed = False
        """Its run is over, so a call that is no longer wanted gets no grace."""
        self._process: Process | None = None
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
        process = self._process or self._start()
        try:
            process.ask(function)
            self._watch(process, timeout, wanted, deferrable)
            answer, traceback = process.answer()
        except DiedError:
            raise self._died(process) from None
        except BaseException:
            self.close(gracefully=False)
            raise
        if traceback:
            raise answer from _ChildTracebackError(f"\n{traceback}")
        return cast(T, answer)

    def _start(self) -> Process:
        widen_binding(self.threads)
        self._started = time.monotonic()
        self._process = Process(self.threads)
        return self._process

    def _watch(
        self,
        process: Process,
        timeout: float | None,
        wanted: Callable[[], bool],
        deferrable: Callable[[int], bool],
    ) -> None:
        """Wait for an answer."""
        activity, polled = child.IDLE, time.monotonic()
        busy_for = unwanted_for = 0.0
        while not process.answered(_POLL_SECONDS):
            # The time for which a batch system suspends the whole job is not the simulator's.
            step = min(time.monotonic() - polled, _SUSPENDED_SECONDS)
            polled, busy_for = time.monotonic(), busy_for + step
            if (current := process.status.activity) != activity or current == child.IDLE:
                activity, busy_for = current, 0.0
            elif timeout is not None and busy_for > timeout:
                _ask_for_stack(process)
                message = f"timeout: no result after {timeout:g} s"
                raise LostChildError(message, _stack(process), activity, False)
            elif busy_for > max(_STALL_SECONDS, self._grace) and deferrable(activity):
                raise StalledError(activity)
            if activity != child.IDLE:
                self._note_start()
            if not wanted():
                # Waiting for a task is worth as long as it takes to start another child.
                unwanted_for += step
                if self.dismissed or (unwanted_for > self._grace and activity != child.IDLE):
                    raise CancelledError
        self._note_start()

    def _note_start(self) -> None:
        if self._started is not None:
            self._grace, self._started = max(time.monotonic() - self._started, _GRACE_SECONDS), None

    def _died(self, process: Process) -> LostChildError:
        process.let_go()
        stack, activity, self._process = _stack(process), process.status.activity, None
        code = process.end()
        how = f"exit status {code}"
        with suppress(ValueError):
            how = signal.Signals(-code).name
        message = f"the worker process died ({how})"
        return LostChildError(message, stack, activity, -code in FROM_OUTSIDE)

    def close(self, gracefully: bool = True) -> None:
        """End the child and all that it started. `gracefully` lets it flush its files first."""
        process, self._process = self._process, None
        if process is not None:
            try:
                if gracefully:
                    process.let_go()
            finally:
                process.end()


def _ask_for_stack(process: Process) -> None:
    with suppress(OSError):
        os.kill(process.pid, signal.SIGUSR2)
        for _ in range(20):
            time.sleep(_POLL_SECONDS)
            if b" in run_call" in process.status.stack_file.read_bytes():
                return


def _stack(process: Process) -> str:
    """The user's part of the traceback that the child wrote as it crashed, or when asked."""
    lines = []
    with suppress(OSError):
        lines = process.status.stack_file.read_text(errors="replace").splitlines()
    own = f'  File "{Path(__file__).parent.parent}/'
    frames = [line for line in lines if line.startswith("  File ")]
    outer = next((i for i, line in enumerate(frames) if line.endswith(" in run_call")), None)
    theirs = [line for line in reversed(frames[:outer]) if not line.startswith(own)]
    return "\n".join(["Traceback (most recent call last):", *theirs]) if theirs else ""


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
