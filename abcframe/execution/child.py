"""The life of a guarded process, from the inside."""

import ctypes
import faulthandler
import gc
import mmap
import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import time
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from pathlib import Path

import cloudpickle
import psutil

from abcframe.model.usercode import SCRATCH_VARIABLE

IDLE = -1
_RANK_VARIABLES = ("OMPI_", "PMIX_", "PMI_")
_POLL_SECONDS = 0.25
_REUSED_BYTES = 30 << 20
_TRIM_VARIABLE, _DASK_TRIM_BYTES = "MALLOC_TRIM_THRESHOLD_", "65536"
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


class Status:
    """Shared memory on which a child writes what it is doing."""

    def __init__(self, folder: Path) -> None:
        self.stack_file = folder / "stack"
        with (folder / "status").open("a+b") as file:
            if not file.tell():
                file.write(bytes(8))
                file.flush()
            self._cells = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")

    @property
    def activity(self) -> int:
        """`IDLE`, or a number of the caller's choice that is not negative."""
        return self._cells[0]

    def announce(self, activity: int) -> None:
        self._cells[0] = activity


_status: Status


def serve(pipe: int, tracker: int, key: bytes, folder: str, parent: int) -> None:
    """Answer the calls that come through `pipe`, until an empty one does or the parent is gone."""
    # As in a process of `multiprocessing`, the parent's managers answer to its key, and its
    # tracker removes the shared memory and the semaphores that a crash leaves behind.
    multiprocessing.current_process().authkey = key
    resource_tracker._resource_tracker._fd = tracker  # type: ignore[attr-defined]
    os.set_inheritable(pipe, False)
    connection = Connection(pipe)
    _initialize(Path(folder), parent)
    with suppress(EOFError, OSError):
        while call := connection.recv_bytes():
            connection.send_bytes(run_call(call))


def _initialize(folder: Path, parent: int) -> None:
    """Start a sentinel that ends our process group if anything is orphaned."""
    global _status
    gc.disable()  # until the libraries have loaded, which leave no garbage worth a search
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # Dask's workers have it blocked
    _status, worker = Status(folder), os.getpid()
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
    # Only now, since the sentinel would keep a copy of all that had been loaded before it.
    import_module("abcframe.execution.job")
    import_module("abcframe.model.usercode.seeding").seed_forks_apart()
    _keep_freed_memory()
    gc.freeze()
    gc.enable()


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


def run_call(call: bytes) -> bytes:
    """Make the guard's pickled call. The answer is a result or an error, and its traceback."""
    answer: bytes
    try:
        answer = cloudpickle.dumps((pickle.loads(call)(), ""))
    except BaseException as error:
        answer = cloudpickle.dumps((error, traceback.format_exc()))
    finally:
        _status.announce(IDLE)
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError):
                stream.flush()
    return answer
