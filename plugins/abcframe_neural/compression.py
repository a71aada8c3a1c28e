"""From long data to the few numbers that predict the parameters (Fearnhead and Prangle 2012)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from abcframe import Array
from abcframe_neural.columns import Columns, Standard
from abcframe_neural.features import Reference
from abcframe_neural.trend import Trend, TrendFit, polynomial_basis

Structure: TypeAlias = Literal["vector", "sample", "series"]
Features: TypeAlias = Callable[[Array], Array]

_ROWS = 20_000
"""The most simulations that a compression is fitted to."""
_MOST_FEATURES = 600
_LEAST_LENGTH = 4
_PENALTIES = np.logspace(-7, 1.5, 18)


@dataclass(frozen=True)
class Compression:
    """A linear map from features of the data to estimates of functions of the parameters."""

    structure: Structure
    features: Features
    standard: Standard
    slopes: Array

    def __call__(self, summaries: Array) -> Array:
        return _in_blocks(lambda x: self.standard(self.features(x)) @ self.slopes, summaries)


def compress(
    inputs: Array,
    summaries: Array,
    shape: tuple[int, ...],
    useful: NDArray[np.bool_],
    stated: Structure | None,
    most: int,
) -> tuple[Compression, Array]:
    """The compression that predicts best, to at most `most` numbers, and those of each row.

    Each row's numbers come from a fit to the other rows. Otherwise the fit's noise would pass for
    information, and the posterior would be too narrow.
    """
    x, data = inputs[:_ROWS], summaries[:_ROWS]
    linear, *curved = polynomial_basis(x, 2)[0][1:]
    targets = np.hstack([linear, *curved]) * np.sqrt(len(x))
    size = linear.shape[1]
    best, record = None, -np.inf
    for structure, features in _candidates(x, data, shape, useful, stated):
        values = _in_blocks(features, data)
        standard = Standard.fit(values)
        slopes, predicted = _ridge(standard(values), targets)
        # The information in the estimates, were their errors normal.
        errors = targets - predicted
        score = -np.linalg.slogdet(errors[:, :size].T @ errors[:, :size] / len(x))[1]
        score -= np.log(np.minimum((errors[:, size:] ** 2).mean(axis=0), 1)).sum() / (size + 1)
        if best is None or score > record:
            best, record = (structure, features, standard, slopes, predicted), score
    assert best is not None
    structure, features, standard, slopes, predicted = best
    directions = _directions(predicted, targets, size, most)
    compression = Compression(structure, features, standard, slopes @ directions)
    return compression, np.vstack([predicted @ directions, compression(summaries[_ROWS:])])


def _candidates(
    inputs: Array,
    data: Array,
    shape: tuple[int, ...],
    useful: NDArray[np.bool_],
    stated: Structure | None,
) -> list[tuple[Structure, Features]]:
    """Each way to read the data that their shape and the user's statement allow."""
    columns = Columns.fit(inputs, data)
    values = columns(data)
    vector = partial(_projected, columns, _leading_axes(values))
    found: list[tuple[Structure, Features]] = [("vector", vector)]
    if 0 < useful.sum() < min(0.8 * len(useful), _MOST_FEATURES):
        found.append(("vector", lambda x: columns(x)[:, useful]))
    if len(data) > 4 * values.shape[1]:
        found.append(("vector", _WithScatter.fit(vector, inputs, data, shape)))
    if not shape or shape[0] < _LEAST_LENGTH or data.shape[1] > 30 * shape[0]:
        return found
    rows = _Rows.fit(inputs, data, shape[0])
    ordered: list[tuple[Structure, Features]] = [
        ("series", rows.series),
        ("series", lambda x: np.hstack([rows.series(x), vector(x)])),
    ]
    if stated == "sample":
        return [("sample", rows.sample)]
    if stated == "series":
        return [("series", features) for _, features in found + ordered]
    return [*found, ("sample", rows.sample), *ordered]


def _leading_axes(values: Array) -> Array | None:
    """For very long data, the directions in which they vary most."""
    if values.shape[1] <= _MOST_FEATURES:
        return None
    axes: Array = np.linalg.svd(values[:1000], full_matrices=False)[2][:100].T
    return axes


def _projected(columns: Columns, axes: Array | None, data: Array) -> Array:
    return columns(data) if axes is None else columns(data) @ axes


@dataclass(frozen=True)
class _WithScatter:
    """The data, and how far they scatter about a first fit: that tells the size of their noise."""

    vector: Features
    slopes: Array
    trend: Trend
    groups: Array

    @classmethod
    def fit(
        cls, vector: Features, inputs: Array, data: Array, shape: tuple[int, ...]
    ) -> "_WithScatter":
        values = vector(data)
        slopes = _ridge(values, inputs - inputs.mean(axis=0))[0]
        estimates = values @ slopes
        slopes = slopes / (estimates.std(axis=0) + 1e-12)
        fit = TrendFit.of(values @ slopes, values)
        scale = np.diag(1 / (fit.errors.std(axis=0) + 1e-6))
        size = values.shape[1]
        width = size // shape[0] if shape and size == data.shape[1] else 1
        # Each column of a table by itself, in its first and its second half.
        label = np.arange(size) % width + width * (np.arange(size) >= size / 2)
        groups = np.eye(2 * width)[label]
        return cls(vector, slopes, Trend(fit.trend.degree, fit.trend.coefficients, scale), groups)

    def __call__(self, data: Array) -> Array:
        values = self.vector(data)
        squares = self.trend(values @ self.slopes, values) ** 2 @ self.groups
        whole = sum(np.hsplit(squares, 2))
        return np.hstack([values, np.log(squares + 1e-3), np.log(whole + 1e-3)])


@dataclass(frozen=True)
class _Rows:
    """Reads a flat data set as rows, with one scale for all the values of a column."""

    length: int
    columns: Columns
    reference: Reference

    @classmethod
    def fit(cls, inputs: Array, data: Array, length: int) -> "_Rows":
        stack = data.reshape(len(data), length, -1)
        # A few rows of each data set, from all places in turn.
        which = np.arange(max(len(data), 4000)) % len(data)
        rows = stack[which, np.random.default_rng(0).integers(length, size=len(which))]
        columns = Columns.fit(inputs[which], rows)
        return cls(length, columns, Reference.of(columns(rows)))

    def _stack(self, data: Array) -> Array:
        rows = self.columns(data.reshape(len(data) * self.length, -1))
        return rows.reshape(len(data), self.length, -1)

    def sample(self, data: Array) -> Array:
        return self.reference.sample(self._stack(data))

    def series(self, data: Array) -> Array:
        return self.reference.series(self._stack(data))


def _in_blocks(function: Features, data: Array) -> Array:
    step = max(1, 30_000 // data.shape[1])
    if not len(data):
        return function(np.zeros((1, data.shape[1])))[:0]
    return np.vstack([function(data[at : at + step]) for at in range(0, len(data), step)])


def _ridge(values: Array, targets: Array) -> tuple[Array, Array]:
    """Slopes and leave-one-out predictions, with each target's best penalty. Both are centred."""
    rows = len(values)
    squares, axes = np.linalg.eigh(values.T @ values)
    rotated = values @ axes
    gains = 1 / (np.maximum(squares, 0)[:, None] + rows * _PENALTIES)
    leverage = np.minimum(rotated**2 @ gains + 1 / rows, 1 - 1e-9)
    moments = rotated.T @ targets
    # The penalties are compared on a part of the rows.
    some = slice(3000)
    losses = [
        (
            ((targets[some] - rotated[some] @ (gain[:, None] * moments)) / (1 - own[:, None])) ** 2
        ).mean(axis=0)
        for gain, own in zip(gains.T, leverage[some].T, strict=True)
    ]
    best = np.argmin(losses, axis=0)
    slopes = gains[:, best] * moments
    fitted, own = rotated @ slopes, leverage[:, best] - 1 / rows
    return axes @ slopes, (fitted - own * targets) / (1 - own)


def _directions(predicted: Array, targets: Array, size: int, most: int) -> Array:
    """The estimates of the first `size` targets, then combinations of the others that add to them.

    These matter where the posterior has several modes, or a width that the data decide.
    """
    rows, count = predicted.shape
    first = np.eye(count, min(size, most))
    if count == size or most <= size:
        return first
    estimates = predicted[:, :size]
    rest = np.eye(count)[:, size:]
    rest[:size] = -np.linalg.lstsq(estimates, predicted[:, size:])[0]
    # What a polynomial of the first estimates predicts anyway is nothing new.
    known = np.hstack(polynomial_basis(estimates / (estimates.std(axis=0) + 1e-12), 2)[0])
    new = predicted[:, size:] - known @ (known.T @ predicted[:, size:])
    shared = new.T @ targets[:, size:] / rows
    gains, axes = np.linalg.eigh((shared + shared.T) / 2)
    clear = np.flatnonzero(gains > 0.02 + 2 * (count - size) / rows)[::-1][: min(size, most - size)]
    return np.hstack([first, rest @ axes[:, clear]])
