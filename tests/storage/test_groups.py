"""`[observed] by`: many data sets in one run."""

import csv
import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from exact import LIMIT, worst_score
from scipy import stats
from support import ROOT, command, write_study

import abcframe
from abcframe import InputError
from abcframe.storage.naming import folder_names

MODEL = """
def simulate(params, rng):
    return rng.normal(params["theta"][:, None], 1.0, (len(params["theta"]), 2))
"""
GRID = np.linspace(-8, 8, 4001)
SOUND = {"ann": [1.0, 2.0], "../up": [-1.0, -2.0], "=1+1": [0.0, 0.5]}
TROUBLED = {"long": [1, 2, 3], "gap": [1, ""], "far": [-9, 9]}


def study(folder, groups=SOUND, model=MODEL, **tables):
    data = "".join(f"{name},{x}\n" for name, values in groups.items() for x in values)
    tables = {
        "observed": {"file": "data.txt", "by": "patient"},
        "parameters": {"theta": {"prior": "normal", "mean": 0, "std": 2}},
        "simulator": {"name": "model.py:simulate", "batch": 500},
        "method": {"name": "rejection", "share": 0.1},
        "distance": None,
        "sampler": None,
        "stop": {"simulations": 10_000},
        "adjust": {"method": "linear"},
        "execution": {"backend": "inline"},
    } | tables
    return write_study(folder, model, f"patient,x\n{data}", **tables)


def exact(values):
    precision = 1 / 4 + len(values)
    return stats.norm(sum(values) / precision, precision**-0.5)


def assert_exact(runs):
    for name, values in SOUND.items():
        run = runs[name]
        assert worst_score(run.points[:, 0], run.weights, GRID, exact(values).pdf(GRID)) < LIMIT


def test_one_set_of_simulations_serves_all_and_none_stops_another(tmp_path):
    path = study(tmp_path, TROUBLED | SOUND)
    shown = command("run", path, cwd=tmp_path).stdout
    runs, home = abcframe.load(tmp_path / "results"), tmp_path / "results"
    assert_exact(runs)
    assert [run.simulations for run in runs.values()] == [0] * 4
    assert all(run.folder.parent == home for run in runs.values())
    with (home / "summary.csv").open() as file:
        rows = {row["patient"]: row for row in csv.DictReader(file)}
    assert list(rows) == ["long", "gap", "far", "ann", "../up", "'=1+1"]
    assert [row["status"] for row in rows.values()][:4] == [
        "failed",
        "failed",
        "doubtful",
        "finished",
    ]
    assert "No simulation comes near" in rows["far"]["message"]
    assert "values are missing" in rows["gap"]["message"]
    assert float(rows["ann"]["theta_mean"]) == runs["ann"].summary()["parameters"]["theta"]["mean"]
    assert "3 finished" in shown
    assert "patient long (failed)" in shown
    with pytest.raises(InputError, match="already holds results"):
        abcframe.run(path)


def test_resuming_makes_only_what_is_lacking(tmp_path):
    runs = abcframe.run(path := study(tmp_path, seed=None))
    before = {name: run.points for name, run in runs.items()}
    stamp = (runs["ann"].folder / "run.json").stat().st_mtime_ns
    shutil.rmtree(runs["../up"].folder)
    runs = abcframe.run(study(tmp_path, {"new": [3, 3]} | SOUND, seed=None), resume=True)
    assert all(np.array_equal(runs[name].points, points) for name, points in before.items())
    assert (runs["ann"].folder / "run.json").stat().st_mtime_ns == stamp
    assert len(runs) == 4
    study(tmp_path, SOUND | {"ann": [0, 0]}, seed=None, stop={"simulations": 20_000})
    runs = abcframe.run(path, resume=True)
    assert len(runs["../up"].points) == pytest.approx(2000, rel=0.02)
    assert "[observed] data: was" in runs.summary()["warnings"][0]
    assert len(abcframe.load(tmp_path / "results/ann").points) == 1000


def test_a_fixed_simulator_goes_on_from_the_shared_draws(tmp_path):
    broken = MODEL.replace("    return", "    assert params['theta'].max() < 7\n    return")
    with pytest.raises(abcframe.RunError, match="Every data set failed"):
        abcframe.run(study(tmp_path, model=broken))
    with pytest.warns(UserWarning, match=r"model\.py has changed"):
        assert_exact(abcframe.run(study(tmp_path), resume=True))


def test_other_runs_start_from_the_shared_draws(tmp_path):
    home = abcframe.run(study(tmp_path / "a")).folder
    runs = abcframe.run(study(tmp_path / "b", simulator=None, simulations={"from": [str(home)]}))
    assert_exact(runs)


def test_a_summary_csv_of_the_users_is_left_alone(tmp_path):
    (tmp_path / "results").mkdir()
    (own := tmp_path / "results/summary.csv").write_text("a,b,c,d\n")
    with pytest.raises(InputError, match="move it away"):
        abcframe.run(study(tmp_path))
    assert own.read_text() == "a,b,c,d\n"


def test_pmc_makes_a_whole_run_of_each(tmp_path):
    tables = {"method": None, "distance": {"name": "euclidean"}, "sampler": {"particles": 200}}
    runs = abcframe.run(study(tmp_path, stop={"generations": 2}, **tables))
    assert_exact(runs)
    ann = runs["ann"]
    assert json.loads((ann.folder / "run.json").read_text())["observed_shape"] == [2]
    assert np.array_equal(abcframe.run(ann.folder / "run.toml", resume=True).points, ann.points)


def test_the_neural_method_trains_once(tmp_path):
    pytest.importorskip("jax")
    tables = {"method": None, "adjust": None, "stop": {"simulations": 3000}}
    runs = abcframe.run(study(tmp_path, SOUND | {"far": [-9, 9]}, **tables))
    for name, values in SOUND.items():
        found, right = runs[name].summary()["parameters"]["theta"], exact(values)
        # Four errors of a fit to the 2,000 or so rows that bear on these data.
        assert found["mean"] == pytest.approx(right.mean(), abs=0.09 * right.std())
        assert found["std"] == pytest.approx(right.std(), rel=0.07)
    assert [text[:11] for text in runs.summary()["warnings"]] == ["patient far"]


def test_any_text_gets_a_folder_of_its_own_inside_the_output():
    values = [
        "A",
        "a",
        ".",
        "..",
        "a/b",
        "a%2Fb",
        "x" * 300,
        "x" * 301,
        "shared",
        "é 1.5",
        "\0",
        " ",
    ]
    names = folder_names(values)
    assert len({name.casefold() for name in names.values()}) == len(values)
    assert (names["A"], names["é 1.5"], names["a/b"]) == ("A", "é 1.5", "a%2Fb")
    for name in names.values():
        assert len(name.encode()) < 120
        assert name[0] != "."
        assert name != "shared"
        assert not set(name) & set("/\\\0")


def test_the_manuals_example(tmp_path):
    text = (ROOT / "docs/stored-simulations.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"^`([\w.]+)`:\n\n```\w+\n(.*?)^```", text, re.S | re.M):
        (tmp_path / name).write_text(content)
    subprocess.run([sys.executable, "make_table.py"], cwd=tmp_path, check=True)
    runs = abcframe.run(tmp_path / "run.toml")
    for site, mean in (("north", 4.2), ("south", 11.5)):
        run, grid = runs[site], np.linspace(0, 20, 4001)
        density = stats.gamma.pdf(grid, 30 * mean + 1, scale=1 / 30)
        assert worst_score(run.points[:, 0], run.weights, grid, density) < LIMIT
    assert [text.split()[1] for text in runs.summary()["warnings"]] == ["lake"]
