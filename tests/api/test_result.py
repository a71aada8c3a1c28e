"""The methods of `Run`."""

import pickle
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quick_infer

import abcframe
from abcframe import InputError

NAME = "<b>$a$ & [stop]"


def simulate(params, rng):
    return rng.normal(params[NAME] + params["n"] + (params["kind"] == "<i>"), 1.0, 1)


@pytest.fixture
def run():
    priors = {
        NAME: stats.expon(),
        "n": stats.randint(0, 3),
        "kind": {"prior": "categorical", "values": ["<i>", "flat"]},
    }
    with pytest.warns(UserWarning, match="ESS"):
        return quick_infer(simulate, priors, derived={"twice": "2 * n"}, particles=60)


def test_the_data_frame_is_posterior_csv(run):
    written = pd.read_csv(run.save("results") / "posterior.csv")
    pd.testing.assert_frame_equal(run.to_dataframe(), written)
    assert run.to_dataframe(500).shape == (500, 4)
    first = run.to_dataframe(generation=0)
    np.testing.assert_array_equal(first[NAME], run.generations[0].points[:, 0])
    with pytest.raises(InputError, match="draws=0: give from 1"):
        run.to_dataframe(0)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_and_getdist_get_the_posterior(run, capsys):
    means = run.weights @ run.points
    with pytest.warns(UserWarning, match="kind is exported as a number: 0 = '<i>'"):
        data, samples = run.to_arviz(20_000), run.to_getdist()
    assert float(data.posterior["n"].mean()) == pytest.approx(means[1], abs=4 / 20_000**0.5)
    assert data.observed_data["data"].values.tolist() == [1.0]
    np.testing.assert_allclose(samples.getMeans(), means)
    assert [name.isDerived for name in samples.paramNames.names] == [False, False, False, True]
    assert samples.getLower(samples.paramNames.names[0].name) == 0
    assert (capsys.readouterr().out, list(Path().iterdir())) == ("", [])


def test_users_text_stays_text_in_the_table(run):
    class Reader(HTMLParser):
        text, tags = "", frozenset()

        def handle_starttag(self, tag, attributes):
            self.tags |= {tag}

        def handle_data(self, data):
            assert data.count("$") < 2
            self.text += data

    reader = Reader()
    reader.feed(run._repr_html_())
    assert "table" in reader.tags
    assert not reader.tags & {"b", "i"}
    for text in (reader.text, str(run)):
        assert NAME in text
        assert "kind: <i> " in text
        assert "Warning: The effective sample size" in text
    mean = float(re.search(r"^twice +(\S+)", str(run), re.M)[1])
    assert mean == pytest.approx(run.weights @ run.points[:, 3], abs=0.006)
    assert repr(run) == "<Run not saved: finished, 2 generations>"


def test_plots_are_figures_and_no_files():
    run, other = quick_infer(), quick_infer(seed=2)
    assert "theta" in run.plot().axes[0].get_xlabel()
    figure = run.plot("theta", compare=other, kind="forest", prior=False)
    texts = {text.get_text() for text in figure.findobj(lambda a: hasattr(a, "get_text"))}
    assert {"run 1", "run 2"} <= texts
    assert list(Path().iterdir()) == []
    with pytest.raises(InputError, match="Did you mean 'history'"):
        run.plot(kind="histroy")
    with pytest.raises(InputError, match="generation=7: "):
        run.plot(generation=7)


def test_a_run_of_a_lambda_can_be_pickled():
    run = quick_infer(lambda params, rng: rng.normal(params["theta"]))
    assert pickle.loads(pickle.dumps(run)).summary() == run.summary()


def test_data_from_python_are_read_back_with_their_layout():
    Path("model.py").write_text("def f(p, rng): return {'y': rng.normal(p['theta'], 1, 3)}")
    days = pd.date_range("2024-01-01", periods=3)
    frame = pd.DataFrame({"day": days, "y": [1.0, np.nan, 2.0]})
    run = quick_infer("model.py:f", observed=frame, index="day", missing="mask")
    again = abcframe.run(run.save("results") / "run.toml", resume=True)
    np.testing.assert_array_equal(again.points, run.points)
    assert again.record.observed_index == run.record.observed_index


def spread(params, rng):
    return rng.normal(params["theta"], params["options"]["std"], 100) + params["zero"].item()


def fitted(std, **options):
    data = np.random.default_rng(0).normal(1, 1, 100)
    fixed = {"options": {"std": std}, "zero": np.zeros(1)}
    return quick_infer(spread, observed=data, fixed=fixed, summary=np.mean, **options)


@pytest.mark.parametrize(("std", "verdict"), [(1.0, "fits"), (0.3, "misfit")])
def test_predict_tells_a_right_model_from_a_wrong_one(std, verdict):
    check = fitted(std, adjust="linear").predict()
    assert check.verdict == check["verdict"] == verdict
    assert ("The model fits" in str(check)) == (verdict == "fits")
    assert check.figure.axes
    assert list(Path().iterdir()) == []


@pytest.mark.filterwarnings("error:.*has changed")
def test_a_loaded_run_predicts_with_the_objects_passed_again():
    priors = {"theta": stats.rv_histogram(([1], [-5, 5]), density=False)()}
    run = fitted(1.0, priors=priors, derived={"square": lambda p: p["theta"] ** 2})
    loaded = abcframe.load(run.save("results"))
    lacking = "predict(simulate=spread, priors={'theta': ...}, fixed={'options': ...})"
    with pytest.raises(InputError, match=re.escape(lacking)):
        loaded.predict()
    again = loaded.predict(simulate=spread, priors=priors, fixed={"options": {"std": 1.0}})
    assert again == run.predict()
    assert run.predict(fixed={"options": {"std": 0.3}}).verdict == "misfit"
    with pytest.raises(InputError, match="draws=5: give from 200"):
        run.predict(5)


def test_particles_that_are_draws_already_are_handed_out_as_they_are():
    even = quick_infer(stop={"generations": 1})
    particles = set(even.points[:, 0])
    few, every, more = (even.draws(n)[:, 0] for n in (40, 150, 400))
    assert set(few) < set(every) == particles < set(more)
    assert (len(set(few)), len(set(more))) == (40, 400)
    assert set(few) != set(even.draws(40, seed=1)[:, 0])
    weighted = quick_infer()
    assert set(weighted.draws(40)[:, 0]).isdisjoint(weighted.points[:, 0])
