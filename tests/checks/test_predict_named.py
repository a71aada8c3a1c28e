"""`predict` on named data: series over their index, gaps, statistics and parts."""

import numpy as np
import pytest
from matplotlib.dates import date2num
from support import write_study

import abcframe
from abcframe.checks.predict import predicted

MODEL = """
import numpy as np

def series(params, rng):
    return {"deaths": rng.normal(params["theta"], 1, 30), "cases": rng.normal(np.arange(30), 1)}

def statistics(params, rng):
    return {"width": rng.normal(), "peak": rng.normal(params["theta"])}

def parts(params, rng):
    return {"times": rng.normal(params["theta"], 1, rng.poisson(5)), "total": rng.normal()}

def mean(data):
    return np.mean(data[next(name for name in ("deaths", "peak", "times") if name in data.keys())])
"""
DAYS = np.datetime64("2024-02-15") + np.arange(30)
GAPS = [4, 5, 6, 8]


def fitted(folder, simulator, data, **observed):
    path = write_study(
        folder,
        MODEL.replace("np.mean(", "np.sum(") if simulator == "parts" else MODEL,
        data,
        observed=observed if "simulate" in observed else {"file": "data.txt", **observed},
        simulator={"name": f"model.py:{simulator}"},
        summary={"name": "model.py:mean"},
        sampler={"particles": 30, "initial_draws": 300},
        stop={"generations": 1},
        execution={"backend": "inline"},
    )
    return abcframe.run(path)


def series(folder, **observed):
    deaths, cases = np.random.default_rng(0).normal([np.ones(30), np.arange(30)]).astype(object)
    cases[GAPS] = ""
    rows = map("{},{},{}".format, DAYS, cases, deaths)
    text = "\n".join(["date,cases,deaths", *rows])
    return fitted(folder, "series", text, index="date", missing="mask", **observed)


def test_a_series_is_drawn_over_its_dates_with_its_gaps_open(tmp_path):
    run = series(tmp_path)
    before = sorted(tmp_path.rglob("*"))
    prediction = predicted(run, 200)
    assert (prediction.report["kind"], prediction.report["compared"]) == ("curve", 150)
    assert prediction.report["verdict"] != "misfit"
    figure = prediction.draw()
    figure.draw_without_rendering()
    cases, residuals, deaths, *_ = figure.axes
    assert deaths.yaxis.label.get_window_extent().x0 > cases.get_window_extent().x1
    assert sorted(tmp_path.rglob("*")) == before
    assert (cases.get_ylabel(), deaths.get_ylabel()) == ("cases", "deaths")
    assert residuals.get_xlabel() == "date"
    lines = {line.get_label(): line.get_xydata() for line in cases.lines}
    np.testing.assert_array_equal(lines["observed"].T, [date2num(DAYS), run.observed[:, 0]])
    expected = np.where(np.isin(np.arange(30), GAPS), np.nan, np.arange(30))
    np.testing.assert_allclose(lines["median"][:, 1], expected, atol=4 * 1.25 / np.sqrt(150))
    band = np.concatenate([path.vertices[:, 0] for path in cases.collections[0].get_paths()])
    assert set(band) == set(date2num(np.delete(DAYS, GAPS)))


def test_rows_stated_to_be_a_sample_are_compared_where_they_are_complete(tmp_path):
    run = series(tmp_path, rows="sample")
    report = predicted(run, 200).report
    entry = report["discrepancies"][0]
    assert (report["kind"], entry["name"]) == ("sample", "mean of cases")
    assert entry["observed"] == pytest.approx(np.nanmean(run.observed[:, 0]))
    assert np.mean(entry["interval_95"]) == pytest.approx((435 - sum(GAPS)) / 26, abs=0.15)


def test_single_statistics_are_judged_and_drawn_by_name(tmp_path):
    prediction = predicted(fitted(tmp_path, "statistics", "peak,width\n1,9\n"), 400)
    assert (prediction.report["verdict"], prediction.report["worst"]) == ("misfit", "width")
    panels = prediction.draw().axes
    assert [(axes.get_xlabel(), axes.lines[0].get_xdata()[0]) for axes in panels] == [
        ("peak", 1),
        ("width", 9),
    ]
    assert all(axes.patches[0].get_data().values.sum() > 290 for axes in panels)


def test_parts_of_varying_length_are_compared_by_their_statistics(tmp_path):
    run = fitted(tmp_path, "parts", "", simulate={"theta": 1})
    prediction = predicted(run, 200)
    found = {entry["name"]: entry["observed"] for entry in prediction.report["discrepancies"]}
    times, total = run.observed[:-1], run.observed[-1]
    assert found == pytest.approx(
        {
            "length of times": len(times),
            "mean of times": times.mean(),
            "standard deviation of times": times.std(),
            "total": total,
        }
    )
    assert prediction.report["compared"] == 150
    assert len(prediction.draw().axes) == 4
