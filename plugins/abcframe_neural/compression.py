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
from abcframe_neural.ridge import ridge
from abcframe_neural.sparse import sparse_regression
from abcframe_neural.trend import Trend, polynomial_basis

Structure: TypeAlias = Literal["vector", "sample", "series"]
Features: TypeAlias = Callable[[Array], Array]

_ROWS = 20_000
"""The most simulations that a compression is fitted to."""
_TRIAL_ROWS = 3000
"""And the most on which the readings of the data are compared."""
_MOST_FEATURES = 600
_MOST_COLUMNS = 30
_LEAST_LENGTH = 4
_MARGIN = 0.06
"""By how much a reading of the data must beat a simpler one."""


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
    sparse: bool = False,
) -> list[tuple[Compression, Array]]:
    """The compression that predicts best, to at most `most` numbers, and those of each row.

    With `sparse` a second one may follow, which has less noise and can miss more.
    Each row's numbers come from a fit to other rows. Otherwise the fit's noise would pass for
    information, and the posterior would be too narrow.
    """
    x, data = inputs[:_TRIAL_ROWS], summaries[:_TRIAL_ROWS]
    targets, size = _targets(x)
    candidates = _candidates(x, data, shape, useful, stated)
    parts = {part: _in_blocks(part, data) for part in {p for _, ps in candidates for p in ps}}
    record = -np.inf
    for candidate in candidates:
        values = np.hstack([parts[part] for part in candidate[1]])
        score = _information(ridge(Standard.fit(values)(values), targets)[1], targets, size)
        if candidate is candidates[0] or score > record + _MARGIN:
            (structure, chosen), record, best = candidate, score, values
    features = partial(_side_by_side, chosen)
    values = np.vstack([best, _in_blocks(features, summaries[_TRIAL_ROWS:_ROWS])])
    standard, (targets, size) = Standard.fit(values), _targets(inputs[:_ROWS])
    values = standard(values)
    slopes, predicted = ridge(values, targets, passes=3)
    directions = _directions(predicted, targets, size, most)
    fits = [(slopes @ directions, predicted @ directions)]
    if sparse and (fit := _sparse(values, targets[:, :size], predicted[:, :size], most)):
        fits.append(fit)
    found = []
    for slopes, predicted in fits:
        compression = Compression(structure, features, standard, slopes)
        found.append((compression, np.vstack([predicted, compression(summaries[_ROWS:])])))
    return found


def _sparse(values: Array, targets: Array, first: Array, most: int) -> tuple[Array, Array] | None:
    """Slopes and predictions that spend no feature on the curvature of the `first` estimates.

    A network undoes any curvature, and each feature less is less noise.
    """
    axes = _predictive(first, targets, 0.0)[:, :most]
    if not axes.size:
        return None
    estimates = first @ axes
    estimates = np.clip(estimates / estimates.std(axis=0), -4, 4)
    blocks = polynomial_basis(estimates, 3 if axes.shape[1] < 6 else 2)[0][2:]
    return sparse_regression(values, targets @ axes, np.hstack([values[:, :0], *blocks]))


def _targets(inputs: Array) -> tuple[Array, int]:
    """Orthonormal linear and then quadratic functions of the inputs, and how many are linear."""
    linear, *curved = polynomial_basis(inputs, 2)[0][1:]
    return np.hstack([linear, *curved]) * np.sqrt(len(inputs)), linear.shape[1]


def _information(predicted: Array, targets: Array, size: int) -> float:
    """About twice the information in the estimates, in nats. The first `size` are linear."""
    errors = targets[:, :size] - predicted[:, :size]
    linear = np.linalg.slogdet(errors.T @ errors / len(errors))[1]
    known = _polynomials_of(predicted[:, :size])
    errors, new = (
        each[:, size:] - known @ (known.T @ each[:, size:]) for each in (targets, predicted)
    )
    norms = np.sqrt((errors**2).sum(axis=0) * (new**2).sum(axis=0)) + 1e-300
    explained = np.clip((errors * new).sum(axis=0) / norms, 0, 1 - 1e-9) ** 2
    return float(-linear - np.log1p(-explained).sum() / (size + 1))


def _polynomials_of(estimates: Array) -> Array:
    """What these predict is nothing new to a network that has the estimates."""
    return np.hstack(polynomial_basis(estimates / (estimates.std(axis=0) + 1e-12), 2)[0])


def _candidates(
    inputs: Array,
    data: Array,
    shape: tuple[int, ...],
    useful: NDArray[np.bool_],
    stated: Structure | None,
) -> list[tuple[Structure, list[Features]]]:
    """Each way to read the data that their shape and the user's statement allow, simplest first."""
    found: list[tuple[Structure, list[Features]]] = []
    rows = None
    if shape and shape[0] >= _LEAST_LENGTH and data.shape[1] <= _MOST_COLUMNS * shape[0]:
        rows = _Rows.fit(inputs, data, shape[0])
        if stated != "series":
            found.append(("sample", [rows.sample]))
        if stated == "sample":
            return found
    columns = Columns.fit(inputs, data)
    vector = partial(_projected, columns, _leading_axes(columns(data[:1000])))
    if 0 < useful.sum() < min(0.8 * len(useful), _MOST_FEATURES):
        found.append(("vector", [lambda x: columns(x)[:, useful]]))
    found.append(("vector", [vector]))
    if len(data) > 4 * vector(data[:1]).shape[1]:
        found.append(("vector", [vector, _Scatter.fit(vector, inputs, data, shape)]))
    if rows is not None:
        found += [("series", [rows.series]), ("series", [rows.series, vector])]
    return found


def _side_by_side(parts: list[Features], data: Array) -> Array:
    return np.hstack([part(data) for part in parts])


def _leading_axes(values: Array) -> Array | None:
    """For very long data, the directions in which they vary most."""
    if values.shape[1] <= _MOST_FEATURES:
        return None
    axes: Array = np.linalg.svd(values, full_matrices=False)[2][:100].T
    return axes


def _projected(columns: Columns, axes: Array | None, data: Array) -> Array:
    return columns(data) if axes is None else columns(data) @ axes


@dataclass(frozen=True, eq=False)
class _Scatter:
    """How far the data scatter about a first fit, which tells the size of their noise."""

    vector: Features
    slopes: Array
    trend: Trend
    groups: Array

    @classmethod
    def fit(
        cls, vector: Features, inputs: Array, data: Array, shape: tuple[int, ...]
    ) -> "_Scatter":
        values = vector(data)
        slopes = ridge(values, inputs - inputs.mean(axis=0))[0]
        estimates = values @ slopes
        slopes = slopes / (estimates.std(axis=0) + 1e-12)
        trend, errors = Trend.fit(values @ slopes, values)
        size = values.shape[1]
        width = size // shape[0] if shape and size == data.shape[1] else 1
        # Each column of a table by itself, in its first and its second half.
        label = np.arange(size) % width + width * (np.arange(size) >= size / 2)
        groups = np.eye(2 * width)[label] / (errors.var(axis=0)[:, None] + 1e-12)
        return cls(vector, slopes, trend, groups)

    def __call__(self, data: Array) -> Array:
        values = self.vector(data)
        fitted = self.trend.at(values @ self.slopes)
        squares = (values - fitted) ** 2 @ self.groups
        whole = sum(np.hsplit(squares, 2))
        return np.hstack([np.log(squares + 1e-3), np.log(whole + 1e-3)])


@dataclass(frozen=True, eq=False)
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


def _directions(predicted: Array, targets: Array, size: int, most: int) -> Array:
    """Combinations of the first `size` estimates, then of the others where these add to them.

    The others matter where the posterior has several modes, or a width that the data decide.
    """
    count = predicted.shape[1]
    first = np.eye(count, size) @ _predictive(predicted[:, :size], targets[:, :size], 0.0)[:, :most]
    estimates = predicted @ first
    known = _polynomials_of(estimates)
    new = predicted[:, size:] - known @ (known.T @ predicted[:, size:])
    axes = _predictive(new, targets[:, size:], 0.02 + 2 * (count - size) / len(targets))
    rest = np.eye(count)[:, size:] @ axes[:, : min(size, most - first.shape[1])]
    return np.hstack([first, rest - first @ np.linalg.lstsq(estimates, predicted @ rest)[0]])


def _predictive(predicted: Array, targets: Array, least: float) -> Array:
    """The combinations that clearly predict their targets, and over `least` of their variance.

    Any other holds only the differences between the folds' fits, from which a network would learn
    about each fold's own targets.
    """
    shared = predicted.T @ targets / len(targets)
    gains, axes = np.linalg.eigh((shared + shared.T) / 2)
    chance = 2.5 * (predicted @ axes).std(axis=0) / np.sqrt(len(targets))
    clear: Array = axes[:, gains > np.maximum(chance, least)][:, ::-1]
    return clear
