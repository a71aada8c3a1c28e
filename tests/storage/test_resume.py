"""What --resume, --from and --force accept, refuse and keep."""

import json
import shutil

import pytest
from execution.harness import calls, lines, posterior, reference, study

import abcframe
from abcframe.errors import InputError, RunError

pytestmark = pytest.mark.filterwarnings("error")
INLINE = {"backend": "inline"}
REJECT = INLINE | {"on_error": "reject"}
UNIFORM = {"prior": "uniform", "low": -5, "high": 5}


def run(folder, options=None, **tables):
    return abcframe.run(study(folder, **{"execution": INLINE} | tables), **(options or {}))


def resume(folder, last=None, **tables):
    return run(folder, {"resume": True, "from_generation": last}, **tables)


def contents(folder):
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    return {str(path.relative_to(folder / "results")): path.read_bytes() for path in files}


def test_with_nothing_to_resume_it_starts_and_once_finished_it_simulates_nothing(tmp_path):
    seed = resume(tmp_path, seed=None).seed
    made, result = calls(tmp_path), posterior(tmp_path)
    assert resume(tmp_path, seed=None).seed == seed
    assert calls(tmp_path) == made
    assert posterior(tmp_path) == result == reference(tmp_path / "unbroken", seed=seed)


def test_a_tighter_stop_rule_continues_a_finished_run(tmp_path):
    run(tmp_path)
    labelled = {"theta": UNIFORM | {"latex": "t", "low": -5.0}}
    resume(tmp_path, stop={"generations": 5}, execution=REJECT, parameters=labelled)
    assert posterior(tmp_path) == reference(tmp_path / "unbroken", stop={"generations": 5})


def test_a_schedule_may_be_extended_but_its_past_changes_only_with_from(tmp_path):
    def schedule(*thresholds):
        return {"sampler": {"particles": 30, "thresholds": thresholds}, "stop": None}

    run(tmp_path, **schedule(2, 1))
    resume(tmp_path, **schedule(2, 1, 0.5))
    assert posterior(tmp_path) == reference(tmp_path / "longer", **schedule(2, 1, 0.5))
    with pytest.raises(InputError, match=r"\[sampler\] thresholds"):
        resume(tmp_path, **schedule(2, 0.8))
    resume(tmp_path, 0, **schedule(2, 0.8, 1e-9))  # the last is given up, and leaves a journal
    resume(tmp_path, 1, **schedule(2, 0.8, 0.4))
    assert posterior(tmp_path) == reference(tmp_path / "other", **schedule(2, 0.8, 0.4))


@pytest.mark.parametrize("batch", [None, 64])
def test_a_larger_budget_gives_the_unbroken_run_of_that_budget(tmp_path, batch):
    shortened = set()
    for budget in range(150, 700, 74):
        tables = {"batch": batch, "stop": {"simulations": budget}, "adjust": {"method": "linear"}}
        resume(tmp_path, **tables)
        assert posterior(tmp_path) == reference(tmp_path / str(budget), **tables)
        shortened.add(json.loads(contents(tmp_path)["run.json"])["short_batch"])
    assert len(shortened) > 1 if batch else len(calls(tmp_path)) <= budget


def test_from_sets_the_run_aside_and_forgets_its_later_generations(tmp_path):
    tables = {"each": "if theta > 1.5: raise ValueError", "execution": REJECT}
    run(tmp_path, stop={"generations": 4}, **tables)
    before = contents(tmp_path)
    resume(tmp_path, 1, stop={"generations": 2}, **tables)
    run(tmp_path / "short", stop={"generations": 2}, **tables)
    after, short = contents(tmp_path), contents(tmp_path / "short")
    assert after.keys() == short.keys() | {f"replaced/001/{name}" for name in before}
    assert all(after[f"replaced/001/{name}"] == content for name, content in before.items())
    assert all(after[name] == short[name] for name in ("posterior.csv", "failures.csv"))
    resume(tmp_path, 0, **tables)
    assert len(abcframe.load(tmp_path / "results/replaced/001").generations) == 4
    assert len(abcframe.load(tmp_path / "results/replaced/002").generations) == 2


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"parameters": {"theta": UNIFORM | {"high": 6}}}, "theta.high: was 5, is now 6"),
        ({"parameters": {"theta": UNIFORM, "n": 3}}, "n: was not set, is now 3"),
        ({"distance": {"name": "adaptive"}}, "[distance] name: was 'euclidean', is now 'adaptive'"),
        ({"batch": 5}, "[simulator] batch: was not set, is now 5"),
        ({"data": "1.5\n"}, "[observed] data: was"),
        ({"seed": 2}, "seed: was 1, is now 2"),
        ({"kernel": {"scale": 3}}, "[kernel] scale"),
        ({"sampler": {"particles": 40}}, "[sampler] particles: was 30, is now 40"),
        ({"constraints": ["theta > 0"]}, "constraints"),
        ({"adjust": {}}, "[adjust]"),
    ],
)
def test_another_problem_is_refused_by_name_and_nothing_is_touched(tmp_path, change, named):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="Cannot resume") as raised:
        resume(tmp_path, **change)
    assert named in str(raised.value)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "already holds results"),
        ({"resume": True, "force": True}, "Give one of them"),
        ({"from_generation": 1}, "Add resume=True"),
        ({"resume": True, "from_generation": 3}, "holds generations 0 to 2"),
        ({"resume": True, "from_generation": -1}, "holds generations 0 to 2"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, options, message):
    run(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, options)


def test_edited_code_gets_a_warning(tmp_path):
    run(tmp_path)
    with pytest.warns(UserWarning, match=r"model\.py has changed"):
        resume(tmp_path, top="# mended")


def test_a_moved_project_resumes_even_from_the_folders_own_run_file(tmp_path):
    tables = {"observed": {"simulate": {"theta": 1}}, "execution": INLINE}
    run(tmp_path / "old", **tables)
    (tmp_path / "old").rename(moved := tmp_path / "new")
    (tmp_path / "old").mkdir()  # for the simulator's log
    for path, limit in ((moved / "run.toml", 4), (moved / "results" / "run.toml", 5)):
        text = path.read_text().replace(f"generations = {limit - 1}", f"generations = {limit}")
        path.write_text(text)
        assert len(abcframe.run(path, resume=True).generations) == limit
    assert posterior(moved) == reference(tmp_path / "unbroken", stop={"generations": 5}, **tables)


@pytest.mark.parametrize("execution", [INLINE, REJECT])
def test_force_keeps_the_old_run_until_a_draw_has_worked(tmp_path, execution):
    run(tmp_path, stop={"simulations": 120})  # it ends with a journal
    before = contents(tmp_path)
    with pytest.raises(RunError):
        run(tmp_path, {"force": True}, each="raise ValueError", execution=execution)
    assert contents(tmp_path) == before


def test_force_removes_only_a_runs_own_files(tmp_path):
    run(tmp_path, each="if theta > 1: raise ValueError", execution=REJECT)
    for name in ("notes.txt", "generations/001.txt"):
        (tmp_path / "results" / name).write_text("mine")
    tables = {"seed": 2, "stop": {"generations": 1}}
    run(tmp_path, {"force": True}, **tables)
    assert posterior(tmp_path) == reference(tmp_path / "new", **tables)
    assert contents(tmp_path).keys() == {
        *contents(tmp_path / "new"),
        "notes.txt",
        "generations/001.txt",
    }


@pytest.mark.parametrize("name", ["run.json", "posterior.csv", "run.toml"])
def test_a_file_that_only_has_a_runs_name_is_not_overwritten(tmp_path, name):
    (tmp_path / "results").mkdir()
    (tmp_path / "results" / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        resume(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_journal_is_replayed_only_by_its_own_run_and_only_as_far_as_it_is_sound(tmp_path):
    short = {"stop": {"simulations": 140}}
    expected = reference(tmp_path / "unbroken")
    run(tmp_path / "other", seed=2, **short)
    name = "generations/001.journal"
    for i, damage in enumerate(
        [
            lambda raw: raw[:-3],
            lambda raw: raw + bytes(64),
            lambda raw: raw[:-20] + bytes([raw[-20] ^ 1]) + raw[-19:],
            lambda raw: contents(tmp_path / "other")[name],
        ]
    ):
        run(folder := tmp_path / str(i), **short)
        (folder / "results" / name).write_bytes(damage(contents(folder)[name]))
        with pytest.warns(UserWarning, match=r"001\.journal .* made again"):
            resume(folder)
        assert posterior(folder) == expected


def test_a_damaged_posterior_or_failure_log_gets_a_warning(tmp_path):
    tables = {"each": "if theta > 2: raise ValueError", "execution": REJECT}
    run(tmp_path, **tables)
    expected, log = posterior(tmp_path), tmp_path / "results" / "failures.csv"
    shutil.copy(log, tmp_path / "results" / "posterior.csv")
    log.write_text("\n".join(lines(log)[:3]))
    with pytest.warns(UserWarning, match="is damaged") as caught:
        resume(tmp_path, **tables)
    assert ["posterior.csv" in str(caught[0]), "failures.csv" in str(caught[1])] == [True, True]
    assert posterior(tmp_path) == expected
