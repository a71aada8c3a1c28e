"""Generation 0, thresholds, stop rules and degenerate populations."""

import time
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats
from support import Recorded

import abcframe
from abcframe.builtin.priors import Uniform
from abcframe.model.streams import draw_stream
from abcframe.model.usercode.adapters import FunctionDistance

FLAT = {"theta": Uniform(low=-5, high=5)}
TRIAL_DRAWS = 7  # to find that `exact` has no noise


def noisy(params, rng):
    return rng.normal(params["theta"])


def exact(params, rng):
    return list(params.values())


def sample(simulate=noisy, distance="euclidean", observed=(1.0,), priors=FLAT, **options):
    options = {"particles": 100, "seed": 1} | options
    run = abcframe.sample(simulate, priors, distance, observed, **options)
    return list(run), run.stop_reason


def test_generation_0_keeps_the_best_by_signed_value():
    simulator = Recorded(exact)
    (first,), _ = sample(simulator, lambda s, o: s[0], initial_draws=700, stop={"generations": 1})
    assert len(simulator.calls) - TRIAL_DRAWS == first.simulations == 700
    assert sorted(first.points[:, 0]) == sorted(simulator.calls[TRIAL_DRAWS:])[:100]
    assert first.threshold == first.points.max() < 0
    assert np.all(first.weights == 0.01)


def test_generation_0_keeps_the_best_by_norm_for_a_vector():
    simulator = Recorded(exact)
    (first,), _ = sample(simulator, lambda s, o: [s[0] - 1, s[0] - 3], stop={"generations": 1})
    ranked = sorted(simulator.calls[TRIAL_DRAWS:], key=lambda t: abs(t - 2))
    assert set(first.points[:, 0]) == set(ranked[:100])


def test_thresholds_are_quantiles_by_component_and_all_must_hold():
    def simulate(params, rng):
        return rng.normal(params["theta"], [1, 100])

    history, _ = sample(
        simulate, lambda s, o: abs(s - o), (1, 1), quantile=0.6, stop={"generations": 4}
    )
    for earlier, later in pairwise(history):
        assert later.threshold.tolist() == np.quantile(earlier.distances, 0.6, axis=0).tolist()
        assert np.all(later.distances <= later.threshold)
    assert len(history) == 4


def test_proposals_outside_the_prior_are_neither_simulated_nor_counted():
    simulator = Recorded(noisy)
    narrow = {"theta": Uniform(low=0, high=0.1)}
    history, _ = sample(simulator, priors=narrow, stop={"generations": 3, "simulations": 99_999})
    assert 0 <= min(simulator.calls) < max(simulator.calls) <= 0.1
    assert sum(population.simulations for population in history) <= len(simulator.calls)
    assert history[-1].effort[:, 0].sum() == history[-1].simulations


def test_acceptance_ends_the_run_at_the_first_generation_under_it():
    history, reason = sample(initial_draws=1500, stop={"acceptance": 0.1})
    assert history[0].acceptance < 0.1  # the best N of M, which tells nothing
    assert min(population.acceptance for population in history[1:-1]) > 0.1
    assert history[-1].acceptance <= 0.1
    assert reason.startswith("acceptance")


def test_threshold_rule():
    history, reason = sample(stop={"threshold": 0.2})
    assert history[-1].threshold <= 0.2 < history[-2].threshold
    assert reason.startswith("threshold")


def test_a_schedule_starts_with_plain_rejection_and_ends_with_its_list():
    history, reason = sample(particles=2000, thresholds=[1.0, 0.5])
    assert [population.threshold[0] for population in history] == [1.0, 0.5]
    # A fifth of the prior lies within the first threshold, so the draws are negative binomial.
    assert abs(history[0].simulations - 10_000) < 4 * np.sqrt(2000 * 0.8) / 0.2
    assert reason.startswith("schedule")


@pytest.mark.parametrize("budget", [1000, 1001, 2345])
def test_the_budget_holds_inside_a_generation(budget):
    simulator = Recorded(noisy)
    history, reason = sample(simulator, initial_draws=1000, stop={"simulations": budget})
    assert 0.98 * budget <= len(simulator.calls) <= budget
    assert all(len(population.points) == 100 for population in history)
    assert reason.startswith("simulations")


def test_hours_end_a_generation_that_is_under_way():
    def slow(params, rng):
        time.sleep(0.01)
        return noisy(params, rng)

    history, reason = sample(slow, initial_draws=10**6, stop={"hours": 1e-4})
    assert history == []
    assert reason.startswith("hours")


def test_a_hopeless_generation_is_given_up():
    simulator = Recorded(noisy)
    history, reason = sample(simulator, thresholds=[1, 1e-9], stop={"acceptance": 0.05})
    assert len(history) == 1
    assert "given up" in reason
    assert len(simulator.calls) < 20_000


def test_a_generation_just_over_a_tenth_of_the_limit_is_finished():
    history, _ = sample(thresholds=[0.05], stop={"acceptance": 0.09})
    assert history[0].acceptance == pytest.approx(0.01, rel=0.4)


@pytest.mark.parametrize("count", [0, 3, 30])
@pytest.mark.parametrize("distance", ["euclidean", lambda s, o: [abs(s - o).item(), 1]], ids=[1, 2])
def test_tied_integer_distances_fall_to_the_exact_posterior(count, distance):
    priors, exact = {"theta": Uniform(low=0, high=80)}, stats.gamma(count + 1)
    history, reason = sample(
        lambda p, rng: rng.poisson(p["theta"]), distance, [count], priors, particles=400
    )
    last = history[-1]
    assert reason.startswith("stalled")
    assert last.threshold[0] == 0
    error = np.sqrt(last.weights**2 @ (last.points[:, 0] - exact.mean()) ** 2)
    assert last.weights @ last.points[:, 0] == pytest.approx(exact.mean(), abs=4 * error)


def test_distances_that_are_all_equal_end_with_a_reason():
    history, reason = sample(lambda p, rng: 5.0)
    assert len(history) == 1
    assert "all distances are tied" in reason


def test_a_distance_of_exactly_zero_is_fine():
    history, reason = sample(lambda p, rng: round(p["theta"]), initial_draws=2000)
    assert not history[-1].distances.any()
    assert np.all(np.abs(history[-1].points - 1) <= 0.5)
    assert "every distance is 0" in reason


@pytest.mark.parametrize("kernel", ["gaussian", "olcm", "neighbours"])
@pytest.mark.parametrize("quantile", [0.75, 0.1])
def test_a_noise_free_model_for_40_generations(kernel, quantile):
    history, reason = sample(exact, kernel=kernel, quantile=quantile, stop={"generations": 40})
    assert reason.startswith("generations" if quantile == 0.75 else "stalled")
    assert all(np.isfinite(population.weights).all() for population in history)
    assert history[-1].points == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kernel", ["gaussian", "olcm", "neighbours"])
def test_a_covariance_that_becomes_singular(kernel):
    priors = {"a": Uniform(low=-5, high=5), "b": Uniform(low=-5, high=5)}
    history, reason = sample(
        lambda p, rng: p["a"] - p["b"],
        priors=priors,
        kernel=kernel,
        quantile=0.3,
        stop={"generations": 40},
    )
    (a, b), weights = history[-1].points.T, history[-1].weights
    assert a - b == pytest.approx(1, abs=1e-5)
    assert weights.sum() == pytest.approx(1)
    assert np.ptp(a) > 1
    assert reason


def test_empty_catalogues_are_infinitely_far_and_never_reach_the_distance():
    def simulate(params, rng):
        return rng.random((3 if params["theta"] > 4.5 else 0, 2))

    def distance(simulated, observed):
        return np.abs(simulated[0] - observed[0])

    history, _ = sample(simulate, distance, np.ones((3, 2)), stop={"generations": 2})
    assert np.isinf(history[0].distances).any()
    assert history[0].failures == 0
    assert history[1].points.min() > 4.5


def test_only_empty_catalogues_is_an_error():
    with pytest.raises(abcframe.RunError, match="empty or infinitely far"):
        sample(lambda p, rng: [])


def test_nan_is_rejected_and_counted():
    def simulate(params, rng):
        return np.nan if params["theta"] > -4 else noisy(params, rng)

    history, _ = sample(simulate, initial_draws=200, stop={"generations": 2})
    assert all(population.points.max() <= -4 for population in history)
    assert history[0].nans == history[0].failures == history[0].simulations - 100


@pytest.mark.parametrize("distance", ["euclidean", "adaptive"])
def test_a_bare_nan_rejects_a_draw_of_any_shape(distance):
    def simulate(params, rng):
        return np.nan if params["theta"] > 0 else rng.normal(params["theta"], size=3)

    history, _ = sample(simulate, distance, np.ones(3), stop={"generations": 2})
    assert history[-1].points.max() <= 0
    assert history[0].nans == pytest.approx(500, abs=4 * np.sqrt(250))


def test_a_distance_that_works_in_place_does_not_change_the_observed_data():
    def in_place(simulated, observed):
        observed -= simulated
        return abs(observed)

    found, expected = (
        sample(distance=d, stop={"generations": 2})[0] for d in (in_place, "euclidean")
    )
    assert found[-1].points.tolist() == expected[-1].points.tolist()


def test_plain_objects_that_cannot_work_are_refused():
    with pytest.raises(abcframe.InputError, match="not finite"):
        sample(observed=[np.nan])
    with pytest.raises(abcframe.InputError, match="its parameters"):
        sample(priors={"theta": stats.norm})


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_scipys_newer_distributions_are_priors():
    priors = {"theta": stats.Normal(mu=0, sigma=3), "k": stats.Binomial(n=10, p=0.3)}
    last = sample(priors=priors, particles=1000, stop={"generations": 2})[0][-1]
    assert set(last.points[:, 1]) <= set(range(11))
    assert last.weights @ last.points[:, 1] == pytest.approx(3, abs=4 * np.sqrt(2.1 / last.ess))


def test_every_distance_nan_stops_early():
    with pytest.raises(abcframe.RunError, match="Every draw failed"):
        sample(lambda p, rng: np.nan, initial_draws=10**9)


def test_each_draw_has_its_own_independent_stream():
    firsts = np.array([[draw_stream(7, g, i).random() for i in range(3000)] for g in (0, 1)])
    assert len(np.unique(firsts)) == firsts.size
    assert stats.kstest(firsts.ravel(), "uniform").pvalue > 1e-4
    for one, other in [(firsts[0], firsts[1]), (firsts[0, 1:], firsts[0, :-1])]:
        assert abs(np.corrcoef(one, other)[0, 1]) < 4 / np.sqrt(3000)
    assert draw_stream(7, 1, 2500).random() == firsts[1, 2500]
    children = [child.random() for child in draw_stream(7, 0, 0).spawn(2)]
    assert children == [child.random() for child in draw_stream(7, 0, 0).spawn(2)]
    assert len({*children, firsts[0, 0]}) == 3


@pytest.mark.parametrize(
    ("distance", "options"),
    [
        ("adaptive", {"initial_draws": 10**6, "stop": {"generations": 1}}),
        ("adaptive", {"quantile": 0.01, "stop": {"generations": 2, "acceptance": 1e-6}}),
        (FunctionDistance(lambda s, o: abs(s[:, 0]), batched=True), {"thresholds": [1.25e-4]}),
    ],
)
def test_memory_is_bounded_at_a_very_low_acceptance(distance, options):
    def simulate(params, rng):
        return rng.standard_normal((len(params["theta"]), 20))

    options = {"stop": {"acceptance": 1e-5}, "initial_draws": 5000} | options
    tracemalloc.start()
    history, _ = sample(simulate, distance, np.zeros(20), batch=2000, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert history[-1].acceptance < 1e-3
    assert peak < 80e6  # a million summaries would take 160 MB
