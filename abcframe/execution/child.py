"""The life of a guarded process, from the inside."""

import ctypes
import faulthandler
import gc
import mmap
import multiprocessing
import os
import shutil
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from abcframe.model.usercode import SCRATCH_VARIABLE
from abcframe.model.usercode.seeding import seed_forks_apart

IDLE = -1
_RANK_VARIABLES = ("OMPI_", "PMIX_", "PMI_")
_POLL_SECONDS = 0.25
_REUSED_BYTES = 30 << 20
_TRIM_VARIABLE, _DASK_TRIM_BYTES = "MALLOC_TRIM_THRESHOLD_", "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


class Status:
    """Shared memory on which a child writes its process id and what it is doing."""

    def __init__(self, folder: Path) -> None:
        self.stack_file = folder / "stack"
        with (folder / "status").open("a+b") as file:
            if not file.tell():
                file.write(bytes(16))
                file.flush()
            self._cells = memoryview(mmap.mmap(file.fileno(), 16)).cast("q")

    @property
    def pid(self) -> int:
        return self._cells[0]

    @property
    def activity(self) -> int:
        """`IDLE`, or a number of the caller's choice that is not negative."""
        return self._cells[1]

    def set_pid(self, pid: int) -> None:
        self._cells[0] = pid

    def announce(self, activity: int) -> None:
        self._cells[1] = activity


_status: Status


def initialize(folder: Path, parent: int) -> None:
    """Start a process group of our own, with a sentinel that ends it if anything is orphaned."""
    global _status
    from loky import process_executor

    # loky would take a model that loads large tables for a leak, and replace its process.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    os.setsid()
    # A Ctrl-C that came before the line above was meant for the parent alone.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    _status = Status(folder)
    _status.set_pid(worker := os.getpid())
    if os.fork() == 0:
        _watch_for_orphans(worker, parent, folder)
    # A model that starts MPI itself would otherwise claim to be its parent's rank.
    for name in list(os.environ):
        if name.startswith(_RANK_VARIABLES) and not name.startswith("OMPI_ALLOW_"):
            del os.environ[name]
    stack = os.open(_status.stack_file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC)
    faulthandler.enable(stack, all_threads=False)
    faulthandler.register(signal.SIGUSR2, stack, all_threads=False)
    with suppress(OSError):  # standard output is for the caller's results
        os.dup2(2, 1)
    # loky has made itself the default. A simulator's own pool should start as in any script.
    multiprocessing.set_start_method(None, force=True)
    seed_forks_apart()
    _keep_freed_memory()
    gc.freeze()  # no user code has loaded yet, and the libraries need not be searched for garbage


def _keep_freed_memory() -> None:
    """Have the allocator reuse a simulation's arrays, and not fault their pages in for each draw.

    glibc hands free memory back to the system beyond twice the largest block that it has freed,
    counting blocks under 32 MB. This one is never touched, so it costs nothing.

    The variable that Dask's nanny sets turns that rule off, so the same limits are set directly.
    """
    bytes(_REUSED_BYTES)
    if os.environ.get(_TRIM_VARIABLE) == _DASK_TRIM_BYTES:
        del os.environ[_TRIM_VARIABLE]
        if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
            mallopt(_M_MMAP_THRESHOLD, _REUSED_BYTES)
            mallopt(_M_TRIM_THRESHOLD, 2 * _REUSED_BYTES)


def _watch_for_orphans(worker: int, parent: int, folder: Path) -> None:
    """A process, not a thread, since a simulator may hang in C while it holds the GIL."""
    try:
        os.closerange(0, min(os.sysconf("SC_OPEN_MAX"), 65536))
        with suppress(psutil.Error):
            while os.getppid() == worker and psutil.Process(worker).ppid() == parent:
                time.sleep(_POLL_SECONDS)
        kill_descendants(worker, folder)
        time.sleep(4 * _POLL_SECONDS * alive(parent))  # a living parent tidies up by itself
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        os.killpg(worker, signal.SIGKILL)


def alive(pid: int) -> bool:
    """Whether the process is still running."""
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def pid_reused(pid: int) -> bool:
    """Whether the number of a child that died long ago has gone to another process."""
    try:
        return psutil.Process(pid).ppid() != os.getpid()
    except psutil.Error:
        return False


def kill_descendants(worker: int, folder: Path) -> None:
    """End a child and all that it started, except the caller.

    A daemon has left both the process tree and the group, but its environment names `folder`.
    """
    processes = []
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if environment(process).get(SCRATCH_VARIABLE) == str(folder):
                processes += [process, *(process.children(recursive=True) if pid == worker else ())]
    for process in processes:
        if process.pid != os.getpid():
            with suppress(psutil.Error):
                process.kill()


def environment(process: psutil.Process) -> dict[str, str]:
    """The variables of a process; none if they cannot be read."""
    try:
        return process.environ()
    except (psutil.Error, OSError, SystemError):  # the last on macOS, for a protected process
        return {}


def announce(activity: int) -> None:
    """Tell the guard what is running now. This restarts its clock."""
    _status.announce(activity)


def run_call(function: Callable[[], Any]) -> Any:
    """Call `function` for the guard."""
    try:
        return function()
    finally:
        _status.announce(IDLE)
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
