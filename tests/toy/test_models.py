import numpy as np
import pytest
from scipy import integrate, special, stats

from abcframe_toy import sbibm
from abcframe_toy.gaussian import Gaussian, Moments

N = 20_000


def draws(task, *theta):
    params = {f"theta{i + 1}": np.full(N, value) for i, value in enumerate(theta)}
    return task.simulate(params, np.random.default_rng(1))


def follows(values, law):
    return stats.kstest(np.ravel(values), law).pvalue > 1e-4


def test_gaussian_draws_its_n_values():
    params = {"mean": np.array([2.0, -1.0]), "std": 3.0, "n": 5000}
    first, second = Gaussian().simulate(params, np.random.default_rng(1))
    assert first.shape == (5000,)
    assert follows(first, stats.norm(2, 3).cdf)
    assert follows(second, stats.norm(-1, 3).cdf)


def test_moments_is_equation_2():
    distance = Moments().bind(np.array([1.0, 3.0]))
    assert distance(np.array([-2.0, 4.0])) == pytest.approx(1 / 2 + 2 / 1)


def test_two_moons():
    x, y = (draws(sbibm.TwoMoons(), 0.2, -0.7) - [0.25 - 0.5 / 2**0.5, -0.9 / 2**0.5]).T
    assert follows(np.hypot(x, y), stats.norm(0.1, 0.01).cdf)
    assert follows(np.arctan2(y, x), stats.uniform(-np.pi / 2, np.pi).cdf)


def test_gaussian_mixture_uses_one_width_for_both_columns():
    squares = np.sum((draws(sbibm.GaussianMixture(), 1, -4) - [1, -4]) ** 2, axis=1)
    assert follows(squares, lambda s: (stats.chi2.cdf(s, 2) + stats.chi2.cdf(s / 0.01, 2)) / 2)


def test_gaussian_linear():
    assert follows(
        draws(sbibm.GaussianLinear(), *range(10)) - range(10), stats.norm(0, 0.1**0.5).cdf
    )


def test_slcp():
    points = draws(sbibm.Slcp(), 1, -2, 1.5, -0.5, 0.8).reshape(-1, 2) - [1, -2]
    cross = np.tanh(0.8) * 2.25 * 0.25
    white = np.linalg.solve(np.linalg.cholesky([[2.25**2, cross], [cross, 0.25**2]]), points.T)
    assert follows(white, stats.norm.cdf)
    assert follows(np.sum(white**2, axis=0), stats.chi2(2).cdf)


def test_slcp_distractors_hide_the_same_eight_numbers_among_useless_ones():
    near, far = (draws(sbibm.SlcpDistractors(), mean, mean, 1, 1, 0) for mean in (0, 3))
    moved = np.isclose(far - near, 3).all(axis=0)
    assert moved.sum() == 8
    assert follows(near[:, moved], stats.norm.cdf)
    assert np.array_equal(near[:, ~moved], far[:, ~moved])
    assert stats.kurtosis(near[:, ~moved]).min() > 10


def test_bernoulli_glm():
    theta = np.linspace(-1, 1, 10)
    stimulus = np.random.RandomState(42).randn(100)
    chance = special.expit(theta[0] + np.convolve(stimulus, theta[1:])[:100])
    spikes = draws(sbibm.BernoulliGlmRaw(), *theta)
    assert np.abs((spikes.mean(axis=0) - chance) / np.sqrt(chance * (1 - chance) / N)).max() < 4.5
    sums = draws(sbibm.BernoulliGlm(), *theta)
    assert sums[:, 0] == pytest.approx(spikes.sum(axis=1))
    assert sums[:, 4] == pytest.approx(spikes[:, 3:] @ stimulus[:-3])


def solved(slopes, start, times):
    return integrate.solve_ivp(slopes, (0, times[-1]), start, t_eval=times, rtol=1e-9, atol=1e-12).y


def test_sir():
    def slopes(_, y):
        return -0.6 * y[0] * y[1], 0.6 * y[0] * y[1] - 0.15 * y[1]

    expected = 1000 * solved(slopes, [1 - 1e-6, 1e-6], 17 * np.arange(10))[1]
    found = draws(sbibm.Sir(), 0.6, 0.15).mean(axis=0)
    assert (np.abs(found - expected) < 4.5 * np.sqrt(expected / N) + 2 / N).all()


def test_lotka_volterra():
    def slopes(_, y):
        return 0.7 * y[0] - 0.1 * y[0] * y[1], 0.12 * y[0] * y[1] - 0.9 * y[1]

    expected = solved(slopes, [30, 1], 2.1 * np.arange(10)).ravel()
    logs = np.log(draws(sbibm.LotkaVolterra(), 0.7, 0.1, 0.9, 0.12) / expected)
    assert follows(logs, stats.norm(0, 0.1).cdf)
