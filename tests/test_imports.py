"""A plain run pays for no library that it does not use."""

import subprocess
import sys

from support import write_study

HEAVY = ("scipy", "matplotlib", "jax", "pandas", "astropy", "getdist")


def test_an_abc_run_imports_nothing_heavy(tmp_path):
    model = "def simulate(params, rng):\n    return rng.normal(params['theta'], 1.0, 3)"
    write_study(tmp_path, model, "1\n2\n1\n", execution={"backend": "inline"})
    code = "import abcframe, sys; abcframe.run('run.toml').summary(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert set(HEAVY) & set(done.stdout.split()) == set()
