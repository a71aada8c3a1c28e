"""A folder of every released format must open whole. Never write these fixtures again."""

import shutil

import numpy as np
import pytest
from support import ROOT

import abcframe
from abcframe.storage.record import FORMAT

FIXTURES = ROOT / "tests" / "fixtures"


def test_there_is_a_fixture_of_each_format():
    assert {path.name for path in FIXTURES.glob("format-*")} == {
        f"format-{number + 1}" for number in range(FORMAT)
    }


def test_format_1_opens():
    folder = FIXTURES / "format-1" / "results"
    run = abcframe.load(folder)
    table = np.loadtxt(folder / "posterior.csv", delimiter=",", skiprows=1, usecols=(0, 1, 3))
    assert run.names == ("rate", "sources", "kind")
    assert np.column_stack([run.points[:, :2], run.weights]).tolist() == table.tolist()
    assert run.observed.tolist() == [7, 9, 6, 8]
    assert [generation.simulations for generation in run.generations] == [60, 51]
    summary = run.summary()
    assert (summary["status"], summary["simulations"], summary["failures"]) == ("finished", 149, 4)
    assert summary["parameters"]["kind"]["probabilities"]["burst"] == pytest.approx(0.66326366533)
    assert np.all(np.prod(run.draws(100)[:, :2], axis=1) < 250)


@pytest.mark.filterwarnings("ignore:The run began with")
def test_format_1_resumes_from_its_journal(tmp_path):
    study = shutil.copytree(FIXTURES / "format-1", tmp_path / "study")
    before = abcframe.load(study / "results")
    # With the same budget, every draw is in the journal, so the simulator is never called.
    (study / "model.py").write_text("def simulate(params, rng):\n    raise SystemExit")
    with pytest.warns(UserWarning, match="model.py has changed"):
        again = abcframe.run(study / "run.toml", resume=True)
    assert again.summary()["failures"] == 4
    assert again.simulations == before.simulations

    shutil.copy(FIXTURES / "format-1" / "model.py", study)
    path = study / "run.toml"
    path.write_text(path.read_text().replace("simulations = 150", "generations = 4"))
    longer = abcframe.run(path, resume=True)
    assert len(longer.generations) == 4
    assert longer.generations[1].points.tolist() == before.generations[1].points.tolist()


def test_format_2_opens():
    run = abcframe.load(FIXTURES / "format-2" / "results")
    assert run.names == ("rate[0]", "rate[1]", "kind", "growth")
    assert run.points[1].tolist() == [2.864241796846816, 7.864463755107398, 0, 2.745740168921919]
    assert np.array_equal(run.observed, [7, np.nan, 6, 11], equal_nan=True)
    summary = run.summary()
    assert (summary["method"], summary["simulations"], summary["failures"]) == (
        "rejection",
        299,
        15,
    )
    assert summary["parameters"]["kind"]["probabilities"]["-ve"] == pytest.approx(16 / 30)
    draws = run.draws(100)
    assert draws[:, 3] == pytest.approx(draws[:, 1] / draws[:, 0])


@pytest.mark.filterwarnings("ignore:The run began with")
def test_format_2_goes_on_from_its_stored_simulations(tmp_path):
    study = shutil.copytree(FIXTURES / "format-2", tmp_path / "study")
    before, path = abcframe.load(study / "results"), study / "run.toml"
    assert abcframe.run(path, resume=True).points.tolist() == before.points.tolist()
    path.write_text(path.read_text().replace("simulations = 300", "simulations = 600"))
    longer = abcframe.run(path, resume=True)
    assert [generation.simulations for generation in longer.generations] == [299, 295]
    assert len(longer.points) >= 60  # a tenth of both generations' draws
