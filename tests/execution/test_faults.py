"""Simulators that raise, die, hang or return NaN."""

import csv
import shlex

import pytest
from execution.harness import calls, lines, posterior, reference, study
from support import command

import abcframe
from abcframe.errors import InputError, RunError

FAULTS = {
    "exception": ("raise ValueError('no such universe')", "ValueError: no such universe"),
    "exit": ("os._exit(0)", "the worker process died (exit status 0)"),
    "segfault": ("ctypes.string_at(0)", "the worker process died (SIGSEGV)"),
    "timeout": ("ctypes.PyDLL(None).sleep(3600)", "timeout: no result after 2 s"),
}
ONE_GENERATION = {"generations": 1}
INLINE = {"backend": "inline"}
REJECT = {"on_error": "reject"}


@pytest.fixture(scope="module")
def thetas(tmp_path_factory):
    """The draws of generation 0, in index order."""
    folder = tmp_path_factory.mktemp("prior")
    reference(folder, stop=ONE_GENERATION)
    return calls(folder)


def faulty(folder, fault, theta, batch=None, **execution):
    execution = {"workers": 1} | ({"timeout": 2} if fault == "timeout" else {}) | execution
    each = f"if theta == {theta!r}: {FAULTS[fault][0]}"
    return study(folder, each, batch=batch, execution=execution, stop=ONE_GENERATION)


def logged(folder):
    with (folder / "results" / "failures.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_stops_the_run_and_shows_the_draw(tmp_path, thetas, fault, batch):
    with pytest.raises(RunError) as raised:
        abcframe.run(faulty(tmp_path, fault, thetas[43], batch))
    report = str(raised.value)
    assert f"Draw 0:43 at theta = {thetas[43]!r}: {FAULTS[fault][1]}" in report
    frames = [line for line in report.splitlines() if line.startswith("  File")]
    assert fault == "exit" or "model.py" in frames[0]  # an exit leaves no stack to show
    assert abcframe.load(tmp_path / "results").status == "failed"


@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize("fault", FAULTS)
def test_only_the_guilty_draw_is_rejected(tmp_path, thetas, fault, batch):
    run = abcframe.run(faulty(tmp_path, fault, thetas[43], batch, **REJECT))
    row = {"generation": "0", "index": "43", "theta": repr(thetas[43]), "error": FAULTS[fault][1]}
    assert logged(tmp_path) == [row]
    assert run.summary()["failures"] == 1
    assert "conditions the posterior" in run.summary()["warnings"][-1]
    abcframe.run(faulty(tmp_path / "inline", "exception", thetas[43], batch, **INLINE, **REJECT))
    assert posterior(tmp_path) == posterior(tmp_path / "inline")


@pytest.mark.parametrize("batch", [None, 8])
def test_the_printed_command_replays_a_failure_with_its_random_numbers(tmp_path, batch):
    each = "if theta > 3: raise ValueError(theta, rng.random())"
    study(tmp_path / "my study", each, batch=batch, execution=INLINE, seed=None)
    report = command("run", "my study/run.toml", cwd=tmp_path, status=1).stderr
    cause = next(line for line in report.splitlines() if line.startswith("ValueError"))
    replay = report.split("To replay this draw: abcframe")[1].splitlines()[0]
    assert cause in command(*shlex.split(replay), cwd=tmp_path, status=1).stderr


def test_a_guilty_first_draw_does_not_condemn_a_batch_as_long_as_the_data(tmp_path, thetas):
    each, result = f"assert theta != {thetas[0]!r}", "np.outer(noise, np.ones(8))"
    tables = {"data": "1\n" * 8, "execution": INLINE | REJECT, "stop": ONE_GENERATION}
    abcframe.run(study(tmp_path, each, result=result, batch=8, **tables))
    assert [row["index"] for row in logged(tmp_path)] == ["0"]


def test_a_batch_that_fails_only_as_a_whole_blames_no_draw(tmp_path):
    path = study(tmp_path, "assert len(params['theta']) == 1", batch=8, execution=INLINE)
    with pytest.raises(RunError, match="batch of 8; no draw fails on its own") as raised:
        abcframe.run(path)
    assert "theta =" not in str(raised.value)


@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize("on_error", ["stop", "reject"])
def test_nan_is_always_rejected_and_counted(tmp_path, thetas, on_error, batch):
    result = "np.where(params['theta'] > 1, np.nan, params['theta'] + noise)"
    execution = INLINE | {"on_error": on_error}
    run = abcframe.run(study(tmp_path, result=result, batch=batch, execution=execution))
    assert run.generations[0].nans == sum(theta > 1 for theta in thetas)
    assert run.points.max() <= 1
    assert "NaN" in run.summary()["warnings"][-1]


@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize("flaw", [{"each": "sys.exit(1)"}, {"result": "noise * np.nan"}])
def test_a_run_in_which_every_draw_fails_stops_early_and_may_be_mended(tmp_path, flaw, batch):
    sampler = {"particles": 30, "thresholds": [1.0]}
    tables = {"batch": batch, "execution": INLINE | REJECT, "sampler": sampler}
    with pytest.raises(RunError, match="Every draw failed"):
        abcframe.run(study(tmp_path, **flaw, **tables))
    assert len(calls(tmp_path)) < 5000
    abcframe.run(study(tmp_path, **tables), resume=True)
    assert posterior(tmp_path) == reference(tmp_path / "unbroken", **tables)


def test_a_large_batch_is_not_retried_to_its_end_when_every_draw_fails(tmp_path):
    sampler = {"particles": 30, "initial_draws": 1000}
    path = study(tmp_path, "sys.exit(1)", batch=1000, execution=INLINE | REJECT, sampler=sampler)
    with pytest.raises(RunError, match="Every draw failed"):
        abcframe.run(path)
    assert len(calls(tmp_path)) == 1 + 100


def test_failures_are_raised_in_index_order(tmp_path, thetas):
    each = f"""
        if theta == {thetas[0]!r}:
            while not (HERE / "later").exists():
                time.sleep(0.02)
            raise ValueError("early")
        if theta == {thetas[20]!r}:
            note("later", 1)
            raise ValueError("late")
    """
    with pytest.raises(RunError, match=r"Draw 0:0 .* early"):
        abcframe.run(study(tmp_path, each))


@pytest.mark.parametrize("fault", ["raise ValueError", "return None"])
def test_a_fault_in_a_draw_that_was_not_needed_is_ignored(tmp_path, thetas, fault):
    tables = {"sampler": {"particles": 30, "thresholds": [100.0]}, "execution": INLINE}
    abcframe.run(study(tmp_path, f"if theta not in {thetas[:30]}: {fault}", **tables))
    assert posterior(tmp_path) == reference(tmp_path / "sound", **tables)


def test_a_worker_that_is_signalled_from_outside_gets_a_second_try(tmp_path, thetas):
    each = f"""
        if theta == {thetas[10]!r} and first_time("once"): os.kill(os.getpid(), signal.SIGTERM)
        if theta == {thetas[70]!r}: os.kill(os.getpid(), signal.SIGKILL)
    """
    abcframe.run(study(tmp_path, each, execution=REJECT | {"workers": 1}, stop=ONE_GENERATION))
    assert [(row["index"], row["error"]) for row in logged(tmp_path)] == [
        ("70", "the worker process died (SIGKILL)")
    ]


def test_the_timeout_covers_neither_other_calls_nor_the_import(tmp_path):
    slow_import = "if not first_time('imported'): time.sleep(2.5)"
    tables = {"execution": {"workers": 1, "timeout": 2}, "stop": ONE_GENERATION}
    run = abcframe.run(study(tmp_path, "time.sleep(0.025)", slow_import, **tables))
    assert run.simulations == len(calls(tmp_path)) == 100


def test_a_model_that_crashes_as_a_worker_loads_it_is_reported(tmp_path):
    path = study(tmp_path, top="if not first_time('imported'): os._exit(4)")
    with pytest.raises(RunError, match=r"Loading the model failed: .*exit status 4"):
        abcframe.run(path, workers=1)


@pytest.mark.parametrize("batch", [None, 8])
@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ("raise OSError(__import__('errno').ENOSPC, 'No space left')", RunError, "No space left"),
        ("return None", InputError, "returned None"),
    ],
)
def test_what_is_not_the_draws_fault_is_never_rejected(tmp_path, fault, error, message, batch):
    path = study(tmp_path, f"if theta > 4: {fault}", batch=batch, execution=INLINE | REJECT)
    with pytest.raises(error, match=message):
        abcframe.run(path)


def test_any_message_can_be_logged(tmp_path):
    each = "if theta > 2: raise ValueError('a,\"\\r\\n\\0\\udc80' + 'x' * 200_000)"
    path = study(tmp_path, each, execution=INLINE | REJECT)
    failures = abcframe.run(path).summary()["failures"]
    assert len(logged(tmp_path)) == failures > 0


def test_a_stopped_run_goes_on_with_rejection(tmp_path, thetas):
    with pytest.raises(RunError):
        abcframe.run(faulty(tmp_path, "exception", thetas[43], **INLINE))
    abcframe.run(faulty(tmp_path, "exception", thetas[43], **INLINE, **REJECT), resume=True)
    abcframe.run(faulty(tmp_path / "unbroken", "exception", thetas[43], **INLINE, **REJECT))
    assert posterior(tmp_path) == posterior(tmp_path / "unbroken")
    assert len(lines(tmp_path / "results" / "failures.csv")) == 2
