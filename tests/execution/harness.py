"""Starts real processes, watches them through the files they write, and finds those left over."""

import csv
import os
import subprocess
import time
from contextlib import contextmanager, suppress
from textwrap import dedent, indent

import psutil
from support import COMMAND, write_study

import abcframe
from abcframe.builtin.priors import Uniform
from abcframe.model.parameters.space import Space
from abcframe.runner.noise import trial_points

MARK = "ABCFRAME_TEST_FOLDER"
PATIENCE = 180
# The draws that test for noise before a run with seed 1 are logged apart, and are never at fault.
_TRIALS = trial_points(Space(("theta",), {("theta",): Uniform(low=-5, high=5)}), 1).ravel().tolist()

_MODEL = """
import ctypes, os, signal, subprocess, sys, time
from pathlib import Path
import numpy as np

HERE = Path({folder!r})

def note(name, text):
    with open(HERE / name, "a") as file:
        file.write(f"{{text}}\\n")

def first_time(name):
    try:
        (HERE / name).touch(exist_ok=False)
    except FileExistsError:
        return False
    return True

def held():
    try:
        return (HERE / "calls").read_text().count("\\n") > int((HERE / "gate").read_text())
    except FileNotFoundError:
        return False

def simulate(params, rng):
    for theta in np.atleast_1d(params["theta"]).tolist():
        if theta in {trials}:
            note("trials", theta)
            continue
        note("calls", f"{{os.getpid()}} {{theta!r}}")
        while (HERE / "gate").exists() and held():
            time.sleep(0.02)
{each}
    noise = rng.normal(size=(2, np.size(params["theta"]))).sum(axis=0) / 2
    return {result}

note("loads", os.getpid())
{top}
"""


def study(folder, each="", top="", result='params["theta"] + noise', batch=None, **tables):
    """A study whose simulator logs every draw, obeys `gate`, and runs `each` with its `theta`."""
    model = _MODEL.format(
        folder=str(folder),
        trials=_TRIALS,
        each=indent(dedent(each), " " * 8),
        top=dedent(top),
        result=result,
    )
    simulator = {"name": "model.py:simulate"} | ({"batch": batch} if batch else {})
    small = {"sampler": {"particles": 30, "initial_draws": 100}, "execution": {"workers": 2}}
    return write_study(folder, model, **{"simulator": simulator} | small | tables)


def reference(folder, **tables):
    """The posterior.csv of an unbroken run in this process. Its draws are logged in `folder`."""
    execution = tables.pop("execution", {}) | {"backend": "inline"}
    abcframe.run(study(folder, execution=execution, **tables))
    return posterior(folder)


def posterior(folder):
    return (folder / "results" / "posterior.csv").read_bytes()


def lines(path):
    """The whole lines of a log that may be growing."""
    return path.read_text().split("\n")[:-1] if path.exists() else []


def calls(folder):
    """The theta of every call of the simulator so far."""
    return [float(line.split()[1]) for line in lines(folder / "calls")]


def gate(folder, allowed):
    """Make the simulator wait once so many calls have been made; None lets it go on."""
    if allowed is None:
        (folder / "gate").unlink(missing_ok=True)
    else:
        (folder / "gate.new").write_text(str(allowed))
        (folder / "gate.new").replace(folder / "gate")


def until(condition, process=None):
    """Wait for `condition`, while `process` lives."""
    deadline = time.monotonic() + PATIENCE
    while True:
        ended = process is not None and process.poll() is not None
        if value := condition():
            return value
        assert not ended, process.log.read_text()
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)


def survivors(folder):
    """The live processes that descend from any that was `started` in `folder`."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.environ().get(MARK) == str(folder):
                found.append(process)
    return found


def assert_all_end(folder, sparing=frozenset()):
    deadline = time.monotonic() + PATIENCE / 3
    while left := [process for process in survivors(folder) if process.pid not in sparing]:
        assert time.monotonic() < deadline, [process.cmdline() for process in left]
        time.sleep(0.1)


@contextmanager
def started(folder, *words, env=None):
    """A process with a group of its own, by default a run. What it leaves is ended afterwards."""
    log = folder / f"log-{time.monotonic_ns()}"
    with log.open("w") as output:
        process = subprocess.Popen(
            [*map(str, words)] or [*COMMAND, "run", "run.toml", "--resume"],
            cwd=folder,
            env=os.environ | {MARK: str(folder), "TMPDIR": str(folder)} | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    process.log = log
    try:
        yield process
    finally:
        for left in survivors(folder):
            with suppress(psutil.Error):
                left.kill()
        process.wait()


def ended(process, status=0):
    """Wait for the exit status, and return all that the process printed."""
    try:
        process.wait(PATIENCE)
    except subprocess.TimeoutExpired:
        raise AssertionError(f"it hangs:\n{process.log.read_text()}") from None
    assert process.returncode == status, process.log.read_text()
    return process.log.read_text()


def hanging_beyond_need(folder, **tables):
    """An unbroken run's result, and code for `each` that hangs in any draw that it did not need.

    The last needed draw waits until another worker hangs, so it takes at least two.
    """
    expected = reference(folder, **tables)
    with (folder / "results" / "generations" / "001.csv").open() as file:
        *_, last = (float(row["theta"]) for row in csv.DictReader(file))
    made = calls(folder)
    needed = set(made[: made.index(last) + 1])
    each = f"""
        if theta not in {needed}:
            note("hung", theta)
            time.sleep(3600)
        while theta == {last!r} and not (HERE / "hung").exists():
            time.sleep(0.02)
    """
    return expected, each
