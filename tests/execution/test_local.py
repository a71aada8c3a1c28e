"""The local back end: one result at any worker count, within its budgets and its cores."""

import json
import os
import pickle
import platform
import signal
import sys
import time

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
    survivors,
    until,
)

import abcframe
from abcframe.runner.generations import populations
from abcframe.runner.run import working
from abcframe.storage.runfile import read_config

OFFSPRING = """
    if first_time("offspring"):
        subprocess.Popen(["sleep", "3600"])
        subprocess.run(["sh", "-c", "sleep 3600 &"], start_new_session=True)
        note("ready", 1)
"""


@pytest.mark.parametrize(("workers", "batch"), [(1, None), (2, 7), (4, None)])
def test_any_number_of_workers_gives_one_result_and_loads_the_model_once(tmp_path, workers, batch):
    expected = reference(tmp_path / "inline", batch=batch)
    meet = f"while len(set((HERE / 'calls').read_text().split()[::2])) < {workers}: time.sleep(.02)"
    abcframe.run(study(tmp_path, meet, batch=batch), workers=workers)
    assert posterior(tmp_path) == expected
    loads = lines(tmp_path / "loads")
    assert len(loads) == len(set(loads)) == workers + 1


def test_the_model_travels_once_and_then_only_its_key(tmp_path):
    sizes = []

    class Weighing:
        def capacity(self):
            return pool.capacity()

        def submit(self, job):
            sizes.append(len(pickle.dumps(job)))
            return pool.submit(job)

    path = study(tmp_path, top=f"# {'x' * 100_000}", execution={"workers": 1})
    with working(read_config(path)) as (plan, pool):
        target = plan.inference.target(plan.observe().data)
        problem = plan.inference.start(target, 1, Weighing())
        assert len(list(populations(plan.inference.method, problem))) == 3
    assert sum(size > 100_000 for size in sizes) == 1


def test_a_script_that_spawns_and_has_no_main_guard_gives_the_same(tmp_path):
    study(tmp_path)
    (tmp_path / "script.py").write_text(
        "import multiprocessing, abcframe\n"
        "multiprocessing.set_start_method('spawn')\n"
        "abcframe.run('run.toml', workers=2)\n"
    )
    with started(tmp_path, sys.executable, "script.py") as script:
        assert ended(script) == ""
    assert posterior(tmp_path) == reference(tmp_path / "inline")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="this system has no CPU affinity")
def test_workers_keep_to_the_allowed_cores_and_to_one_blas_thread(tmp_path):
    report = """
        if first_time("reported"):
            from threadpoolctl import threadpool_info
            threads = {pool["num_threads"] for pool in threadpool_info()} | {1}
            note("report", (os.sched_getaffinity(0), threads, os.environ["OMP_NUM_THREADS"]))
    """
    study(tmp_path, report, execution={})
    core = min(os.sched_getaffinity(0))
    script = (
        f"import os; os.sched_setaffinity(0, [{core}]); import abcframe as a; a.run('run.toml')"
    )
    generous = {"OMP_NUM_THREADS": "8", "OPENBLAS_NUM_THREADS": "8"}
    with started(tmp_path, sys.executable, "-c", script, env=generous) as run:
        ended(run)
    assert lines(tmp_path / "report") == [str(({core}, {1}, "1"))]
    assert len(lines(tmp_path / "loads")) == 2


def test_one_slow_draw_does_not_idle_the_other_worker(tmp_path):
    wait_for_the_rest = """
        if first_time("slow"):
            while (HERE / "calls").read_text().count("\\n") < 100:
                time.sleep(0.02)
    """
    abcframe.run(study(tmp_path, wait_for_the_rest, stop={"generations": 1, "hours": 0.05}))
    workers = [line.split()[0] for line in lines(tmp_path / "calls")]
    assert sorted(map(workers.count, set(workers))) == [1, 99]


@pytest.mark.parametrize("batch", [None, 4])
def test_real_calls_stay_within_the_budget(tmp_path, batch):
    tables = {"stop": {"simulations": 1500, "acceptance": 1e-4}, "batch": batch}
    uneven = "time.sleep(0.01 * (int(theta * 1e6) % 20 == 0))"
    run = abcframe.run(study(tmp_path, uneven, **tables), workers=3)
    assert run.stop_reason.startswith("simulations")
    made = len(calls(tmp_path)) + len(lines(tmp_path / "trials"))
    assert 1485 - 4 * len(run.generations) <= run.simulations <= made <= 1500
    assert posterior(tmp_path) == reference(tmp_path / "inline", **tables)


@pytest.mark.slow
def test_draws_that_hang_beyond_need_do_not_keep_the_run_from_ending(tmp_path):
    tables = {"stop": {"generations": 2}}
    expected, hang = hanging_beyond_need(tmp_path / "inline", **tables)
    study(tmp_path, hang, **tables)
    with started(tmp_path) as run:
        ended(run)
        assert_all_end(tmp_path)
    assert lines(tmp_path / "hung")
    assert posterior(tmp_path) == expected


def test_the_time_limit_holds_while_a_simulator_hangs_and_across_sittings(tmp_path):
    abcframe.run(study(tmp_path, execution={"backend": "inline"}, stop={"generations": 1}))
    record = tmp_path / "results" / "run.json"
    hours = (json.loads(record.read_text())["seconds"] + 2) / 3600
    path = study(tmp_path, "time.sleep(3600)", execution={"workers": 1}, stop={"hours": hours})
    with pytest.warns(UserWarning, match="has changed"):
        assert abcframe.run(path, resume=True).stop_reason.startswith("hours")
    made = calls(tmp_path)
    study(tmp_path, execution={"backend": "inline"}, stop={"hours": hours})
    assert abcframe.run(path, resume=True).stop_reason.startswith("hours")
    assert calls(tmp_path) == made


@pytest.mark.parametrize("how", ["finish", "kill", "interrupt", "crash"])
def test_nothing_that_a_simulator_started_outlives_the_run(tmp_path, how):
    then = {"finish": "pass", "crash": "os._exit(3)"}.get(how, "ctypes.PyDLL(None).sleep(3600)")
    study(tmp_path, f"{OFFSPRING}    {then}", execution={"workers": 1})
    with started(tmp_path) as run:
        until(lambda: lines(tmp_path / "ready"), run)
        if how in ("kill", "interrupt"):
            assert [process.name() for process in survivors(tmp_path)].count("sleep") >= 1
            run.send_signal(signal.SIGKILL if how == "kill" else signal.SIGINT)
        ended(run, {"finish": 0, "kill": -9, "interrupt": 130, "crash": 1}[how])
        assert_all_end(tmp_path)
    assert not list(tmp_path.glob("abcframe-*"))


@pytest.mark.slow
def test_a_suspended_job_has_not_timed_out(tmp_path):
    study(tmp_path, execution={"workers": 1, "timeout": 5})
    gate(tmp_path, 0)
    with started(tmp_path) as run:
        until(lambda: calls(tmp_path), run)
        worker = psutil.Process(int(lines(tmp_path / "calls")[0].split()[0]))
        time.sleep(0.2)
        run.send_signal(signal.SIGSTOP)
        worker.suspend()
        time.sleep(6)
        gate(tmp_path, None)
        run.send_signal(signal.SIGCONT)
        time.sleep(0.2)
        worker.resume()
        assert "Stopped by generations" in ended(run)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it is glibc's habit")
def test_a_worker_reuses_the_memory_of_large_arrays(tmp_path):
    each = """
        arrays = [np.ones(50_000) for _ in range(4)]
        note("faults", resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
    """
    abcframe.run(study(tmp_path, each, top="import resource"), workers=1)
    faults = [int(line) for line in lines(tmp_path / "faults")]
    assert faults[-1] - faults[0] < 40 * len(faults)  # the arrays span 390 pages
