"""Where a call from Python keeps its run, and how it finds it again."""

import gc
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, Recorded, command, normal_draw, quick_infer, write_study

import abcframe
from abcframe import InputError, RunError


class Fragile(Recorded):
    """Raises `error` in call number `limit`. Its count and its error are no part of its code."""

    def __init__(self, limit=None, error=KeyboardInterrupt):
        super().__init__(normal_draw)
        self.limit, self.error = limit, error

    def simulate(self, params, rng):
        if len(self.calls) == self.limit:
            self.limit = None
            raise self.error
        return super().simulate(params, rng)


def same(run, other):
    return np.array_equal(run.points, other.points) and np.array_equal(run.weights, other.weights)


def test_nothing_outlasts_a_run_that_is_not_saved(scratch):
    run = quick_infer()
    assert run.folder.parent == scratch
    del run
    gc.collect()
    assert [*scratch.iterdir(), *Path().iterdir()] == []


def test_a_dict_of_names_is_still_written_to_results(tmp_path):
    write_study(tmp_path)
    tables = {
        "observed": {"file": "../data.txt"},
        "parameters": {"theta": {"prior": "normal", "mean": 0, "std": 1}, "x": np.ones(2)},
        "simulator": {"name": "../model.py:simulate"},
        "distance": {"name": "euclidean"},
        "sampler": {"particles": 20},
        "stop": {"generations": 1},
        "execution": {"backend": "inline"},
    }
    assert abcframe.run(tables).folder == Path("results").resolve()
    with pytest.raises(InputError, match=r"resume=True, .* force=True, .* with `output`\.$"):
        abcframe.run(tables)


@pytest.mark.parametrize("output", [None, "results"])
def test_the_same_call_goes_on_after_an_interrupt(output):
    expected, simulator = quick_infer(Fragile()), Fragile(550)
    with pytest.raises(KeyboardInterrupt) as caught:
        quick_infer(simulator, output=output)
    assert "Repeat the call" in caught.value.__notes__[0]
    simulator.calls.clear()
    with pytest.warns(UserWarning, match="run of this same call .* force=True starts afresh"):
        assert same(quick_infer(simulator, output=output), expected)
    assert 0 < len(simulator.calls) < 450  # which generation 0 alone takes


KILLED = """
import os, pathlib, signal
from support import normal_draw, quick_infer
calls = []
def simulate(params, rng):
    calls.append(0)
    if len(calls) > 550 and not pathlib.Path("killed").exists():
        pathlib.Path("killed").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return normal_draw(params, rng)
print(quick_infer(simulate, progress=True).points.sum())
"""


@pytest.mark.slow
def test_a_new_process_goes_on_after_a_kill(scratch):
    env = {**os.environ, "PYTHONPATH": str(ROOT / "tests")}
    first, second = (
        subprocess.run([sys.executable, "-c", KILLED], capture_output=True, text=True, env=env)
        for _ in range(2)
    )
    assert first.returncode == -9
    assert "Resuming at generation 1" in second.stderr
    assert list(scratch.iterdir()) == []
    assert float(second.stdout) == quick_infer().points.sum()


def test_another_call_does_not_take_up_an_interrupted_run():
    simulator = Fragile(550)
    with pytest.raises(KeyboardInterrupt):
        quick_infer(simulator)
    for changes in (
        {"seed": 2},
        {"observed": [2.0]},
        {"stop": {"generations": 1}},
        {"force": True},
    ):
        simulator.calls.clear()
        run = quick_infer(simulator, **changes)
        assert len(simulator.calls) >= run.simulations


def test_a_failed_run_goes_on_with_the_fixed_code():
    with pytest.raises(RunError) as caught:
        quick_infer(Fragile(550, ValueError))
    assert "call again with resume=True" in caught.value.__notes__[0]
    fixed = Fragile()
    with pytest.warns(UserWarning, match="code or data of `simulate` has changed"):
        run = quick_infer(fixed, resume=True)
    assert same(run, quick_infer(Fragile()))
    assert len(fixed.calls) < 450


def test_a_failure_of_the_first_draw_leaves_nothing(scratch):
    with pytest.raises(RunError, match="ZeroDivisionError") as caught:
        quick_infer(lambda params, rng: 1 / 0)
    assert not hasattr(caught.value, "__notes__")
    assert list(scratch.iterdir()) == []


def test_an_unsaved_run_is_extended_and_stays_as_it_was():
    simulator = Fragile()
    short = quick_infer(simulator)
    simulator.calls.clear()
    long = quick_infer(simulator, stop={"generations": 3}, resume=True)
    assert len(simulator.calls) < 2 * long.generations[2].simulations < long.simulations
    assert same(long, quick_infer(Fragile(), stop={"generations": 3}))
    assert same(abcframe.load(short.save("short")), short)


def cell(std, blank_lines=0):
    """The simulator of a notebook's cell, defined anew."""
    code = "def noise(rng): return rng.normal(0, STD, 1)\n"
    code += "def simulate(params, rng): return params['theta'] + noise(rng)\n"
    space = {"STD": std, "__name__": "__main__"}
    exec(compile("\n" * blank_lines + code, f"<cell {blank_lines}>", "exec"), space)
    return space["simulate"]


@pytest.mark.filterwarnings("error:.*has changed")
def test_a_saved_run_is_resumed_by_passing_the_functions_again(scratch):
    run = quick_infer(cell(1.0))
    assert run.save("results") == run.folder == Path("results").resolve()
    assert list(scratch.iterdir()) == []
    longer = {"stop": {"generations": 3}, "output": "results", "resume": True}
    assert same(quick_infer(cell(1.0, 5), **longer), quick_infer(stop={"generations": 3}))
    with pytest.warns(UserWarning, match="has changed since the run began"):
        quick_infer(cell(2.0), **longer)
    with pytest.raises(InputError, match="Cannot resume"):
        quick_infer(cell(1.0), observed=[1.5], **longer)


def test_a_repeated_call_returns_its_run_and_another_is_refused():
    simulator = Fragile()
    first = quick_infer(simulator, seed=None, output="results")
    simulator.calls.clear()
    with pytest.warns(UserWarning, match="run of this same call"):
        assert same(quick_infer(simulator, seed=None, output="results"), first)
    assert simulator.calls == []
    with pytest.raises(InputError, match="already holds results"):
        quick_infer(cell(2.0), seed=None, output="results")
    assert same(abcframe.load("results"), first)


def test_saving_loses_no_run():
    first, second = quick_infer(seed=None), quick_infer(seed=None)
    for run in (first, first, second):
        run.save("results")
    assert same(abcframe.load("results"), second)
    assert same(abcframe.load("results/replaced/001"), first)
    other = quick_infer(stop={"generations": 1})
    with pytest.raises(InputError, match=r"holds another run.*force=True"):
        other.save("results")
    other.save("results", force=True)
    assert same(abcframe.load("results"), other)
    assert [file.name for file in Path("results/generations").glob("*.csv")] == ["000.csv"]
    Path("mine").mkdir()
    Path("mine/run.json").write_text("{}")
    with pytest.raises(InputError, match="holds another run"):
        other.save("mine")


def test_many_data_sets_are_kept_as_one_is(scratch):
    options = {"observed": {"site": ["a", "b"], "x": [1.0, -2.0]}, "by": "site"}
    expected, simulator = quick_infer(Fragile(), **options), Fragile(1000)
    with pytest.raises(KeyboardInterrupt):
        quick_infer(simulator, **options)
    simulator.calls.clear()
    with pytest.warns(UserWarning, match="run of this same call"):
        runs = quick_infer(simulator, **options)
    assert len(simulator.calls) < 2 * 450
    with pytest.warns(UserWarning, match="weak test"):
        assert runs["b"].predict().verdict == "fits"
    assert all(same(runs[site], expected[site]) for site in "ab")
    del expected
    assert runs.save("results") == runs.save("results") == runs.folder
    assert list(scratch.iterdir()) == []
    assert all(same(abcframe.load("results")[site], runs[site]) for site in "ab")
    with pytest.raises(InputError, match="holds another run"):
        quick_infer(seed=2, **options).save("results")


def test_a_saved_run_of_files_needs_no_python(tmp_path):
    write_study(tmp_path / "project")
    quick_infer("../project/model.py:simulate").save(tmp_path / "project" / "a" / "results")
    moved = Path(shutil.move(tmp_path / "project", tmp_path / "moved"), "a", "results")
    assert same(abcframe.run(moved / "run.toml", resume=True), quick_infer())


@pytest.mark.slow
def test_a_command_says_what_a_saved_run_lacks():
    quick_infer().save("results")
    error = command("predict", "results", cwd=".", status=2).stderr
    assert "[simulator]: normal_draw was passed from Python" in error
    assert "model.py:name" in error
