"""A polynomial for the mean of the data, so that the networks model only what it leaves."""

from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np
from numpy.typing import NDArray

from abcframe import Array

_MOST_TERMS = 350


def monomials(inputs: Array, degree: int) -> list[Array]:
    """All products of the columns of `inputs` (n, p), in one block for each degree from 0."""
    columns = np.ascontiguousarray(inputs.T)
    blocks, counts = [np.ones((1, len(inputs)))], np.ones(len(columns), int)
    for _ in range(degree):
        blocks.append(np.vstack([blocks[-1][:n] * x for n, x in zip(counts, columns, strict=True)]))
        counts = counts.cumsum()
    return [block.T for block in blocks]


def polynomial_basis(inputs: Array, degree: int) -> tuple[list[Array], list[Array]]:
    """Orthonormal columns for each degree that the rows can afford, and their coefficients."""
    rows, size = inputs.shape
    while degree > 1 and comb(size + degree, degree) > min(rows / 4, _MOST_TERMS):
        degree -= 1
    blocks = monomials(inputs, degree)
    terms = np.hstack(blocks)
    gram, start = terms.T @ terms, 0
    recipes: list[Array] = []
    for block in blocks:
        recipe = np.eye(len(gram), block.shape[1], -start)
        for earlier in recipes:
            recipe -= earlier @ (earlier.T @ gram @ recipe)
        squares, axes = np.linalg.eigh(recipe.T @ gram @ recipe)
        new = squares > 1e-7 * rows
        recipes.append(recipe @ axes[:, new] / np.sqrt(squares[new]))
        start += block.shape[1]
    return [terms @ recipe for recipe in recipes], recipes


@dataclass(frozen=True)
class Trend:
    """From data to residuals of unit variance, with their clear correlations removed."""

    degree: int
    coefficients: Array
    whitening: Array

    def __call__(self, inputs: Array, values: Array) -> Array:
        mean = np.hstack(monomials(inputs, self.degree)) @ self.coefficients
        residuals: Array = (values - mean) @ self.whitening
        return residuals


@dataclass(frozen=True)
class TrendFit:
    """A trend, and what it would say of each of its own rows had it not seen that row."""

    trend: Trend
    inputs: Array
    values: Array
    basis: list[Array]
    shrinkage: list[Array]
    errors: Array
    """(n, s): each row less the fit to the other rows."""

    @classmethod
    def of(cls, inputs: Array, values: Array) -> Self:
        """Each degree is shrunk by the share of it that is noise (James and Stein 1961)."""
        basis, recipes = polynomial_basis(inputs, 3)
        residuals, leverage = values, np.zeros_like(values)
        coefficients, shrinkage = np.zeros((len(recipes[0]), values.shape[1])), []
        for degree, (block, recipe) in enumerate(zip(basis, recipes, strict=True)):
            slopes, own = block.T @ residuals, (block**2).sum(axis=1, keepdims=True)
            fitted = block @ slopes
            errors = (residuals - fitted) / np.maximum(1 - leverage - own, 0.05)
            noise = (own * errors * (residuals - fitted)).sum(axis=0)
            share = 1 - noise / ((slopes**2).sum(axis=0) + 1e-300)
            share = np.where(share > 0.3, share, 0) if degree else np.ones_like(share)
            residuals, leverage = residuals - share * fitted, leverage + share * own
            coefficients += recipe @ (share * slopes)
            shrinkage.append(share)
        errors = residuals / np.maximum(1 - leverage, 0.05)
        degree = max(i for i, share in enumerate(shrinkage) if share.any())
        trend = Trend(
            degree, coefficients[: comb(inputs.shape[1] + degree, degree)], _whitening(errors)
        )
        return cls(trend, inputs, values, basis, shrinkage, errors)

    @property
    def residuals(self) -> Array:
        return self.errors @ self.trend.whitening

    def crossed(self, rows: NDArray[np.intp]) -> Array:
        """Shape (m, m, s): the residuals of the data of row i, at the parameters of row j."""
        own = self.trend(self.inputs[rows], self.values[rows])
        data = self.values[rows] @ self.trend.whitening
        pull = sum(
            (block[rows] @ block[rows].T)[:, :, None] * (share * self.errors[rows])[:, None]
            for block, share in zip(self.basis, self.shrinkage, strict=True)
        )
        crossed: Array = data[:, None] + (own - data) + pull @ self.trend.whitening
        return crossed


def _whitening(errors: Array) -> Array:
    """A triangular matrix that takes from each column what earlier ones clearly say of it."""
    white, matrix = errors.T.copy(), np.eye(errors.shape[1])
    for j, column in enumerate(white):
        products = white[:j] * column
        slopes = products.mean(axis=1)
        slopes *= np.abs(slopes) > 3 * products.std(axis=1) / np.sqrt(len(errors))
        if (clear := np.flatnonzero(slopes)).size:
            earlier = white[clear]
            slopes = np.linalg.lstsq(earlier @ earlier.T, earlier @ column)[0]
            column -= slopes @ earlier
            matrix[:, j] -= matrix[:, clear] @ slopes
        spread = max(np.sqrt(np.mean(column**2)), 1e-5)
        column /= spread
        matrix[:, j] /= spread
    return matrix
