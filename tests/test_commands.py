"""The commands that lead up to a run and read it back, and the same through Python."""

import csv
import json
import os
import pty
import subprocess
import tomllib

import numpy as np
import pytest
from support import COMMAND, command, write_study

import abcframe

INLINE = {"backend": "inline"}


@pytest.fixture(scope="module")
def toy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("toy")
    command("init", "toy", cwd=folder)
    return folder, command("run", "run.toml", cwd=folder)


def test_the_toy_example_finds_the_moments_of_its_mock(toy):
    run = abcframe.load(toy[0] / "results")
    summary, n = run.summary()["parameters"], len(run.observed)
    # The moments are sufficient, so the posterior is the exact one, blurred by the threshold.
    blur = run.generations[-1].threshold[0] / np.sqrt(6)
    spread, ess = run.observed.std(), run.summary()["ess"]
    for name, centre, width in (("mean", run.observed.mean(), n), ("std", spread, 2 * n)):
        exact = np.hypot(spread / np.sqrt(width), blur * centre)
        assert summary[name]["mean"] == pytest.approx(centre, abs=4 * exact / np.sqrt(ess) + 1 / n)
        assert summary[name]["std"] == pytest.approx(exact, rel=4 / np.sqrt(2 * ess))


def test_results_go_to_standard_output_and_progress_to_plain_lines(toy):
    done, run = toy[1], abcframe.load(toy[0] / "results")
    assert "68% interval" in done.stdout
    assert "Stopped by acceptance" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    rows = [line.split() for line in done.stderr.splitlines() if "%" in line and ":" not in line]
    assert [int(row[0]) for row in rows] == list(range(len(run.generations)))


def test_a_terminal_gets_a_live_bar(tmp_path):
    model = (
        "import time\ndef simulate(params, rng):\n    time.sleep(0.004)\n    return rng.random()"
    )
    write_study(tmp_path, model, stop={"generations": 1}, execution=INLINE)
    ours, theirs = pty.openpty()
    environment = {"PATH": os.environ["PATH"], "TERM": "xterm", "LC_ALL": "C.UTF-8"}
    with subprocess.Popen(
        [*COMMAND, "run", "run.toml"], cwd=tmp_path, stdout=theirs, stderr=theirs, env=environment
    ) as process:
        os.close(theirs)
        screen = b""
        with pytest.raises(OSError):  # the end of a terminal's output
            while True:
                screen += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 0
    assert all(text in screen.decode() for text in ("generation 0", "━", "simulated", " left"))


def test_summary_agrees_with_posterior_csv(toy):
    summary = json.loads(command("summary", "results", "--json", cwd=toy[0]).stdout)
    table = np.genfromtxt(toy[0] / "results" / "posterior.csv", delimiter=",", names=True)
    assert table.dtype.names == ("mean", "std", "weight")
    assert table["weight"].sum() == pytest.approx(1)
    found = summary["parameters"]["std"]
    assert found["mean"] == pytest.approx(np.average(table["std"], weights=table["weight"]))
    for key, share in (("interval_68", 0.68), ("interval_95", 0.95)):
        inside = (table["std"] >= found[key][0]) & (table["std"] <= found[key][1])
        assert table["weight"][inside].sum() == pytest.approx(share, abs=2 * table["weight"].max())


def test_nothing_is_overwritten_unasked(toy):
    before = (toy[0] / "results" / "run.json").read_bytes()
    assert "--force" in command("init", "toy", cwd=toy[0], status=2).stderr
    assert "--force" in command("run", "run.toml", cwd=toy[0], status=2).stderr
    assert (toy[0] / "results" / "run.json").read_bytes() == before


def test_simulate_reproduces_the_mock_and_takes_values(toy, tmp_path):
    command("simulate", "run.toml", "-o", tmp_path / "mock.csv", cwd=toy[0])
    assert (tmp_path / "mock.csv").read_bytes() == (toy[0] / "results/observed.csv").read_bytes()
    done = command("simulate", "run.toml", "--set", "mean=50", "n=7", "--seed", "3", cwd=toy[0])
    assert np.array(done.stdout.split()[1:], float) == pytest.approx(np.full(7, 50), abs=5)


@pytest.mark.parametrize("example", ["sz", "sz-learned"])
def test_check_reports_on_an_example_and_writes_nothing(tmp_path, example):
    command("init", example, "study", cwd=tmp_path)
    report = command("check", "study/run.toml", cwd=tmp_path).stdout
    assert all(word in report for word in ("columns z, xi", "simulated:", "distance:", "per draw"))
    assert [path.name for path in (tmp_path / "study").iterdir()] == ["run.toml"]


def test_a_mistake_gets_no_traceback_unless_asked(tmp_path):
    write_study(tmp_path, sampler={"[bold]x": 1})
    plain = command("run", "run.toml", cwd=tmp_path, status=2)
    assert plain.stdout == ""
    assert plain.stderr.count("\n") == 1
    assert "[sampler]: unknown key '[bold]x'" in plain.stderr
    assert "Traceback" in command("run", "run.toml", "--debug", cwd=tmp_path, status=2).stderr


def test_likely_slips_are_pointed_out(tmp_path):
    model = "simulate = lambda p, rng: rng.normal(p['theta'])\nsigned = lambda s, o: s - o"
    tables = {"observed": {"simulate": {"theta": 4}}, "distance": {"name": "model.py:signed"}}
    prior = {"theta": {"prior": "uniform", "low": 0, "high": 1}}
    write_study(tmp_path, model, parameters=prior, execution=INLINE, **tables)
    said = command("run", "run.toml", cwd=tmp_path).stderr
    assert "theta = 4.0 lies outside its prior" in said
    assert "abs()" in said
    assert "is not a folder" in command("summary", "run.toml", cwd=tmp_path, status=2).stderr


def test_check_points_out_a_misplaced_seed_and_another_layout(tmp_path):
    model = "simulate = lambda p, rng: rng.random((2, 20))\ngaps = lambda s, o: abs(s - o)"
    tables = {"parameters": {"x": {"prior": "norm"}, "seed": 1}, "seed": None}
    write_study(tmp_path, model, "1\n" * 20, distance={"name": "model.py:gaps"}, **tables)
    done = command("check", "run.toml", cwd=tmp_path)
    assert "[parameters] seed is passed to the simulator" in done.stderr
    assert "shape (2, 20) and the observed data (20,)" in done.stderr
    assert "… (40 components)" in done.stdout
    assert "as CSV" in command("simulate", "run.toml", "-o", "a.npy", cwd=tmp_path, status=2).stderr


def test_awkward_names_stay_text(tmp_path):
    names = ['[/red] "a", b', ":smile: σ"]
    model = "def simulate(params, rng):\n    return rng.normal(list(params.values()))"
    parameters = {name: {"prior": "uniform", "low": 0, "high": 1} for name in names}
    sampler = {"particles": 20}
    write_study(tmp_path, model, "1 1\n", parameters=parameters, sampler=sampler, execution=INLINE)
    done = command("run", "run.toml", cwd=tmp_path)
    assert all(name in done.stdout for name in names)
    assert "effective sample size (ESS) is low" in done.stdout
    with (tmp_path / "results" / "posterior.csv").open(encoding="utf-8") as file:
        assert next(csv.reader(file)) == [*names, "weight"]


def test_the_saved_run_file_repeats_a_run_whose_seed_was_drawn(tmp_path):
    first = abcframe.run(write_study(tmp_path, seed=None, execution=INLINE))
    saved = tomllib.loads((first.folder / "run.toml").read_text())
    assert (saved["seed"], saved["kernel"]) == (first.seed, {"name": "gaussian", "scale": 1.0})
    again = abcframe.run(first.folder / "run.toml", output=tmp_path / "again")
    assert again.points.tolist() == first.points.tolist()
    other = abcframe.run(first.folder / "run.toml", output=tmp_path / "other", seed=first.seed + 1)
    assert other.points.tolist() != first.points.tolist()


def test_a_path_a_config_a_dict_and_plain_objects_give_one_result(tmp_path, monkeypatch):
    from scipy import stats

    monkeypatch.chdir(tmp_path)
    parameters = {"theta": {"prior": "scipy.uniform", "loc": -5, "scale": 10}}
    path = write_study(tmp_path, parameters=parameters, execution=INLINE)
    tables = tomllib.loads(path.read_text())
    configs = [path, tables, abcframe.RunConfig(**tables)]
    runs = [abcframe.run(config, output=f"out{i}") for i, config in enumerate(configs)]
    *_, plain = abcframe.sample(
        lambda params, rng: rng.normal(params["theta"], 1.0, 1),
        {"theta": stats.uniform(-5, 10)},
        "euclidean",
        [1.0],
        particles=100,
        initial_draws=400,
        stop={"generations": 3},
        workers=2,
        seed=1,
    )
    for run in runs:
        assert run.points.tolist() == plain.points.tolist()
        assert run.weights.tolist() == plain.weights.tolist()


USER_CODE = """
import random
import numpy as np

def legacy(params):
    return np.random.normal(params["theta"], 1.0, (5, 1)) + random.random()

def keyed(params, width, *, rng):
    return rng.normal(params["theta"], width, 5)

class Whole:
    def __init__(self, width=1.0):
        self.width = width
    def simulate(self, params, rng):
        return rng.normal(params["theta"], self.width, 5)

def batched(params, rng):
    assert params["theta"].ndim == 1 and len(params["theta"]) <= 64 and params["n"] == 5
    return rng.normal(params["theta"][:, None], 1.0, (len(params["theta"]), params["n"]))

def distance(simulated, observed, power=1):
    assert simulated.shape == observed.shape
    return abs(simulated.mean() - observed.mean()) ** power

def stacked(simulated, observed):
    return abs(simulated.mean(axis=1) - observed.mean())

def summary(data):
    return data.mean()
"""


@pytest.mark.parametrize(
    "tables",
    [
        {"simulator": {"name": "model.py:legacy"}},
        {"simulator": {"name": "model.py:keyed", "width": 0.5}},
        {"simulator": {"name": "model.py:Whole", "width": 0.5}},
        {"distance": {"name": "model.py:distance", "power": 2}},
        {"distance": {"name": "model.py:stacked", "batch": True}},
        {"distance": {"name": "euclidean"}, "summary": {"name": "model.py:summary"}},
    ],
    ids=str,
)
def test_forms_of_user_code_are_the_same_in_and_out_of_process(tmp_path, tables):
    defaults = {
        "parameters": {"theta": {"prior": "uniform", "low": -50, "high": 50}, "n": 5},
        "simulator": {"name": "model.py:batched", "batch": 64},
        "distance": {"name": "model.py:distance"},
        "sampler": {"particles": 100, "quantile": 0.3},
    }
    data = "19\n20\n21\n20\n20\n"
    here, there = (
        abcframe.run(write_study(tmp_path / k, USER_CODE, data, execution=e, **defaults | tables))
        for k, e in (("here", INLINE), ("there", {"workers": 1}))
    )
    assert here.points.tolist() == there.points.tolist()
    assert np.abs(here.points - 20).max() < 4


def test_ctrl_c_inside_an_exec_still_exits_with_130(tmp_path):
    model = "def simulate(params, rng):\n    exec('raise KeyboardInterrupt')\n"
    write_study(tmp_path, model, execution=INLINE)
    command("run", "run.toml", cwd=tmp_path, status=130)
