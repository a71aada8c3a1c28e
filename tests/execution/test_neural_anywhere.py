"""One seed gives the neural method one posterior, wherever its draws run."""

import json

import pytest
from execution.harness import ended, posterior, started
from execution.test_mpi import OPEN_MPI, require_mpi
from support import COMMAND, write_study

pytestmark = pytest.mark.slow

# The trial draws must find that the length varies, since that decides the summary.
MODEL = """
def simulate(params, rng):
    return rng.normal(params["theta"], 1.0, 4 + rng.poisson(20))
"""


def run(folder, *launcher, **execution):
    data = "0.3\n1.9\n1.2\n0.6\n" * 6
    tables = {"distance": None, "sampler": None, "stop": {"simulations": 400}}
    write_study(folder, MODEL, data, execution=execution, **tables)
    with started(folder, *launcher, *COMMAND, "run", "run.toml", env=OPEN_MPI) as process:
        ended(process)
    record = json.loads((folder / "results" / "run.json").read_text())
    assert (record["method"], record["varying_length"]) == ("neural", True)
    return posterior(folder)


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    pytest.importorskip("jax", reason="JAX is not installed")
    return run(tmp_path_factory.mktemp("local"), workers=3)


def test_on_dask(tmp_path, local):
    pytest.importorskip("distributed", reason="Dask is not installed")
    assert run(tmp_path, backend="dask", workers=2) == local


def test_on_mpi(tmp_path, local):
    require_mpi()
    assert run(tmp_path, "mpiexec", "-n", 3, backend="mpi") == local
