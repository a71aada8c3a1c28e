"""Three problems with exact likelihoods, which the neural method was not developed on.

Each has priors as a run file gives them, the parameters of its observed data, a simulator of one
data set, and the log likelihood of a data set at points (n, d).
"""

import numpy as np
from scipy import stats


class Lifetimes:
    """An unordered sample: 150 lifetimes, a share from early failures and the rest from wear."""

    priors = {  # noqa: RUF012
        "share": {"prior": "uniform", "low": 0.05, "high": 0.6},
        "early": {"prior": "loguniform", "low": 0.1, "high": 3},
        "scale": {"prior": "uniform", "low": 4, "high": 20},
        "shape": {"prior": "uniform", "low": 1.5, "high": 8},
    }
    truth = (0.3, 0.8, 9.0, 3.5)

    @staticmethod
    def simulate(params, rng):
        early = rng.exponential(params["early"], 150)
        worn = params["scale"] * rng.weibull(params["shape"], 150)
        return np.where(rng.random(150) < params["share"], early, worn)

    @staticmethod
    def log_likelihood(data, points):
        share, early, scale, shape = points.T[:, :, None]
        worn = shape / scale * (data / scale) ** (shape - 1) * np.exp(-((data / scale) ** shape))
        return np.log(share * np.exp(-data / early) / early + (1 - share) * worn).sum(axis=1)


class Ricker:
    """A stochastic series: 80 counts of a population with crowding and immigration."""

    priors = {  # noqa: RUF012
        "growth": {"prior": "uniform", "low": 0.2, "high": 2.8},
        "capacity": {"prior": "uniform", "low": 20, "high": 200},
        "immigration": {"prior": "uniform", "low": 0.5, "high": 15},
    }
    truth = (2.1, 70.0, 5.0)

    @staticmethod
    def simulate(params, rng):
        counts = [10]
        for _ in range(80):
            born = counts[-1] * np.exp(params["growth"] * (1 - counts[-1] / params["capacity"]))
            counts.append(rng.poisson(born + params["immigration"]))
        return np.array(counts[1:], float)

    @staticmethod
    def log_likelihood(data, points):
        growth, capacity, immigration = points.T[:, :, None]
        before = np.append(10, data[:-1])
        mean = before * np.exp(growth * (1 - before / capacity)) + immigration
        return (data * np.log(mean) - mean).sum(axis=1)


class DoseResponse:
    """A plain vector: deaths among 40 animals at each of 12 doses, then 20 useless readings."""

    priors = {  # noqa: RUF012
        "midpoint": {"prior": "normal", "mean": 0, "std": 1.5},
        "slope": {"prior": "loguniform", "low": 0.3, "high": 6},
        "floor": {"prior": "beta", "a": 1, "b": 6},
        "ceiling": {"prior": "uniform", "low": 0.6, "high": 1},
    }
    truth = (0.6, 1.8, 0.08, 0.85)
    doses = np.linspace(-3, 3, 12)

    @classmethod
    def chances(cls, midpoint, slope, floor, ceiling):
        return floor + (ceiling - floor) / (1 + np.exp(-slope * (cls.doses - midpoint)))

    @classmethod
    def simulate(cls, params, rng):
        deaths = rng.binomial(40, cls.chances(*(params[name] for name in cls.priors)))
        return np.append(deaths, rng.lognormal(0, 1.5, 20))

    @classmethod
    def log_likelihood(cls, data, points):
        return stats.binom.logpmf(data[:12], 40, cls.chances(*points.T[:, :, None])).sum(axis=1)


PROBLEMS = {"lifetimes": Lifetimes, "ricker": Ricker, "dose_response": DoseResponse}
