"""A guarded child may end at any moment."""

import os
import platform
import resource
import signal
import struct
import sys
import threading
from contextlib import suppress

import cloudpickle
import numpy as np
import psutil
import pytest

from abcframe.execution.child import alive
from abcframe.execution.guard import Guard, LostChildError


def die_while_sending():
    """What a kill leaves in the pipe when it comes halfway through a large result."""
    frame = sys._getframe()
    while "result_queue" not in frame.f_locals:
        frame = frame.f_back
    os.write(frame.f_locals["result_queue"]._writer.fileno(), struct.pack("!i", 1000) + b"part")
    os.kill(os.getpid(), signal.SIGKILL)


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
