"""What counts as a change of a cell's code."""

import subprocess
import sys

import pytest

from abcframe.model.usercode.fingerprint import Fingerprint

CELL = """
import functools, numpy as np, pandas as pd
from scipy import stats
SCALE, GRID, UNUSED = 2.0, np.arange(5000.0), 1
FRAME, LAW, NAMES = pd.DataFrame({"x": [1, 2]}), stats.norm(0, 1), {"a", "b", "c"}

class Noise:
    def __init__(self, std):
        self.std = std
    def draw(self, rng):
        return rng.normal(0, self.std)

@functools.cache
def helper(n):
    return helper(n - 1) if n else [SCALE * k for k in range(3)]

def maker(noise):
    def simulate(params, rng, size=10):
        "draws"  # a comment
        return helper(1), GRID, FRAME, LAW, NAMES, noise.draw(rng), np.sqrt(size)
    return simulate

simulate = maker(Noise(1.5))
"""


def digest(code):
    space = {"__name__": "__main__"}
    exec(compile(code, f"<cell {len(code)}>", "exec"), space)
    return Fingerprint.of(space["simulate"]).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("2.0", "2.5"),
        ("np.arange(5000.0)", "np.arange(5000.0) * (np.arange(5000) != 2500)"),
        ("[1, 2]", "[1, 3]"),
        ('"x"', '"y"'),
        ("norm(0, 1)", "norm(0, 2)"),
        ('"c"', '"d"'),
        ("normal(0,", "laplace(0,"),
        ("range(3)", "range(4)"),
        ("size=10", "size=11"),
        ("Noise(1.5)", "Noise(1.6)"),
        ("np.sqrt", "np.log"),
    ],
)
def test_a_change_of_code_or_data_is_seen(old, new):
    assert digest(CELL.replace(old, new)) != digest(CELL)


def test_other_edits_and_a_new_process_change_nothing():
    edited = "\n\n" + CELL.replace("a comment", "another").replace("5000.0), 1", "5000.0), 2")
    code = f"{edited}\nhelper(2), LAW.rvs()\n"
    code += "from abcframe.model.usercode.fingerprint import Fingerprint\n"
    code += "print(Fingerprint.of(simulate).digest)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == digest(CELL), done.stderr
