"""Turns SIGTERM, a batch system's warning, into the same orderly exit as Ctrl-C."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf
from time import monotonic

FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
"""Signals that a user, a batch system or the kernel may have sent: not a draw's fault."""

_REPEAT_SECONDS = 2.0
_arrived = -inf


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise KeyboardInterrupt on either signal."""
    global _arrived
    outermost = signal.getsignal(signal.SIGTERM) is not _interrupt
    try:
        with handled_by(_interrupt):
            yield
    except Exception:
        check()  # a library took the interrupt for a failure of its own
        raise
    finally:
        if outermost:
            _arrived = -inf


@contextmanager
def handled_by(handler: Callable[..., object]) -> Iterator[None]:
    """Give SIGTERM and SIGINT to `handler`, unless they are ignored or not this thread's."""
    previous = {}
    try:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGTERM, signal.SIGINT):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    previous[number] = signal.signal(number, handler)
        yield
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def sigint_blocked() -> Iterator[None]:
    """Block SIGINT. Threads and processes started meanwhile inherit that, and miss any Ctrl-C."""
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # or else the first launch starts it, and that unblocks
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def check() -> None:
    """Raise an interrupt again that was swallowed, as by a finalizer or a bare `except`."""
    if _arrived > -inf:
        raise KeyboardInterrupt


def _interrupt(*_: object) -> None:
    global _arrived
    # Launchers signal a process and then its group. The repeat must not break into the clean-up.
    if monotonic() - _arrived > _REPEAT_SECONDS:
        _arrived = monotonic()
        raise KeyboardInterrupt
