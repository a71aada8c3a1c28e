"""The MPI back end, with real ranks."""

import os
import shutil
import signal
from importlib.util import find_spec

import psutil
import pytest
from execution.harness import (
    assert_all_end,
    calls,
    ended,
    gate,
    hanging_beyond_need,
    lines,
    posterior,
    reference,
    started,
    study,
    until,
)
from support import COMMAND

pytestmark = pytest.mark.slow

MPI = {"backend": "mpi"}
# Other implementations than Open MPI need none of this, and ignore it.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_btl": "^tcp,openib",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.1/8",
}


@pytest.fixture(autouse=True)
def _needs_mpi():
    require_mpi()


def require_mpi():
    found = {"mpiexec": shutil.which("mpiexec"), "mpi4py": find_spec("mpi4py")}
    if lacking := [name for name, place in found.items() if not place]:
        give_up = pytest.fail if os.environ.get("ABCFRAME_REQUIRE_MPI") == "1" else pytest.skip
        give_up(f"MPI is not installed: no {' and no '.join(lacking)}")


def ranks(folder, count, *options):
    words = ["mpiexec", "-n", count, *COMMAND, "run", "run.toml", *options]
    return started(folder, *words, env=OPEN_MPI)


def test_ranks_give_the_same_result_though_needless_draws_hang(tmp_path):
    tables = {"stop": {"generations": 2}}
    expected, hang = hanging_beyond_need(tmp_path / "inline", **tables)
    study(tmp_path, hang, execution=MPI, **tables)
    with ranks(tmp_path, 3) as job:
        assert ended(job).count("Stopped by generations") == 1
        assert_all_end(tmp_path)
    assert lines(tmp_path / "hung")
    assert posterior(tmp_path) == expected


def test_sigterm_to_every_rank_ends_the_job_and_it_resumes(tmp_path):
    own_mpi = "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 1"
    study(tmp_path, own_mpi, execution=MPI)
    gate(tmp_path, 150)
    with ranks(tmp_path, 2, "--resume") as job:
        until(lambda: len(calls(tmp_path)) > 150, job)
        for rank in psutil.Process(job.pid).children(recursive=True):
            if "run.toml" in rank.cmdline():
                rank.send_signal(signal.SIGTERM)
        assert "Traceback" not in ended(job, 130)
        assert_all_end(tmp_path)
    gate(tmp_path, None)
    with ranks(tmp_path, 2, "--resume") as job:
        ended(job)
    assert posterior(tmp_path) == reference(tmp_path / "inline")


@pytest.mark.parametrize(
    ("flaw", "count", "status", "message"),
    [
        ({"each": "ctypes.string_at(0)"}, 2, 1, "the worker process died (SIGSEGV)"),
        ({"observed": {"file": "absent.txt"}}, 2, 2, "absent.txt"),
        ({}, 1, 2, "needs at least 2 ranks"),
    ],
)
def test_an_error_on_rank_0_ends_all_ranks(tmp_path, flaw, count, status, message):
    study(tmp_path, execution=MPI, **flaw)
    with ranks(tmp_path, count) as job:
        assert ended(job, status).count(message) == 1
        assert_all_end(tmp_path)


def test_a_rank_that_is_bound_to_one_core_gets_enough_for_its_threads(tmp_path):
    if not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2:
        pytest.skip("this needs two cores")
    each = """
        from threadpoolctl import threadpool_info
        assert len(os.sched_getaffinity(0)) >= 2
        assert {library["num_threads"] for library in threadpool_info()} == {2}
    """
    study(tmp_path, each, execution=MPI | {"threads": 2}, stop={"generations": 1})
    bound = OPEN_MPI | {"OMPI_MCA_hwloc_base_binding_policy": "hwthread:overload-allowed"}
    with started(tmp_path, "mpiexec", "-n", 2, *COMMAND, "run", "run.toml", env=bound) as job:
        ended(job)
