"""Distances over the prior, on models where they are known."""

import csv

import numpy as np
import pytest
from support import command, write_study

import abcframe
from abcframe.checks.inspect import binned_minimum, inspect
from abcframe.errors import InputError, RunError
from abcframe.protocols import Parameter
from abcframe.storage.runfile import read_config

INLINE = {"backend": "inline"}
PATCHY = """
import numpy as np

def simulate(params, rng):
    theta = params["theta"]
    if theta > 4:
        raise ValueError("too large")
    return [] if theta < -4 else [np.nan] if theta < -3 else [theta]

def distance(simulated, observed):
    return [abs(simulated[0] - observed[0]), simulated[0] ** 2]
"""


def inspected(folder, draws, *model, **tables):
    config = read_config(write_study(folder, *model, **{"execution": INLINE} | tables))
    return inspect(config, draws, folder / "out")


def test_every_draw_is_saved_and_counted_at_any_worker_count(tmp_path):
    tables = {"distance": {"name": "model.py:distance"}}
    tables["observed"] = {"file": "data.txt", "truth": {"theta": 1.0}}
    report = inspected(tmp_path, 900, PATCHY, execution=INLINE | {"on_error": "reject"}, **tables)
    theta, *distances = np.loadtxt(tmp_path / "out/distances.csv", delimiter=",", skiprows=1).T
    sound = (theta > -3) & (theta < 4)
    np.testing.assert_allclose(
        np.array(distances)[:, sound], [abs(theta - 1)[sound], theta[sound] ** 2]
    )
    assert report["infinite"] == np.sum(theta < -4)
    assert report["nan"] == np.sum((theta > -4) & (theta < -3))
    assert report["failed"] == np.sum(theta > 4)
    assert report["parameters"]["theta"]["truth"] == 1.0

    path = write_study(tmp_path, PATCHY, execution={"on_error": "reject"}, **tables)
    done = command("inspect", path, "--draws", 900, "--workers", 2, cwd=tmp_path)
    assert f"{report['nan']} gave a NaN distance and {report['failed']} failed" in done.stdout
    for name in ("distances.csv", "minima.csv"):
        assert (tmp_path / "results/inspect" / name).read_text() == (
            tmp_path / "out" / name
        ).read_text()


def test_a_run_neither_refuses_nor_deletes_the_files(tmp_path):
    path = write_study(tmp_path, execution=INLINE, stop={"generations": 1})
    inspect(read_config(path), 50, tmp_path / "results")
    abcframe.run(path)
    assert abcframe.run(path, force=True).status == "finished"
    assert (tmp_path / "results/distances.png").exists()


def test_a_learned_distance_on_batches_of_mixed_parameters(tmp_path):
    model = """
    import numpy as np

    def simulate(params, rng):
        signal = np.column_stack([np.log(params["m"]), params["k"], params["c, $"] == "b"])
        return signal + 0.05 * rng.standard_normal(signal.shape)
    """
    inspected(
        tmp_path,
        2500,
        model,
        observed={"simulate": {"m": 1e9, "k": 2, "c, $": "b"}},
        parameters={
            "m": {"prior": "loguniform", "low": 1e7, "high": 1e11, "latex": r"\frac{"},
            "k": {"prior": "integer", "low": 0, "high": 4},
            "c, $": {"prior": "categorical", "values": ["a", "b"]},
        },
        simulator={"name": "model.py:simulate", "batch": 300},
        distance={"name": "adaptive"},
    )
    with (tmp_path / "out/minima.csv").open() as file:
        rows = sorted(csv.DictReader(file), key=lambda row: -float(row["distance_0"]))
    best = {row["parameter"]: row["value"] for row in rows}
    assert (best["k"], best["c, $"]) == ("2", "b")
    assert np.log10(float(best["m"])) == pytest.approx(9, abs=0.3)


def test_no_draw_is_called_nearest_when_all_are_infinitely_far(tmp_path):
    model = PATCHY.replace("simulated[0] ** 2", "np.inf")
    tables = {"distance": {"name": "model.py:distance"}}
    with pytest.raises(RunError, match="finite in every component"):
        inspected(tmp_path, 50, model, execution=INLINE | {"on_error": "reject"}, **tables)
    assert (tmp_path / "out/distances.png").exists()


def test_a_bad_output_folder_is_refused_before_any_simulation(tmp_path):
    (tmp_path / "out").write_text("a file")
    with pytest.raises(InputError, match="as the output folder"):
        inspected(tmp_path, 50, "def simulate(params, rng): return 1 / 0")


def test_the_binned_minimum_passes_over_what_is_not_finite():
    distances = np.array([[np.inf, np.nan, np.inf, 5, np.nan, 4, -1, 0, 7]]).T
    centres, least = binned_minimum(Parameter("x"), np.arange(9.0), distances)
    np.testing.assert_equal([centres, least[:, 0]], [[1, 4, 7], [np.nan, 4, -1]])


@pytest.mark.parametrize(
    ("draws", "body", "error", "message"),
    [
        (0, "return 1", InputError, "--draws 0"),
        (50, "return []", RunError, "50 are empty"),
        (50, "return 1 / 0", RunError, "ZeroDivisionError"),
    ],
)
def test_nothing_to_show_is_an_error(tmp_path, draws, body, error, message):
    with pytest.raises(error, match=message):
        inspected(tmp_path, draws, f"def simulate(params, rng): {body}")
