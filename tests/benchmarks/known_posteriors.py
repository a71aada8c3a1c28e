"""Small problems whose likelihood is known, for measuring when a run warns.

Each simulator is batched, and takes the parameters t0, t1, … in the order of `bounds`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats


@dataclass(frozen=True)
class Problem:
    bounds: list[tuple[float, float]]
    truth: list[float]
    draw: Any
    """(theta (n, d), rng) -> data (n, s)."""
    log_likelihood: Any
    """(theta (n, d), one data set) -> (n,)."""
    data: list[float] | None = None
    """By default, a draw at the truth."""

    def __call__(self, params, rng):
        theta = np.column_stack([params[f"t{i}"] for i in range(len(self.bounds))])
        return self.draw(theta, rng)

    def observed(self, seed):
        if self.data is not None:
            return np.array(self.data, dtype=float)
        return self.draw(np.array([self.truth], dtype=float), np.random.default_rng(seed))[0]

    def exact(self, data, size=40_000):
        """Means and standard deviations, by importance sampling with a tempered Student's t."""
        rng, (low, high) = np.random.default_rng(0), np.transpose(self.bounds)
        points, log_proposal = rng.uniform(low, high, (size, len(low))), np.zeros(size)
        settled = 0
        while settled < 3:
            with np.errstate(all="ignore"):
                log_weights = np.nan_to_num(self.log_likelihood(points, data), nan=-np.inf)
            log_weights, power = log_weights - log_proposal, 1.0
            while 1 / np.sum((weights := special.softmax(power * log_weights)) ** 2) < 300:
                power *= 0.8
            settled += power == 1
            mean = weights @ points
            covariance = ((points - mean).T * weights) @ (points - mean)
            proposal = stats.multivariate_t(mean, 1.3 * covariance, df=5)
            points = proposal.rvs(size, rng).reshape(size, -1)
            points = points[np.all((points > low) & (points < high), axis=1)]
            log_proposal = proposal.logpdf(points)
        return mean, np.sqrt(np.diag(covariance))


def _normal(bounds, truth, mean, std, data=None):
    def draw(theta, rng):
        return rng.normal(mean(theta), std(theta) if callable(std) else std)

    def log_likelihood(theta, x):
        return stats.norm.logpdf(x, mean(theta), std(theta) if callable(std) else std).sum(axis=1)

    return Problem(bounds, truth, draw, log_likelihood, data)


def _poisson(bounds, truth, rate):
    return Problem(
        bounds,
        truth,
        lambda theta, rng: rng.poisson(rate(theta)).astype(float),
        lambda theta, x: stats.poisson.logpmf(x, rate(theta)).sum(axis=1),
    )


def _moments(theta, rng):
    values = rng.normal(theta[:, :1], theta[:, 1:], (len(theta), 30))
    return np.column_stack([values.mean(axis=1), values.std(axis=1)])


def _of_moments(theta, x):
    return -30 * (
        np.log(theta[:, 1]) + ((x[0] - theta[:, 0]) ** 2 + x[1] ** 2) / theta[:, 1] ** 2 / 2
    )


def _autoregression(theta, rng):
    values = rng.normal(0, theta[:, 1:], (len(theta), 25))
    for step in range(1, 25):
        values[:, step] += theta[:, 0] * values[:, step - 1]
    return values


def _of_autoregression(theta, x):
    return stats.norm.logpdf(x, theta[:, :1] * np.append(0, x[:-1]), theta[:, 1:]).sum(axis=1)


T = np.linspace(0, 1, 20)

# The limits of the warnings were chosen on these.
mean = _normal([(-10, 10)], [1], lambda t: t, 1.0)
moments = Problem([(-5, 5), (0.1, 5)], [1, 1], _moments, _of_moments)
count = _poisson([(0, 100)], [6], lambda t: t)
five_means = _normal([(-5, 5)] * 5, [1, 0, -1, 2, 0], lambda t: t, 1.0)
ten_means = _normal([(-5, 5)] * 10, [0.5] * 10, lambda t: t, 0.7)
raw_sample = _normal([(-5, 5)], [1], lambda t: t + 0 * T, 1.0)
units = _normal([(-5, 5)] * 2, [1, 1], lambda t: t * [1000, 1], np.array([1000, 0.3]))
noise_columns = _normal([(-5, 5)], [1], lambda t: t * (T == 0), np.where(T == 0, 0.2, 2))
outside = _normal([(0, 5)], [5], lambda t: t, 1.0, data=[15])
line = _normal(
    [(-5, 5), (-5, 5), (0.05, 3)],
    [1, 2, 0.4],
    lambda t: t[:, :1] + t[:, 1:2] * T,
    lambda t: t[:, 2:],
)
decay = _normal([(0, 20), (0, 10)], [8, 3], lambda t: t[:, :1] * np.exp(-t[:, 1:] * T[::2]), 0.4)
two_modes = _normal([(-3, 3)], [1.5], lambda t: t**2, 0.3)
growth = _normal(
    [(1, 20), (1, 20), (0.05, 2)],
    [10, 9, 0.3],
    lambda t: t[:, :1] / (1 + 50 * np.exp(-t[:, 1:2] * T)),
    lambda t: t[:, 2:],
)

binomial = Problem(
    [(0, 1)] * 2,
    [0.2, 0.9],
    lambda t, rng: rng.binomial(40, t).astype(float),
    lambda t, x: stats.binom.logpmf(x, 40, t).sum(axis=1),
)
maximum = Problem(
    [(0, 50)],
    [7],
    lambda t, rng: t * rng.beta(10, 1, t.shape),
    lambda t, x: np.where(t[:, 0] >= x[0], -10 * np.log(t[:, 0]), -np.inf),
)
autoregression = Problem([(-0.95, 0.95), (0.2, 4)], [0.7, 1], _autoregression, _of_autoregression)
wave = _normal(
    [(0, 5), (3, 12), (-1.5, 1.5)],
    [2, 8, 0.3],
    lambda t: t[:, :1] * np.sin(t[:, 1:2] * T + t[:, 2:]),
    0.5,
)
outbreak = _poisson(
    [(5, 200), (0.1, 0.9), (0.05, 0.5)],
    [60, 0.4, 0.15],
    lambda t: 1 + t[:, :1] * np.exp(-(((T[::2] - t[:, 1:2]) / t[:, 2:]) ** 2) / 2),
)
cauchy = Problem(
    [(-10, 10)],
    [2],
    lambda t, rng: t + rng.standard_cauchy((len(t), 7)),
    lambda t, x: stats.cauchy.logpdf(x, t).sum(axis=1),
)
cubic = _normal([(-3, 3)] * 4, [1, -1, 0.5, 1], lambda t: t @ np.vander(4 * T[::2] - 2, 4).T, 1.0)
saturation = _normal(
    [(1, 30), (0.01, 2)], [12, 0.3], lambda t: t[:, :1] * T[1::4] / (t[:, 1:] + T[1::4]), 0.5
)
waiting = Problem(
    [(0.1, 20)] * 2,
    [2, 9],
    lambda t, rng: rng.gamma(15, 1 / t),
    lambda t, x: stats.gamma.logpdf(x, 15, scale=1 / t).sum(axis=1),
)

# These played almost no part in that.
dose = Problem(
    [(-6, 6), (0, 15)],
    [-3, 7],
    lambda t, rng: rng.binomial(20, special.expit(t[:, :1] + t[:, 1:] * T[::3])).astype(float),
    lambda t, x: stats.binom.logpmf(x, 20, special.expit(t[:, :1] + t[:, 1:] * T[::3])).sum(axis=1),
)
power_law = _normal(
    [(0.5, 10), (-2, 3)], [3, 0.75], lambda t: t[:, :1] * (1 + 4 * T[::3]) ** t[:, 1:], 0.7
)
three_rates = _poisson([(0, 60)] * 3, [3, 15, 40], lambda t: t)
spread = _normal([(0.05, 8)], [1.2], lambda t: 0 * t * T[:12], lambda t: t)
source = _normal(
    [(-3, 3)] * 2,
    [0.8, -0.5],
    lambda t: np.hypot(t[:, :1] - [-4, 4, 0, 1], t[:, 1:] - [0, 0, 4, -4]),
    0.25,
)
background = _poisson([(0, 50), (0, 30)], [12, 5], lambda t: t @ [[1, 0], [1, 4]])
cooling = _normal(
    [(0, 10), (0, 10), (0.5, 8)],
    [2, 6, 3],
    lambda t: t[:, :1] + t[:, 1:2] * np.exp(-t[:, 2:] * T[::2]),
    0.3,
)
geometric = Problem(
    [(0.01, 0.9)],
    [0.2],
    lambda t, rng: rng.negative_binomial(10, t).astype(float),
    lambda t, x: stats.nbinom.logpmf(x[0], 10, t[:, 0]),
)
contrasts = _normal(
    [(-4, 4)] * 3, [1, 2, -1], lambda t: t @ [[1, 1, 0, 1], [1, -1, 1, 0], [0, 0, 1, -1]], 0.5
)

SEEN = """mean moments count five_means ten_means raw_sample units noise_columns outside line decay
two_modes growth binomial maximum autoregression wave outbreak cauchy cubic saturation
waiting""".split()  # noqa: SIM905
UNSEEN = """dose power_law three_rates spread source background cooling geometric
contrasts""".split()  # noqa: SIM905
