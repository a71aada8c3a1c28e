"""The pages on named outputs, pyABC and ELFI, run as they are printed."""

import re

import numpy as np
import pytest
from scipy import stats
from support import ROOT


def executed(name):
    """The page's text and the names that its code defines, without the other library's code."""
    text, names = (ROOT / "docs" / name).read_text(encoding="utf-8"), {"__name__": "__main__"}
    for code in re.findall(r"^```python\n(.*?)^```", text, re.S | re.M):
        if not re.match("import (pyabc|elfi)", code):
            exec(code, names)
    return text, names


def check(run, exact, slopes=0):
    """The error of each of a regression's `slopes` adds at most about that of the mean."""
    summary = run.summary()
    error = np.sqrt((1 + slopes) / summary["ess"])
    for name, law in exact.items():
        found = summary["parameters"][name]
        assert found["mean"] == pytest.approx(law.mean(), abs=4 * error * law.std())
        assert found["std"] == pytest.approx(law.std(), rel=4 * error / np.sqrt(2))


def test_named_outputs():
    run = executed("outputs.md")[1]["run"]
    check(run, {"mu": stats.norm((8 + 4) / 9, 1 / 3)}, slopes=2)
    assert run.record.observed_columns[:2] == ("total", "depth[0]")


def test_pyabc():
    text, names = executed("pyabc.md")
    clutch, chance = stats.gamma(2 + 9, scale=1 / (1 + 4)), stats.beta(1 + 6, 1 + 3)
    assert f"{clutch.mean():.2f} ± {clutch.std():.2f}" in text
    assert f"{chance.mean():.3f} ± {chance.std():.3f}" in text
    assert names["run"].generations[-1].threshold == 0
    check(names["run"], {"clutch": clutch, "chance": chance})


def test_elfi():
    text, names = executed("elfi.md")
    exact = {}
    for name, x in (("level", np.ones(9)), ("slope", names["t"])):
        precision = x @ x + 1 / 4
        exact[name] = law = stats.norm(x @ names["observed"] / precision, precision**-0.5)
        assert f"`{name}` = {law.mean():.2f} ± {law.std():.2f}" in text
    check(names["run"], exact, slopes=2)
