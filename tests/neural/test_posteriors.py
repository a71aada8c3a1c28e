"""Whole runs, against posteriors that are known exactly.

The networks' error, not the Monte Carlo error of 10,000 draws, sets the tolerances: a learned
mean is off by about sqrt(terms / simulations) of the noise, which is 0.1 at these budgets.
Problems share their numbers of parameters where they can, because each new shape is compiled.
"""

import numpy as np
import pytest
from scipy import special, stats

import abcframe

MEANS, WIDTHS = 0.3, 0.2


def uniform(low, high):
    return {"prior": "uniform", "low": low, "high": high}


@pytest.fixture
def infer(tmp_path):
    def infer(body, parameters, observed, simulations=1500, batch=500, **tables):
        (tmp_path / "model.py").write_text(
            f"import numpy as np\ndef simulate(params, rng):\n"
            f"    {', '.join(parameters)}, = (params[name] for name in {list(parameters)})\n"
            + "".join(f"    {line}\n" for line in body.split("; "))
        )
        np.savetxt(tmp_path / "data.txt", observed)
        simulator = {"name": f"{tmp_path / 'model.py'}:simulate", "batch": batch}
        return abcframe.run(
            {
                "seed": 1,
                "output": tmp_path / "results",
                "observed": {"file": tmp_path / "data.txt"},
                "parameters": parameters,
                "simulator": {key: value for key, value in simulator.items() if value},
                "stop": {"simulations": simulations},
                "execution": {"backend": "inline"},
            }
            | tables
        )

    return infer


def grid(first, second):
    return np.meshgrid(*(np.linspace(*ends, 401)[1::2] for ends in (first, second)), indexing="ij")


def assert_matches(run, axes, log_density):
    mass = special.softmax(log_density)
    for axis, found in zip(axes, run.points.T, strict=True):
        mean = (mass * axis).sum()
        std = np.sqrt((mass * (axis - mean) ** 2).sum())
        assert found.mean() == pytest.approx(mean, abs=MEANS * std)
        assert found.std() == pytest.approx(std, rel=WIDTHS)


def warnings(run):
    return [
        text for text in run.summary()["warnings"] if "failed" not in text and "NaN" not in text
    ]


def test_two_thin_modes_get_their_shares(infer):
    body = "return rng.normal(np.column_stack([a**2, b - a]), 0.05)"
    priors = {"a": {"prior": "normal", "mean": 0.3, "std": 1}, "b": uniform(-3, 3)}
    run = infer(body, priors, [1.0, 0.5], 2000)
    a, b = run.points.T
    assert np.mean(a > 0) == pytest.approx(special.expit(0.6), abs=0.06)
    assert (a**2).std() == pytest.approx(0.05, rel=WIDTHS)
    assert (b - a).std() == pytest.approx(0.05, rel=WIDTHS)
    assert (b - a).mean() == pytest.approx(0.5, abs=MEANS * 0.05)
    assert not warnings(run)


def test_an_unordered_sample(infer):
    data = np.random.default_rng(0).laplace(1, 2, 80)
    body = "return rng.laplace(a[:, None], b[:, None], (len(a), 80))"
    priors = {"a": uniform(-5, 5), "b": {"prior": "loguniform", "low": 0.1, "high": 10}}
    run = infer(body, priors, data)
    a, b = grid((-5, 5), (0.1, 10))
    assert_matches(run, (a, b), -np.abs(data - a[..., None]).sum(axis=2) / b - 81 * np.log(b))
    assert not warnings(run)


def test_a_sample_of_varying_length(infer):
    data = np.random.default_rng(0).exponential(2, 45)
    run = infer(
        "return rng.exponential(b, rng.poisson(a))",
        {"a": uniform(0, 150), "b": uniform(0.1, 8)},
        data,
        batch=None,
    )
    a, b = grid((0, 150), (0.1, 8))
    assert_matches(run, (a, b), 45 * np.log(a / b) - a - data.sum() / b)
    assert not warnings(run)


def test_failed_simulations_and_constraints_are_part_of_the_posterior(infer):
    body = "x = rng.normal(np.column_stack([a, b])); x[rng.normal(size=len(a)) > 2 * a] = np.nan"
    priors = {"a": uniform(-4, 4), "b": uniform(-4, 4)}
    run = infer(f"{body}; return x", priors, [0.0, 0.0], 2000, constraints=["b < a"])
    a, b = grid((-4, 4), (-4, 4))
    density = special.log_ndtr(2 * a) - (a**2 + b**2) / 2
    assert_matches(run, (a, b), np.where(b < a, density, -np.inf))
    assert (run.points[:, 1] < run.points[:, 0]).all()


def test_an_integer_and_a_category_from_counts(infer):
    priors = {
        "n": {"prior": "integer", "low": 1, "high": 30},
        "kind": {"prior": "categorical", "values": ["rare", "common"], "weights": [1, 3]},
    }
    body = (
        "return rng.binomial(n[:, None], np.where(kind == 'rare', 0.3, 0.6)[:, None], (len(n), 2))"
    )
    run = infer(body, priors, [3, 6], 2000)
    n, kind = np.meshgrid(np.arange(1, 31), [0, 1], indexing="ij")
    logs = sum(stats.binom.logpmf(count, n, 0.3 + 0.3 * kind) for count in (3, 6))
    assert_matches(run, (n, kind), logs + np.log(1 + 2 * kind))
    assert np.array_equal(run.points, np.rint(run.points))
    assert not warnings(run)


def test_long_data_that_leave_one_value_of_an_integer(infer):
    data = np.random.default_rng(0).normal(7, 1, 100)
    priors = {"n": {"prior": "integer", "low": 0, "high": 20}}
    run = infer("return rng.normal(n[:, None], 1, (len(n), 100))", priors, data)
    assert (run.points == 7).all()


def test_data_cut_off_at_zero(infer):
    body = "return np.maximum(rng.normal(np.column_stack([a, b])), 0)"
    run = infer(body, {"a": uniform(-3, 3), "b": uniform(-3, 3)}, [0.0, 0.7], 2000)
    a, b = grid((-3, 3), (-3, 3))
    assert_matches(run, (a, b), special.log_ndtr(-a) - (b - 0.7) ** 2 / 2)
    assert not warnings(run)


def test_data_that_say_nothing_leave_the_prior(infer):
    priors = {"a": uniform(-1, 1), "b": {"prior": "normal", "mean": 0, "std": 1}}
    run = infer("return rng.normal(size=(len(a), 3))", priors, [0.1, 1.0, -0.5], 500)
    a, b = grid((-1, 1), (-6, 6))
    assert_matches(run, (a, b), -(b**2) / 2)
    assert not warnings(run)


def test_data_that_the_model_cannot_make_get_a_warning(infer):
    body = "return rng.normal(np.column_stack([a, b, a + b]), 0.1)"
    run = infer(body, {"a": uniform(-3, 3), "b": uniform(-3, 3)}, [1.0, 1.0, 0.5], 1000)
    assert any("unlike any" in text for text in warnings(run))


def test_the_number_that_the_model_cannot_make_is_named(infer):
    body = "return rng.normal(np.column_stack([a, b, 0 * a]), 0.1)"
    run = infer(body, {"a": uniform(-3, 3), "b": uniform(-3, 3)}, [1.0, 1.0, 7.0], 1000)
    assert any("[2] is 7, where they have" in text for text in warnings(run))


def test_too_few_usable_simulations_end_with_advice(infer):
    body = "return rng.normal(np.column_stack([a, b]))"
    with pytest.raises(abcframe.RunError, match=r"needs at least 20. Raise \[stop\] simulations"):
        infer(body, {"a": uniform(-3, 3), "b": uniform(-3, 3)}, [1.0, 1.0], 12)
