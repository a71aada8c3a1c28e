"""The tutorial's method has no code for back ends, budgets or resuming, and gets them all."""

import os
import signal

import pytest
from execution.harness import calls, ended, gate, posterior, started, study, until
from execution.test_mpi import OPEN_MPI, require_mpi
from support import COMMAND, ROOT

pytestmark = pytest.mark.slow

TABLES = {
    "method": {"name": "flux.nearest", "draws": 200},
    "sampler": None,
    "stop": {"simulations": 700},
}
RUN = [*COMMAND, "run", "run.toml", "--resume"]


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """Makes the tutorial's package an installed plugin."""
    site = tmp_path_factory.mktemp("site")
    (info := site / "abcframe_flux-0.1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: abcframe-flux\nVersion: 0.1.0\n")
    (info / "entry_points.txt").write_text("[abcframe]\nflux = abcframe_flux\n")
    path = os.pathsep.join([str(site), str(ROOT / "docs" / "example-plugin")])
    return {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "1"}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory, env):
    folder = tmp_path_factory.mktemp("inline")
    study(folder, execution={"backend": "inline"}, **TABLES)
    with started(folder, *RUN, env=env) as run:
        assert "3 generations, 600 simulations" in ended(run)
    return posterior(folder)


def test_it_resumes_on_local_workers_after_a_kill(tmp_path, env, unbroken):
    study(tmp_path, **TABLES)
    gate(tmp_path, 450)
    with started(tmp_path, *RUN, env=env) as run:
        until(lambda: len(calls(tmp_path)) > 450, run)
        os.killpg(run.pid, signal.SIGKILL)
    gate(tmp_path, None)
    before = len(calls(tmp_path))
    with started(tmp_path, *RUN, env=env) as run:
        assert "Resuming at generation 2" in ended(run)
    assert len(calls(tmp_path)) - before <= 200
    assert posterior(tmp_path) == unbroken


def test_it_runs_on_dask(tmp_path, env, unbroken):
    pytest.importorskip("distributed", reason="Dask is not installed")
    study(tmp_path, execution={"backend": "dask", "workers": 2}, **TABLES)
    with started(tmp_path, *RUN, env=env) as run:
        ended(run)
    assert posterior(tmp_path) == unbroken


def test_it_runs_on_mpi(tmp_path, env, unbroken):
    require_mpi()
    study(tmp_path, execution={"backend": "mpi"}, **TABLES)
    with started(tmp_path, "mpiexec", "-n", 3, *RUN, env=env | OPEN_MPI) as run:
        ended(run)
    assert posterior(tmp_path) == unbroken
