"""The Dask back end, with a real scheduler and real workers on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager

import psutil
import pytest
from execution.harness import (
    assert_all_end,
    calls,
    ended,
    gate,
    hanging_beyond_need,
    lines,
    posterior,
    reference,
    started,
    study,
    until,
)

import abcframe
from abcframe.errors import InputError, RunError

pytestmark = pytest.mark.slow

pytest.importorskip("distributed", reason="Dask is not installed")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
REMOTE = {"backend": "dask", "scheduler_file": "cluster/scheduler.json", "connect_timeout": 120}


class Cluster:
    def __init__(self, folder, stack, *options):
        self.folder, self._stack, self._options = folder, stack, options
        self.scheduler = self._start("scheduler", "--port", "0")
        until((folder / "scheduler.json").exists, self.scheduler)

    def add_worker(self, threads=1):
        return self._start("worker", "--nthreads", threads, "--no-nanny")

    def _start(self, role, *options):
        words = [sys.executable, "-m", "dask", role, "--scheduler-file", "scheduler.json"]
        words += self._options
        return self._stack.enter_context(started(self.folder, *words, *LOOPBACK, *options))


@contextmanager
def cluster_in(folder):
    (folder / "cluster").mkdir()
    with ExitStack() as stack:
        yield Cluster(folder / "cluster", stack)


def has_drawn(worker, folder):
    children = {str(child.pid) for child in psutil.Process(worker.pid).children()}
    return any(line.split()[0] in children for line in lines(folder / "calls"))


def has_no_guard(worker):
    try:
        commands = [" ".join(child.cmdline()) for child in psutil.Process(worker.pid).children()]
    except psutil.NoSuchProcess:  # one ended just now, so look again
        return False
    return not any("abcframe.execution.child" in command for command in commands)


def test_workers_die_and_join_and_never_see_the_model_file(tmp_path):
    study(tmp_path, execution=REMOTE)
    gate(tmp_path, 60)
    with cluster_in(tmp_path) as cluster, started(tmp_path) as run:
        until((tmp_path / "results" / "run.json").exists, run)
        (tmp_path / "model.py").unlink()
        killed = cluster.add_worker()
        until(lambda: len(calls(tmp_path)) > 60, run)
        joiner = cluster.add_worker()
        until(lambda: has_drawn(joiner, tmp_path), run)
        orphans = psutil.Process(killed.pid).children(recursive=True)
        killed.kill()
        until(lambda: not any(o.is_running() and o.status() != "zombie" for o in orphans))
        gate(tmp_path, None)
        assert "Traceback" not in ended(run)
        until(lambda: has_no_guard(joiner))
    assert posterior(tmp_path) == reference(tmp_path / "inline")
    assert len(lines(tmp_path / "loads")) == 3


def test_a_cluster_serves_one_run_after_another_however_each_ends(tmp_path):
    tables = {"stop": {"generations": 2}}
    expected, hang = hanging_beyond_need(tmp_path / "inline", **tables)
    path = study(tmp_path, hang, execution=REMOTE, **tables)
    gate(tmp_path, 99)  # one thread is left waiting, and the other idle
    with cluster_in(tmp_path) as cluster:
        worker = cluster.add_worker(threads=2)
        with started(tmp_path) as run:
            until(lambda: len(calls(tmp_path)) == 100, run)
            run.kill()
            until(lambda: has_no_guard(worker))
        gate(tmp_path, None)
        abcframe.run(path, resume=True)
        assert lines(tmp_path / "hung")
        assert posterior(tmp_path) == expected
        until(lambda: has_no_guard(worker))

        with pytest.raises(RunError, match="SIGSEGV"):
            abcframe.run(study(tmp_path, "ctypes.string_at(0)", execution=REMOTE), force=True)
        assert worker.poll() is None

        study(tmp_path, execution=REMOTE | {"connect_timeout": 10})
        gate(tmp_path, made := len(calls(tmp_path)))
        with started(tmp_path, sys.executable, "-m", "abcframe", "run", path, "-o", "next") as run:
            until(lambda: len(calls(tmp_path)) > made, run)
            cluster.scheduler.kill()
            report = ended(run, 1)
        assert "The Dask scheduler was lost" in report
        assert "Traceback" not in report


def test_a_local_cluster_ends_with_its_run_and_another_back_end_goes_on(tmp_path):
    study(tmp_path, execution={"backend": "dask", "workers": 1})
    for send, number, made, status in (
        (os.killpg, signal.SIGINT, 30, 130),
        (os.killpg, signal.SIGTERM, 80, 130),
        (os.kill, signal.SIGKILL, 150, -9),
    ):
        gate(tmp_path, made)
        with started(tmp_path) as run:
            until(lambda made=made: len(calls(tmp_path)) > made, run)
            send(run.pid, number)
            assert "Traceback" not in ended(run, status)
            assert_all_end(tmp_path)
    gate(tmp_path, None)
    abcframe.run(study(tmp_path, execution={"backend": "inline"}), resume=True)
    assert posterior(tmp_path) == reference(tmp_path / "inline")


def test_a_scheduler_that_never_starts_is_reported(tmp_path):
    with pytest.raises(RunError, match=r"No Dask scheduler has written .*scheduler\.json"):
        abcframe.run(study(tmp_path, execution=REMOTE | {"connect_timeout": 0.2}))


@pytest.mark.parametrize(
    ("content", "message"), [("", "is empty"), ("[]", "holds no address"), (None, "an earlier")]
)
def test_a_useless_scheduler_file_is_reported(tmp_path, content, message):
    (tmp_path / "cluster").mkdir()
    with closed_port() as stale:
        (tmp_path / "cluster/scheduler.json").write_text(stale if content is None else content)
        with pytest.raises(RunError, match=message):
            abcframe.run(study(tmp_path, execution=REMOTE | {"connect_timeout": 0.1}))


@contextmanager
def closed_port():
    """The text of a scheduler file, for a port of ours on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield json.dumps({"address": f"tcp://127.0.0.1:{held.getsockname()[1]}"})


def certificate(folder, name):
    """Made as in the manual."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    line = "openssl req -x509 -newkey rsa:2048 -nodes -days 365 -subj /CN=dask"
    cert, key = str(folder / f"{name}.pem"), str(folder / f"{name}.key")
    subprocess.run([*line.split(), "-out", cert, "-keyout", key], check=True, capture_output=True)
    return {"tls_ca_file": cert, "tls_cert": cert, "tls_key": key}


def test_tls_and_a_scheduler_that_replaces_a_stale_file(tmp_path):
    tls, other = certificate(tmp_path, "dask"), certificate(tmp_path, "other")
    options = [word for key, path in tls.items() for word in (f"--{key.replace('_', '-')}", path)]
    folder = tmp_path / "cluster"
    folder.mkdir()
    with ExitStack() as stack:
        (folder / "scheduler.json").write_text(stack.enter_context(closed_port()))

        def add_worker():
            until(lambda: "tls://" in (folder / "scheduler.json").read_text())
            cluster.add_worker()

        cluster = Cluster(folder, stack, *options)  # it takes a second to write its file
        adding = threading.Thread(target=add_worker)
        adding.start()
        abcframe.run(study(tmp_path, execution=REMOTE | tls))
        adding.join()
        for keys, error, message in (
            ({}, InputError, "uses TLS. Give tls_ca_file"),
            (other | {"connect_timeout": 2}, RunError, "one authority signed"),
            (tls | {"tls_key": other["tls_key"]}, InputError, "the key that belongs"),
        ):
            with pytest.raises(error, match=message):
                abcframe.run(study(tmp_path, execution=REMOTE | keys), output=tmp_path / "no")
    assert posterior(tmp_path) == reference(tmp_path / "inline")


def test_a_local_cluster_leaves_the_callers_environment_as_it_was(tmp_path):
    before = dict(os.environ)
    each = "assert 'MALLOC_TRIM_THRESHOLD_' not in os.environ"
    execution = {"backend": "dask", "workers": 1} | certificate(tmp_path, "dask")
    abcframe.run(study(tmp_path, each, execution=execution, stop={"generations": 1}))
    assert {name for name, _ in os.environ.items() ^ before.items()} <= {"__DASK_PARENT_PID"}
