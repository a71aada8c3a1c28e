"""Drives the product as a user does: through run files and the real command."""

import os
import subprocess
import sys
from pathlib import Path
from textwrap import dedent

import tomli_w

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "abcframe"]

NORMAL_MODEL = """
def simulate(params, rng):
    return rng.normal(params["theta"], 1.0, 1)
"""


def command(*arguments, cwd, status=0, env=None, timeout=300):
    """Run `abcframe` and check its exit status."""
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, **(env or {})},
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def write_study(folder, model=NORMAL_MODEL, data="1.0\n", **tables):
    """Write model.py, data.txt and run.toml for a small study. `tables` replace the defaults."""
    document = {
        "seed": 1,
        "observed": {"file": "data.txt"},
        "parameters": {"theta": {"prior": "uniform", "low": -5, "high": 5}},
        "simulator": {"name": "model.py:simulate"},
        "distance": {"name": "euclidean"},
        "sampler": {"particles": 100, "initial_draws": 400},
        "stop": {"generations": 3},
    } | tables
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.py").write_text(dedent(model))
    (folder / "data.txt").write_text(data)
    path = folder / "run.toml"
    path.write_text(tomli_w.dumps({k: v for k, v in document.items() if v is not None}))
    return path


class Recorded:
    """A simulator that notes each `theta` that it is called with, in this process."""

    everyone = []  # noqa: RUF012

    def __init__(self, function):
        self.function, self.calls = function, []
        self.everyone.append(self)

    def __reduce__(self):
        return _recorded, (self.everyone.index(self),)

    def simulate(self, params, rng):
        self.calls.append(params["theta"])
        return self.function(params, rng)


def _recorded(place):
    return Recorded.everyone[place]


def normal_draw(params, rng):
    return rng.normal(params["theta"], 1.0, 1)


def quick_infer(simulate=normal_draw, priors=None, observed=(1.0,), **options):
    """`infer` by a few cheap generations of PMC in this process. `options` replace the defaults."""
    from scipy import stats

    import abcframe

    defaults = {"seed": 1, "distance": "euclidean", "workers": 0, "stop": {"generations": 2}}
    defaults |= {"particles": 150, "initial_draws": 450}
    priors = {"theta": stats.uniform(-5, 10)} if priors is None else priors
    return abcframe.infer(simulate, priors, observed, **defaults | options)
