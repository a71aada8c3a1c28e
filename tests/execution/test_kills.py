"""Runs that are killed, and resumed with the same command."""

import os
import random
import signal
import time
from contextlib import suppress

import psutil
import pytest
from execution.harness import (
    assert_all_end,
    calls,
    ended,
    gate,
    posterior,
    reference,
    started,
    study,
    survivors,
    until,
)
from support import command

import abcframe
from abcframe.errors import InputError

pytestmark = pytest.mark.slow


def test_twenty_kills_leave_the_result_unchanged(tmp_path):
    tables = {
        "distance": {"name": "learned"},
        "adjust": {"method": "linear"},
        "sampler": {"particles": 100, "initial_draws": 400},
        "stop": {"generations": 4},
    }
    expected = reference(tmp_path / "unbroken", **tables)
    total = abcframe.load(tmp_path / "unbroken" / "results").simulations
    chance, hit = random.Random(0), set()
    numbers = [signal.SIGKILL, signal.SIGTERM, signal.SIGKILL, signal.SIGINT] * 5
    for number, moment in zip(numbers, sorted(chance.sample(range(total - 150), 20)), strict=True):
        study(
            tmp_path, "time.sleep(0.002)", execution={"workers": chance.choice([1, 1, 2])}, **tables
        )
        send, delay = chance.choice([os.kill, os.killpg]), chance.uniform(0, 0.05)
        with started(tmp_path) as run:
            gate(tmp_path, len(calls(tmp_path)) + max(moment - len(set(calls(tmp_path))), 0) + 30)
            until(lambda: "Fitting" in run.log.read_text(), run)
            while len(set(made := calls(tmp_path))) < moment:
                gate(tmp_path, len(made) + moment - len(set(made)) + 30)
                assert run.poll() is None, run.log.read_text()
                time.sleep(0.02)
            time.sleep(delay)
            send(run.pid, number)
            assert "Traceback" not in ended(run, -9 if number == signal.SIGKILL else 130)
            assert_all_end(tmp_path)
        stored = abcframe.load(tmp_path / "results")
        assert stored.status == "interrupted"
        hit.add(len(stored.generations))
    gate(tmp_path, None)
    command("run", "run.toml", "--resume", cwd=tmp_path)
    assert posterior(tmp_path) == expected
    assert 0 in hit
    assert len(hit) > 2


@pytest.mark.parametrize("sampler", [{"initial_draws": 300}, {"thresholds": [0.5]}])
def test_a_kill_loses_only_the_tasks_in_flight(tmp_path, sampler):
    tables = {"sampler": {"particles": 30} | sampler, "stop": {"generations": 1}}
    path = study(tmp_path, "time.sleep(0.02)", execution={"workers": 1}, **tables)
    gate(tmp_path, 100)
    with started(tmp_path) as run:
        until(lambda: len(calls(tmp_path)) > 100, run)
        run.kill()
        assert_all_end(tmp_path)
    gate(tmp_path, None)
    study(tmp_path, execution={"backend": "inline"}, **tables)
    with pytest.warns(UserWarning, match="has changed"):
        abcframe.run(path, resume=True)
    made = calls(tmp_path)
    assert len(made) - len(set(made)) <= 10  # a task is 0.2 s of draws
    assert posterior(tmp_path) == reference(tmp_path / "unbroken", **tables)


def test_a_live_run_can_be_read_but_not_joined_and_sigterm_to_all_records_no_failure(tmp_path):
    path = study(tmp_path, execution={"workers": 2, "on_error": "reject"})
    gate(tmp_path, 110)
    with started(tmp_path) as run:
        until(lambda: len(calls(tmp_path)) > 110, run)
        assert "Status: running" in command("summary", "results", cwd=tmp_path).stdout
        for options in ({}, {"resume": True}, {"force": True}):
            with pytest.raises(InputError, match=f"Another run is in progress .*process {run.pid}"):
                abcframe.run(path, **options)
        for process in sorted(survivors(tmp_path), key=lambda process: process.pid == run.pid):
            with suppress(psutil.Error):
                process.terminate()
        report = ended(run, 130)
        assert_all_end(tmp_path)
    assert "--resume" in report
    assert "Traceback" not in report
    gate(tmp_path, None)
    assert abcframe.run(path, resume=True, workers=1).summary()["failures"] == 0
    assert posterior(tmp_path) == reference(tmp_path / "unbroken")
