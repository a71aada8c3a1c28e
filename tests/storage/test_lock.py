"""Where `flock` holds only within a node, the lock file keeps a second run out."""

import os
import threading
import time

import pytest

from abcframe import InputError, RunError
from abcframe.storage import lock

ELSEWHERE = "process 7 on another-node"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(lock, "_HEARTBEAT_SECONDS", 0.02)


def test_a_holder_on_another_node_that_keeps_writing_is_left_alone(tmp_path):
    path = tmp_path / ".lock"
    path.write_text(f"{ELSEWHERE}\n1\n")
    beat = threading.Timer(0.05, path.write_text, [f"{ELSEWHERE}\n2\n"])
    assert lock.is_live(tmp_path)
    with pytest.raises(InputError, match=ELSEWHERE), lock.locked(tmp_path, lambda _: beat.start()):
        pass
    beat.join()
    assert path.read_text() == f"{ELSEWHERE}\n2\n"


@pytest.mark.parametrize(("age", "waits"), [(0, 1), (3600, 0)])
def test_a_killed_run_on_another_node_is_taken_over(tmp_path, monkeypatch, age, waits):
    monkeypatch.setattr(lock, "_SILENT_SECONDS", 0.05)
    path, warnings = tmp_path / ".lock", []
    path.write_text(ELSEWHERE)
    os.utime(path, (time.time() - age,) * 2)
    with lock.locked(tmp_path, warnings.append):
        first, deadline = path.read_text(), time.monotonic() + 60
        assert first.startswith(f"process {os.getpid()} on ")
        while path.read_text() == first:
            assert time.monotonic() < deadline, "the holder never wrote again"
            time.sleep(0.01)
    assert len(warnings) == waits
    assert not path.exists()


def test_a_run_whose_folder_was_taken_over_stops(tmp_path):
    path = tmp_path / ".lock"
    with pytest.raises(RunError, match=ELSEWHERE), lock.locked(tmp_path, print):
        for _ in range(600):
            with path.open("r+") as file:
                file.write(f"{ELSEWHERE}\n")
            time.sleep(0.1)
    assert path.read_text().startswith(ELSEWHERE)
