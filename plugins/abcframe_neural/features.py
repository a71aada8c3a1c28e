"""Many statistics of an unordered sample or of a series, for the compression to choose from.

The log likelihood of independent rows is a sum of one function over the rows, and that of a
Markov series is a sum over neighbouring rows. So the means of enough smooth functions hold nearly
all that the data say of the parameters. The functions are polynomials in each value's rank among
reference data, which keeps them bounded and puts their detail where the data are.
"""

from dataclasses import dataclass
from itertools import combinations, product
from typing import Self

import numpy as np

from abcframe import Array, InputError

_LEVELS = np.array([0, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 1])
_KNOTS = (np.arange(32) + 0.5) / 32
_MOST_ROWS = 20_000
"""Of a longer sample, only its size and this many evenly spaced rows are used."""


@dataclass(frozen=True)
class Reference:
    """Typical values of each of c columns. Its methods take n data sets, shape (n, rows, c)."""

    knots: list[Array]
    ranks: list[Array]
    centre: Array
    spread: Array

    @classmethod
    def of(cls, rows: Array) -> Self:
        """From typical `rows`, shape (m, c)."""
        centre, std = np.median(rows, axis=0), rows.std(axis=0)
        low, high = np.quantile(rows, [0.16, 0.84], axis=0)
        spread = np.where(high > low, (high - low) / 2, np.where(std > 0, std, 1))
        knots, ranks = [], []
        for column in ((rows - centre) / spread).T:
            ends = [column.min() - 1, column.max() + 1]
            values, place = np.unique([*np.quantile(column, _KNOTS), *ends], return_inverse=True)
            knots.append(values)
            ranks.append(np.bincount(place, [*(2 * _KNOTS - 1), -1, 1]) / np.bincount(place))
        return cls(knots, ranks, centre, spread)

    def sample(self, data: Array) -> Array:
        """Statistics that ignore the order of the rows."""
        values = self._scaled(data)
        return np.hstack(self._unordered(values, self._polynomials(values)))

    def series(self, data: Array) -> Array:
        """Those, and statistics of rows that are near each other."""
        values = self._scaled(data)
        polynomials = self._polynomials(values)
        count, size, length = values.shape
        found = self._unordered(values, polynomials)
        steps = np.diff(values)
        found += [_quantiles(steps)[:, :, 1:-1].reshape(count, -1), _log_spread(steps)]
        white = _white(values)
        sizes = _white(np.log(np.abs(steps) + 0.1 * np.abs(steps).mean(2, keepdims=True) + 1e-12))
        for lag in (1, 2, 3, 4, 5, 6, 8, 12, 16, 24):
            if lag < length / 3:
                found.append(_products(white, white, lag, across=lag <= 2 and size <= 4))
                found.append(_products(sizes, sizes, lag, across=False))
        for lag, degree in (1, 4 if size <= 2 else 2), (2, 2):
            for i, j in product(range(size), repeat=2):
                if i == j or (lag == 1 and size <= 3):
                    order = degree if i == j else 2
                    found.append(
                        _products(polynomials[:, i, :order], polynomials[:, j, :order], lag)
                    )
        if size <= 4:
            found.append(_autoregression(values))
            # A series that starts far from its usual range says most in its first steps.
            found.append(values[:, :, [0, 1, 2, 3, -1]].reshape(count, -1))
            found += [_transition(values[:, i], polynomials[:, i]) for i in range(size)]
        return np.hstack(found)

    def _scaled(self, data: Array) -> Array:
        """Shape (n, c, rows)."""
        scaled = np.clip((data - self.centre) / self.spread, -1e30, 1e30)
        return np.ascontiguousarray(scaled.swapaxes(1, 2))

    def _polynomials(self, values: Array) -> Array:
        """Chebyshev polynomials of the ranks from degree 1, shape (n, c, degrees, rows)."""
        count, size, length = values.shape
        terms = np.ones((count, size, 1 + (10 if size == 1 else 7 if size <= 4 else 4), length))
        for i, (knots, ranks) in enumerate(zip(self.knots, self.ranks, strict=True)):
            terms[:, i, 1] = np.interp(values[:, i], knots, ranks)
        twice = 2 * terms[:, :, 1]
        for k in range(2, terms.shape[2]):
            terms[:, :, k] = twice * terms[:, :, k - 1] - terms[:, :, k - 2]
        return terms[:, :, 1:]

    def _unordered(self, values: Array, polynomials: Array) -> list[Array]:
        count, size, length = values.shape
        white, soft = _white(values), np.arcsinh(values)
        squares = white * white
        found = [polynomials.mean(axis=3), _quantiles(values), _log_spread(values)]
        found += [each.mean(axis=2) for each in (values, soft, soft * soft)]
        found += [np.arcsinh((squares * white).mean(axis=2)), np.log1p((squares**2).mean(axis=2))]
        degree = 4 if size == 2 else 2 if size <= 5 else 0
        for i, j in combinations(range(min(size, 16)), 2):
            correlation = (white[:, i] * white[:, j]).sum(axis=1) / length
            found.append(np.arctanh(0.9999 * correlation))
            found.append(_products(polynomials[:, i, :degree], polynomials[:, j, :degree], 0))
        return [each.reshape(count, -1) for each in found]


def _quantiles(values: Array) -> Array:
    place = _LEVELS * (values.shape[2] - 1)
    ordered, below = np.sort(values), place.astype(int)
    lower, upper = ordered[:, :, below], ordered[:, :, np.ceil(place).astype(int)]
    quantiles: Array = lower + (upper - lower) * (place - below)
    return quantiles


def _log_spread(values: Array) -> Array:
    return np.asarray(np.log(values.std(axis=2) + 1e-6))


def _white(values: Array) -> Array:
    centred = values - values.mean(axis=2, keepdims=True)
    white: Array = centred / (centred.std(axis=2, keepdims=True) + 1e-12)
    return white


def _products(first: Array, second: Array, lag: int, across: bool = True) -> Array:
    """The mean products of series (n, k, rows) with `second`'s `lag` rows before."""
    length = first.shape[2] - lag
    first, second = first[:, :, lag:], second[:, :, :length]
    sums = first @ second.swapaxes(1, 2) if across else np.einsum("nkt,nkt->nk", first, second)
    means: Array = sums.reshape(len(first), -1) / length
    return means


def _autoregression(values: Array) -> Array:
    """The coefficients and log errors of each column's linear fits to the rows before."""
    count, size, length = values.shape
    white, found = _white(values), []
    for order in (1, 2, 5) if size == 1 else (1, 2):
        if length < 3 * order * size + 2:
            break
        lags = [white[:, :, order - lag : length - lag] for lag in range(1, order + 1)]
        past, now = np.concatenate(lags, axis=1), white[:, :, order:]
        past, now = past - past.mean(2, keepdims=True), now - now.mean(2, keepdims=True)
        gram = past @ past.swapaxes(1, 2) + 1e-6 * length * np.eye(order * size)
        slopes = np.linalg.solve(gram, past @ now.swapaxes(1, 2))
        errors = now - slopes.swapaxes(1, 2) @ past
        found += [slopes.reshape(count, -1), _log_spread(errors) + _log_spread(values)]
    return np.hstack([np.empty((count, 0)), *found])


def _transition(values: Array, polynomials: Array) -> Array:
    """How the level and the scatter of a series (n, rows) follow its last value, on any curve."""
    soft, before = 6 * np.arcsinh(values / 6), polynomials[:, :6, :-1]
    now, length = soft[:, 1:], before.shape[2]
    past = np.concatenate([np.ones_like(now)[:, None], soft[:, None, :-1], before[:, :4]], axis=1)
    gram = past @ past.swapaxes(1, 2) + length * np.diag([1e-6, 1e-6, *[0.002] * 4])
    slopes = np.linalg.solve(gram, past @ now[:, :, None])
    errors = np.abs(now - (slopes.swapaxes(1, 2) @ past)[:, 0])
    spread = np.sqrt((errors**2).mean(axis=1, keepdims=True)) + 1e-6
    typical = errors.mean(axis=1, keepdims=True)
    found = [slopes[:, :, 0], np.log(spread), typical / spread, (now**2).mean(1, keepdims=True)]
    found.append(_products(np.stack([now, now**2], axis=1), before, 0))
    found.append(_products(((errors - typical) / spread)[:, None], before[:, :3], 0))
    return np.hstack(found)


class SampleSummary:
    """Describes a sample of any size by that size and by statistics of its rows."""

    def bind(self, observed: Array) -> "_Describe":
        return _Describe(Reference.of(observed.reshape(len(observed), -1)))


@dataclass(frozen=True)
class _Describe:
    reference: Reference

    def __call__(self, data: Array) -> Array:
        rows = data.reshape(len(data), -1)
        if rows.shape[1] != len(self.reference.centre):
            raise InputError(
                f"A simulation has {rows.shape[1]} columns and the observed data have "
                f"{len(self.reference.centre)}. Pick the same ones with [observed] columns."
            )
        usable = np.isfinite(rows).all()
        some = rows[:: -(-len(rows) // _MOST_ROWS)] if usable else np.zeros_like(rows[:1])
        summary = np.append(len(rows), self.reference.sample(some[None]))
        return summary if usable else summary * np.nan
