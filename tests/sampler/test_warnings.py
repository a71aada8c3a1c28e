"""A run warns of a result that is wrong, and says nothing of one that is right."""

import numpy as np
import pytest
from scipy import stats
from support import write_study

import abcframe
from abcframe.model.data.roundoff import varying
from abcframe.sampler.diagnostics import explained, extrapolated, jointly_outlying, outlying

RECIPE = {
    "distance": {"name": "learned", "regression": "linear"},
    "kernel": {"name": "neighbours"},
    "adjust": {"method": "linear"},
}


def fit(folder, body, data, low=-5, high=5, batch=250, names=("t",), **tables):
    defaults = {
        "parameters": {name: {"prior": "uniform", "low": low, "high": high} for name in names},
        "simulator": {"name": "model.py:simulate"} | ({"batch": batch} if batch else {}),
        "sampler": {"particles": 500, "initial_draws": 2500, "quantile": 0.5},
        "stop": {"simulations": 12_000},
        "execution": {"backend": "inline"},
    }
    model = f"import numpy as np\ndef simulate(p, rng):\n    t = p['t']\n    return {body}\n"
    text = "".join(f"{value}\n" for value in data)
    return abcframe.run(write_study(folder, model, text, **defaults | tables)).summary()


def assert_near(summary, mean, std):
    found, error = summary["parameters"]["t"], 4 / np.sqrt(summary["ess"])
    assert found["mean"] == pytest.approx(mean, abs=error * std)
    assert found["std"] == pytest.approx(std, rel=error / np.sqrt(2) + 0.02)  # 2%: the tolerance


SHARES = "rng.dirichlet([1, 1, 1], len(t))"


@pytest.mark.parametrize(
    ("constant", "typed", "distance"),
    [
        (f"{SHARES}.sum(axis=1)", 1, "learned"),
        (f"{SHARES}.sum(axis=1)", 0.999, "learned"),
        (f"{SHARES}.sum(axis=1) - 1", 0.001, "adaptive"),
        (f"{SHARES}.astype('f4').sum(axis=1)", 0.99999, "adaptive"),
        (f"1e6 * {SHARES}.sum(axis=1)", 999_999, "euclidean"),
    ],
)
def test_a_summary_that_is_constant_up_to_round_off_says_nothing(
    tmp_path, constant, typed, distance
):
    tables = RECIPE | {"distance": {"name": distance}}
    summary = fit(tmp_path, f"np.c_[rng.normal(t), {constant}]", [1, typed], -20, 20, **tables)
    assert_near(summary, 1, 1)
    assert summary["warnings"] == []


def test_small_variations_that_are_real_are_kept():
    noise = np.random.default_rng(1).normal(size=(100, 1))
    columns = np.hstack([2.46e6 + 1e-3 * noise, 1e-19 * noise, np.rint(1e7 + 3 * noise)])
    assert varying(columns, np.array([2.46e6, 3e-19, 1e7])).all()


def test_data_beyond_the_model_are_named_and_not_extrapolated_to(tmp_path):
    summary = fit(tmp_path, "rng.normal(t)", [15], 0, 5, **RECIPE)
    assert summary["adjustment"] == "none, as it would extrapolate beyond all simulations"
    (warning,) = summary["warnings"]
    assert warning.startswith("No simulation comes near the data")
    assert " is 15, " in warning
    assert summary["parameters"]["t"]["std"] > 0.097  # the exact one


def test_the_summary_that_does_not_fit_is_the_one_named(tmp_path):
    body = "np.c_[rng.normal(t), rng.normal(0 * t), rng.normal(t)]"
    (warning,) = fit(tmp_path, body, [1, 12, 1])["warnings"]
    assert " is 12, " in warning
    assert "The same holds" not in warning


def test_a_run_that_stops_early_warns_and_a_longer_one_does_not(tmp_path):
    early = fit(tmp_path / "a", "rng.normal(t, 0.1)", [1], stop={"generations": 2})
    assert early["parameters"]["t"]["std"] > 0.15
    assert "t is probably too wide. Raise [stop] generations" in early["warnings"][0]
    late = fit(tmp_path / "b", "rng.normal(t, 0.1)", [1], stop={"acceptance": 0.1})
    assert_near(late, 1, 0.1)
    assert late["warnings"] == []


def test_narrowing_is_seen_in_long_data_by_the_distances_alone(tmp_path):
    body = "rng.normal(t[:, None], 1, (len(t), 400))"
    summary = fit(
        tmp_path, body, np.random.default_rng(1).normal(1, 1, 400), stop={"generations": 2}
    )
    assert summary["parameters"]["t"]["std"] > 1.5 / 20
    assert "still shaped by the tolerance" in summary["warnings"][0]


def test_long_data_beyond_the_model_are_seen_by_the_distances_alone(tmp_path):
    tables = {"distance": {"name": "toy.moments"}, "stop": {"generations": 4}}
    body, data = (
        "rng.normal(t[:, None], 1, (len(t), 200))",
        np.random.default_rng(1).normal(9, 1, 200),
    )
    assert (
        "may not be able to make these data" in fit(tmp_path, body, data, **tables)["warnings"][0]
    )


def test_a_parameter_that_the_distance_overlooks_is_named(tmp_path):
    body = "np.c_[rng.normal(1000 * t, 1000), rng.normal(p['u'], 0.3)]"
    summary = fit(tmp_path, body, [1000, 1], names="tu", stop={"simulations": 30_000})
    assert ": u is probably too wide." in summary["warnings"][0]


def test_an_adjustment_that_a_line_cannot_make_is_doubted(tmp_path):
    data = np.random.default_rng(1).normal(0, 0.3, 20)
    body = "rng.normal(0, t[:, None], (len(t), 20))"
    tables = {"adjust": {"method": "linear"}, "stop": {"generations": 1}}
    summary = fit(tmp_path, body, data, 0.01, 5, **tables)
    exact = stats.invgamma(19 / 2, scale=data @ data / 2).expect(np.sqrt)
    assert summary["parameters"]["t"]["std"] > 1.5 * exact / np.sqrt(2 * 17)
    assert summary["warnings"][0].startswith("The adjustment cannot be trusted")


@pytest.mark.filterwarnings("ignore:The simulator has no noise")
@pytest.mark.parametrize(
    ("body", "batch"),
    [
        ("2 * t", None),
        ("np.random.default_rng(42).normal(t)", None),
        ("np.random.default_rng(42).normal(t)", 250),
        ("np.rint(1e6 * t)", 250),
    ],
)
def test_a_simulator_without_noise_is_stopped_and_named(tmp_path, body, batch):
    summary = fit(tmp_path, body, [1], batch=batch, stop={"simulations": 60_000})
    (warning,) = summary["warnings"]
    assert warning.startswith("The simulator has no noise")
    if "42" not in body or not batch:  # within a batch, a fixed seed still gives noise
        assert summary["stop_reason"].startswith("stalled: the simulator has no noise")
        assert len(summary["generations"]) < 15


@pytest.mark.parametrize("body", ["rng.poisson(np.exp(t - 6))", "rng.binomial(1, 0.5 + t / 10)"])
def test_counts_that_often_tie_are_not_taken_for_a_lack_of_noise(tmp_path, body):
    assert fit(tmp_path, body, [0], stop={"generations": 2})["warnings"] == []


def test_sample_tries_the_noise_as_a_run_does():
    priors = {"t": stats.uniform(-5, 10)}
    sampling = abcframe.sample(lambda p: p["t"], priors, "euclidean", [1.0], particles=50, seed=1)
    with pytest.warns(UserWarning, match="The simulator has no noise") as caught:
        assert len(list(sampling)) < 30
    assert len(caught) == 1
    assert sampling.stop_reason.startswith("stalled: the simulator has no noise")


def test_a_generator_that_cannot_be_seeded_is_named_at_the_start_and_after_resuming(tmp_path):
    with pytest.warns(UserWarning, match="does not repeat itself"):
        fit(tmp_path, "np.random.default_rng().normal(t)", [1], stop={"generations": 1})
        again = abcframe.run(tmp_path / "run.toml", resume=True)
    assert again.summary()["warnings"][0].startswith("The simulator does not repeat itself")


def test_both_estimates_find_the_variance_that_a_tolerance_adds():
    # For a flat prior and |x| < ε, the variance is 1 + ε²/3.
    rng, epsilon = np.random.default_rng(1), 2.0
    x = rng.uniform(-epsilon, epsilon, 5000)
    theta, weights = rng.normal(x)[:, None], np.ones(5000)
    by_distance = extrapolated(theta, weights, x**2, weights > 0)
    for error in by_distance, explained(theta, weights, x[:, None], np.zeros(1)):
        assert abs(error.excess - 4 / 7) < 4 * error.excess_error < 0.25
        assert abs(error.shift) < 4 * error.shift_error < 0.1


@pytest.mark.parametrize(
    "law", [stats.norm(), stats.cauchy(), stats.lognorm(2), stats.poisson(0.002)]
)
def test_data_like_the_simulations_are_seldom_called_outlying(law):
    tables = law.rvs((100, 501, 10), random_state=1).astype(float)
    alarms = [bool(outlying(t[1:], t[0]) or jointly_outlying(t[1:], t[0])) for t in tables]
    assert sum(alarms) <= 5


def test_an_unseen_combination_of_usual_values_is_found():
    rng = np.random.default_rng(1)
    summaries = rng.normal(size=(500, 4))
    summaries[:, 3] = rng.normal(summaries[:, 1], 0.1)
    observed = np.array([0, 1.5, 0, -1.5])
    assert outlying(summaries, observed) == []
    assert set(jointly_outlying(summaries, observed)) == {1, 3}
