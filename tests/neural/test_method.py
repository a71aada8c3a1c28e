"""The method among the rest of the product: its contract, its extra, and the commands."""

import subprocess
import sys

import numpy as np
from support import write_study

import abcframe
from abcframe.testing import check_method
from abcframe_neural import Neural

TWO_MEANS = """
def simulate(params, rng):
    return rng.normal([params["a"], params["b"]], 1.0)
"""


def study(folder, simulations):
    wide = {"prior": "normal", "mean": 0, "std": 3}
    return write_study(
        folder,
        TWO_MEANS,
        "1.0\n-2.0\n",
        parameters={"a": wide, "b": wide},
        distance=None,
        sampler=None,
        stop={"simulations": simulations},
        execution={"backend": "inline"},
    )


def test_it_keeps_the_contract_and_resumes_exactly():
    check_method(Neural(), simulations=400)


def test_a_larger_budget_goes_on_from_the_stored_simulations(tmp_path):
    first = abcframe.run(study(tmp_path, 200))
    early = [generation.points for generation in first.generations]
    again = abcframe.run(study(tmp_path, 800), resume=True)
    assert 780 < again.simulations <= 800
    assert all(np.array_equal(a, b.points) for a, b in zip(early, again.generations, strict=False))
    assert np.allclose(again.points.mean(axis=0), [0.9, -1.8], atol=0.25)
    assert np.allclose(again.points.std(axis=0), 0.9**0.5, rtol=0.15)


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_without_the_extra_a_run_names_both_ways_out(tmp_path):
    study(tmp_path, 200)
    code = "import sys; sys.modules['jax'] = None; sys.argv[1:] = ['run', 'run.toml']\n"
    done = python(code + "from abcframe.cli import main; main()", tmp_path)
    assert done.returncode == 2
    assert "[neural]" in done.stderr
    assert "[distance]" in done.stderr


def test_listing_plugins_and_summarising_in_a_worker_need_no_jax(tmp_path):
    code = """
import sys, numpy
from abcframe.registry import installed
method = installed().find("method", "neural").value()
method.sample_summary.bind(numpy.arange(9.0))(numpy.ones(3))
assert not {"jax", "optax", "scipy"} & set(sys.modules)
"""
    done = python(code, tmp_path)
    assert done.returncode == 0, done.stderr
