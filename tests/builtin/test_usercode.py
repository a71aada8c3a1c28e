"""Users' files are imported as Python would, and the generators that they use are seeded."""

import json
import pickle
import subprocess
import sys
from textwrap import dedent

import numpy as np
import pytest
from scipy.stats import norm
from support import command, write_study

import abcframe
from abcframe.builtin.usercode import UserSimulator
from abcframe.checks import trial
from abcframe.component import validated
from abcframe.execution.guard import dismiss
from abcframe.execution.job import Limits, once
from abcframe.model.usercode.source import Source
from abcframe.runner.study import Study
from abcframe.storage.runfile import read_config

LAZY_HELPER = """
def simulate(params, rng):
    import helper, model
    assert model.simulate is simulate
    return helper.VALUE
"""
POOL = """
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

def one(x):
    return [x + 10, Path(__file__).name]

def simulate(params, rng):
    with multiprocessing.Pool(1) as pool:
        usual = pool.apply_async(one, [1]).get(120)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return usual, pool.submit(one, 2).result(120)
"""
NUMBA = """
import random

import numpy as np

def simulate(params, rng):
    import numba

    global compiled
    compiled = compiled or numba.njit(cache=True)(draw)
    return [*compiled(), np.random.random()]

def draw():
    return np.random.random(), random.random()

compiled = None
"""


def simulator(folder, files, name="model.py:simulate"):
    for file, text in files.items():
        (folder / file).parent.mkdir(parents=True, exist_ok=True)
        (folder / file).write_text(dedent(text))
    return validated(UserSimulator, {"name": name}, folder)


def draw(simulator, seed=0):
    return simulator.simulate({}, np.random.default_rng(seed))


def in_worker(simulator, *seeds):
    def draws():
        return [simulator.simulate({}, np.random.default_rng(seed)) for seed in seeds]

    try:
        return once(draws, Limits(), "The draw")
    finally:
        dismiss()


def python(code, cwd):
    done = subprocess.run(
        [sys.executable, "-c", dedent(code)], cwd=cwd, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_two_studies_with_the_same_file_names_take_turns(tmp_path):
    first, second = (
        simulator(tmp_path / str(n), {"model.py": LAZY_HELPER, "helper.py": f"VALUE = {n}"})
        for n in (1, 2)
    )
    assert [draw(one) for one in (second, first, second, first)] == [2, 1, 2, 1]
    assert set(second.sources) == {tmp_path / "2" / "model.py", tmp_path / "2" / "helper.py"}
    assert in_worker(second, 0) == [2]


def test_edits_between_runs_count(tmp_path):
    files = {"edited.py": "import value\ndef simulate(params): return value.V", "value.py": "V = 1"}
    assert draw(simulator(tmp_path, files, "edited.py:simulate")) == 1
    assert draw(simulator(tmp_path, {"value.py": "V = 20"}, "edited.py:simulate")) == 20
    edit = {"edited.py": files["edited.py"] + " + 1"}
    assert draw(simulator(tmp_path, edit, "edited.py:simulate")) == 21


def test_the_callers_own_import_is_neither_used_nor_replaced(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("N = 1\ndef simulate(params): return N")
    monkeypatch.syspath_prepend(tmp_path)
    mine = __import__("mine")
    mine.N = 2
    path = list(sys.path)
    assert draw(simulator(tmp_path, {}, "mine.py:simulate")) == 1
    assert (sys.modules["mine"], mine.N, sys.path) == (mine, 2, path)
    assert pickle.loads(pickle.dumps(mine.simulate)) is mine.simulate


@pytest.mark.parametrize("library", ["random", "numpy", "tomli_w"])
def test_a_file_named_like_a_library_does_not_hide_it(tmp_path, library):
    text = f"import {library}\ndef simulate(params): return {library}"
    found = draw(simulator(tmp_path, {f"{library}.py": text}, f"{library}.py:simulate"))
    assert found is sys.modules[library]
    assert not found.__file__.startswith(str(tmp_path))


def test_a_file_in_a_package_may_import_relatively(tmp_path):
    files = {
        "lab/__init__.py": "",
        "lab/rates.py": "RATE = 3",
        "lab/model.py": "from .rates import RATE\ndef simulate(params): return RATE, __name__",
    }
    assert draw(simulator(tmp_path, files, "lab/model.py:simulate")) == (3, "lab.model")


@pytest.mark.parametrize(("file", "later"), [("model.py", "1 / 0"), ("signal.py", None)])
def test_pools_get_the_text_that_the_run_started_with(tmp_path, file, later):
    pooled = simulator(tmp_path, {file: POOL}, f"{file}:simulate")
    (tmp_path / file).write_text(later) if later else (tmp_path / file).unlink()
    assert in_worker(pooled, 0) == [([11, file], [12, file])]


def test_numba_is_seeded_and_its_cache_serves_a_plain_import(tmp_path):
    pytest.importorskip("numba")
    first, other, again = in_worker(simulator(tmp_path, {"model.py": NUMBA}), 1, 2, 1)
    assert first == again
    assert len({*first, *other}) == 6
    code = "import model; model.simulate({}, None); print(len(model.compiled.stats.cache_hits))"
    assert python(code, tmp_path) == "1\n"


def test_numba_is_seeded_alike_without_its_private_functions(tmp_path, monkeypatch):
    numba = pytest.importorskip("numba")
    noisy = simulator(tmp_path, {"model.py": NUMBA})
    expected = draw(noisy, 1)
    monkeypatch.delattr(numba._helperlib, "rnd_seed")
    assert draw(noisy, 1) == expected


def test_forked_processes_draw_different_numbers(tmp_path):
    text = """
        import multiprocessing
        import numpy as np

        def noise():
            return np.random.random()

        def in_a_fork():
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return pool.apply(noise)

        def simulate(params):
            return in_a_fork(), in_a_fork(), noise()
    """
    first, again = in_worker(simulator(tmp_path, {"model.py": text}), 1, 1)
    assert first == again
    assert len(set(first)) == 3


def test_torch_is_seeded(tmp_path):
    pytest.importorskip("torch")
    text = "import torch\ndef simulate(params, rng): return torch.randn(3).tolist()"
    noisy = simulator(tmp_path, {"model.py": text})
    assert draw(noisy, 1) == draw(noisy, 1) != draw(noisy, 2)


@pytest.mark.parametrize(
    ("head", "words_used"),
    [
        ("def simulate(params, rng):", 1),
        ("def simulate(params, *, rng):", 1),
        ("class simulate:\n  def simulate(self, params, rng):", 0),
    ],
)
def test_global_generators_are_seeded_and_rng_is_what_it_was(tmp_path, head, words_used):
    body = "return random.gauss(0, 1), numpy.random.normal(), rng.random()"
    noisy = simulator(tmp_path, {"model.py": f"import random, numpy\n{head} {body}"})
    first, other, again = (draw(noisy, seed) for seed in (1, 2, 1))
    assert first == again
    assert len({*first, *other}) == 6
    assert first[2] == np.random.default_rng(1).random(2)[words_used]


def test_prints_stay_off_standard_output(tmp_path):
    model = """
        import atexit, ctypes, os
        print("loading")
        atexit.register(print, "leaving")

        def simulate(params, rng):
            print("Python says")
            os.write(1, b"the system says\\n")
            ctypes.CDLL(None).puts(b"C says")
            return rng.normal(params["theta"], 1)
    """
    write_study(tmp_path, model, execution={"backend": "inline"}, stop={"generations": 1})
    assert "says" not in command("run", "run.toml", cwd=tmp_path).stdout
    done = command("predict", "results", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)
    for words in ("loading", "leaving", "Python says", "the system says", "C says"):
        assert words in done.stderr
    write_study(tmp_path, model)
    done = command("simulate", "run.toml", "theta=0", cwd=tmp_path)
    assert abs(float(done.stdout.split()[-1])) < 6
    assert len(done.stdout.splitlines()) <= 2
    assert "Python says" in done.stderr


class OtherLibrarysArray:
    def __init__(self, values):
        self._values = values

    def __array__(self, dtype=None, copy=None):
        return self._values


@pytest.mark.parametrize("kind", [OtherLibrarysArray, iter, tuple])
def test_a_batch_may_be_any_array_like(kind):
    def posterior(wrap):
        def simulate(params, rng):
            return wrap(rng.normal(params["theta"][:, None], 1, (len(params["theta"]), 2)))

        options = {"particles": 50, "batch": 20, "stop": {"generations": 1}, "seed": 1}
        (last,) = abcframe.sample(simulate, {"theta": norm()}, "euclidean", [0, 1], **options)
        return last.distances

    assert posterior(kind) == pytest.approx(posterior(np.asarray), rel=1e-12)


@pytest.mark.parametrize("batch", [None, 8])
def test_check_times_a_draw_after_compilation(tmp_path, monkeypatch, batch):
    model = """
        import numpy as np
        clock, compiled = [0.0], set()

        def simulate(params, rng):
            size = np.size(params["theta"])
            clock[0] += 0.125 * size + (0 if size in compiled else 4)
            compiled.add(size)
            return rng.normal(params["theta"])
    """
    table = {"name": "model.py:simulate"} | ({"batch": batch} if batch else {})
    path = write_study(tmp_path, model, simulator=table, execution={"backend": "inline"})
    study = Study.of(read_config(path))
    clock = Source.read(tmp_path / "model.py").attribute("clock")
    monkeypatch.setattr(trial, "perf_counter", lambda: clock[0])
    assert trial.try_once(study, np.ones(1)).seconds == 0.125
