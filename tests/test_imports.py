"""A plain run pays for no library that it does not use."""

import subprocess
import sys

from support import write_study

import abcframe

HEAVY = ("scipy", "matplotlib", "jax", "pandas", "astropy", "getdist")


def test_an_abc_run_imports_nothing_heavy(tmp_path):
    model = "def simulate(params, rng):\n    return rng.normal(params['theta'], 1.0, 3)"
    write_study(tmp_path, model, "1\n2\n1\n", execution={"backend": "inline"})
    code = "import abcframe, sys; abcframe.run('run.toml').summary(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert set(HEAVY) & set(done.stdout.split()) == set()


def test_a_worker_of_plain_functions_loads_neither_pydantic_nor_the_runner(tmp_path):
    model = f"""
import sys

def simulate(params, rng):
    with open({str(tmp_path / "modules")!r}, "w") as file:
        print(*sys.modules, file=file)
    return rng.normal(params["theta"], 1.0, 3)

def distance(simulated, observed):
    return abs(simulated.mean() - observed.mean())
"""
    tables = {"distance": {"name": "model.py:distance"}, "stop": {"generations": 1}}
    abcframe.run(write_study(tmp_path, model, "1\n2\n1\n", **tables), workers=1)
    loaded = set((tmp_path / "modules").read_text().split())
    assert "abcframe.execution.task" in loaded
    assert loaded & {*HEAVY, "pydantic", "pluggy", "abcframe.runner", "abcframe.storage"} == set()
