"""Problems with exact likelihoods. The manual says which the neural method had seen.

Each has priors as a run file gives them, the parameters of its observed data, a simulator of one
data set, and the log likelihood of a data set at points (n, d).
"""

import numpy as np
from scipy import special, stats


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


class Aftershocks:
    """A sample of varying length: the day and the magnitude of each aftershock in 100 days."""

    priors = {  # noqa: RUF012
        "expected": {"prior": "loguniform", "low": 20, "high": 600},
        "decay": {"prior": "uniform", "low": 1.05, "high": 2},
        "delay": {"prior": "loguniform", "low": 0.02, "high": 2},
        "b": {"prior": "uniform", "low": 0.6, "high": 1.6},
    }
    truth = (140.0, 1.3, 0.2, 1.0)

    @staticmethod
    def simulate(params, rng):
        count, power, delay = rng.poisson(params["expected"]), 1 - params["decay"], params["delay"]
        days = rng.uniform((100 + delay) ** power, delay**power, count) ** (1 / power) - delay
        return np.column_stack([days, 3 + rng.exponential(1 / (params["b"] * np.log(10)), count)])

    @staticmethod
    def log_likelihood(data, points):
        expected, decay, delay, b = points.T[:, :, None]
        total = (delay ** (1 - decay) - (100 + delay) ** (1 - decay)) / (decay - 1)
        rate = expected * (data[:, 0] + delay) ** -decay / total * b * 10 ** (b * (3 - data[:, 1]))
        return np.log(rate).sum(axis=1) - expected[:, 0]


class Volatility:
    """A stochastic series: 150 returns whose mean and variance follow the last one (ARCH)."""

    priors = {  # noqa: RUF012
        "memory": {"prior": "uniform", "low": -0.6, "high": 0.6},
        "calm": {"prior": "loguniform", "low": 0.05, "high": 5},
        "reaction": {"prior": "uniform", "low": 0, "high": 0.7},
    }
    truth = (0.2, 0.6, 0.4)

    @staticmethod
    def simulate(params, rng):
        returns = [0.0]
        for shock in rng.standard_normal(150):
            spread = (params["calm"] + params["reaction"] * returns[-1] ** 2) ** 0.5
            returns.append(params["memory"] * returns[-1] + spread * shock)
        return np.array(returns[1:])

    @staticmethod
    def log_likelihood(data, points):
        memory, calm, reaction = points.T[:, :, None]
        before = np.append(0, data[:-1])
        spread = np.sqrt(calm + reaction * before**2)
        return stats.norm.logpdf(data, memory * before, spread).sum(axis=1)


class Recaptures:
    """A plain vector: the animals last seen in each of 8 years, of 60 marked in each of 3."""

    priors = {  # noqa: RUF012
        "first_survival": {"prior": "beta", "a": 2, "b": 2},
        "survival": {"prior": "beta", "a": 2, "b": 2},
        "sighting": {"prior": "uniform", "low": 0.1, "high": 0.9},
        "trend": {"prior": "normal", "mean": 0, "std": 0.5},
    }
    truth = (0.55, 0.8, 0.5, 0.3)

    @staticmethod
    def chances(first_survival, survival, sighting, trend):
        """Shape (n, 3, 9), from columns (n, 1): of a last sighting in year 0 (never) to 8."""
        first = special.expit(special.logit(first_survival) + trend * np.arange(-1, 2))
        unseen, found = np.ones_like(survival), []
        for year in range(8, 0, -1):
            found.append(first * survival ** (year - 1) * sighting * unseen)
            unseen = 1 - survival + survival * (1 - sighting) * unseen
        return np.stack([1 - sum(found), *found[::-1]], axis=-1)

    @classmethod
    def simulate(cls, params, rng):
        chances = cls.chances(*(np.array([[params[name]]]) for name in cls.priors))[0]
        return rng.multinomial(60, chances)[:, 1:].ravel().astype(float)

    @classmethod
    def log_likelihood(cls, data, points):
        seen = data.reshape(3, 8)
        counts = np.column_stack([60 - seen.sum(axis=1), seen])
        return special.xlogy(counts, cls.chances(*points.T[:, :, None])).sum(axis=(1, 2))


PROBLEMS = {
    "lifetimes": Lifetimes,
    "ricker": Ricker,
    "dose_response": DoseResponse,
    "aftershocks": Aftershocks,
    "volatility": Volatility,
    "recaptures": Recaptures,
}
