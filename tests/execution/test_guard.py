"""A guarded child may end at any moment."""

import multiprocessing
import os
import platform
import resource
import signal
import struct
import sys
import threading
import time
from contextlib import suppress
from multiprocessing import resource_tracker
from multiprocessing.shared_memory import SharedMemory
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest
from execution.harness import assert_all_end, ended, started

from abcframe.execution.child import alive
from abcframe.execution.guard import Guard, LostChildError


def die_while_sending():
    """What a kill leaves in the pipe when it comes halfway through a large result."""
    frame = sys._getframe()
    while "connection" not in frame.f_locals:
        frame = frame.f_back
    os.write(frame.f_locals["connection"].fileno(), struct.pack("!i", 1000) + b"part")
    os.kill(os.getpid(), signal.SIGKILL)


KILLED_AT_THE_START = """
import os, signal, subprocess
from abcframe.execution.guard import Guard

class Launch(subprocess.Popen):
    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        os.kill(os.getpid(), {number})

subprocess.Popen = Launch
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    Guard(1).call(os.getpid)
except KeyboardInterrupt:
    raise SystemExit(130)
"""


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_child_whose_parent_ends_as_it_starts_leaves_nothing(tmp_path, number, status):
    script = KILLED_AT_THE_START.format(number=int(number))
    with started(tmp_path, sys.executable, "-c", script) as parent:
        ended(parent, status)
        assert_all_end(tmp_path)
    assert parent.log.read_text() == ""
    assert not list(tmp_path.glob("abcframe-*"))


def test_a_child_that_dies_halfway_through_its_result_is_lost_and_replaced():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    guard, seen = Guard(1), []

    def calls():
        with suppress(LostChildError):
            seen.append(guard.call(die_while_sending))
        seen.append(guard.call(int))
        guard.close()

    thread = threading.Thread(target=calls, daemon=True)
    thread.start()
    thread.join(60)
    assert seen == [0]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the variable is glibc's")
def test_memory_is_reused_though_dask_has_set_its_trim_threshold(monkeypatch):
    def page_faults():
        for _ in range(2):
            before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            for _ in range(20):
                np.ones(300_000) * np.ones(300_000)
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    faults = []
    for threshold in ("65536", "65537"):  # Dask's, and one that the user chose
        monkeypatch.setenv("MALLOC_TRIM_THRESHOLD_", threshold)
        guard = Guard(1)
        faults.append(guard.call(page_faults))
        guard.close()
    assert faults[0] < faults[1] / 10


def test_a_process_whose_environment_cannot_be_read_does_not_fail_the_run(monkeypatch):
    def as_on_macos(_):
        raise SystemError("returned a result with an exception set")

    guard = Guard(1)
    pid = guard.call(os.getpid)
    monkeypatch.setattr(psutil.Process, "environ", as_on_macos)
    guard.close(gracefully=False)
    assert not alive(pid)


@pytest.fixture
def guard():
    yield (made := Guard(1))
    made.close()


def test_an_error_comes_back_with_its_traceback_and_leaves_the_child_alive(guard):
    def fail():
        raise KeyError("absent")

    pid = guard.call(os.getpid)
    with pytest.raises(KeyError, match="absent") as raised:
        guard.call(fail)
    assert " in fail\n" in str(raised.value.__cause__)
    with pytest.raises(TypeError, match="cannot pickle"):
        guard.call(threading.Lock)
    assert guard.call(os.getpid) == pid


def test_a_death_is_noticed_though_a_fork_of_the_child_lives_on(guard):
    def die():
        if os.fork() == 0:
            time.sleep(3600)
        os._exit(5)

    with pytest.raises(LostChildError, match="exit status 5"):
        guard.call(die)


def test_a_child_has_the_callers_path_and_no_input(guard, tmp_path, monkeypatch):
    (tmp_path / "near.py").write_text("VALUE = 7")
    monkeypatch.syspath_prepend(tmp_path)
    (elsewhere := tmp_path / "work").mkdir()
    (elsewhere / "pickle.py").write_text("raise ImportError('this is not the library')")
    monkeypatch.chdir(elsewhere)
    found = guard.call(lambda: (__import__("near").VALUE, sys.argv, Path.cwd(), os.read(0, 9)))
    assert found == (7, sys.argv, elsewhere.resolve(), b"")


def test_a_child_can_use_the_callers_manager_and_shared_memory(guard):
    memory = SharedMemory(create=True, size=1)
    with multiprocessing.get_context("spawn").Manager() as manager:
        notes, name = manager.list(), memory.name
        guard.call(lambda: notes.append(SharedMemory(name).size > 0))
        tracker = guard.call(lambda: os.fstat(resource_tracker.getfd()).st_ino)
        guard.close()
        assert list(notes) == [True]
    # With a tracker of its own, the child's end would remove the memory.
    assert tracker == os.fstat(resource_tracker.getfd()).st_ino
    memory.unlink()
