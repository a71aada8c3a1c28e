"""A polynomial for the mean of the data, so that the networks model only what it leaves."""

from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np

from abcframe import Array

_MOST_TERMS = 350
_CLEAR = 2


def monomials(inputs: Array, degree: int) -> Array:
    """All products of up to `degree` columns of `inputs` (n, p), in the order of their degrees."""
    columns = np.ascontiguousarray(inputs.T)
    blocks, counts = [np.ones((1, len(inputs)))], np.ones(len(columns), int)
    for _ in range(degree if len(columns) else 0):
        blocks.append(np.vstack([blocks[-1][:n] * x for n, x in zip(counts, columns, strict=True)]))
        counts = counts.cumsum()
    return np.vstack(blocks).T


def polynomial_basis(inputs: Array, degree: int) -> tuple[list[Array], list[Array]]:
    """Orthonormal columns for each degree that the rows can afford, and their coefficients."""
    rows, size = inputs.shape
    while degree > 1 and comb(size + degree, degree) > min(rows / 4, _MOST_TERMS):
        degree -= 1
    terms = monomials(inputs, degree)
    gram, start = terms.T @ terms, 0
    recipes: list[Array] = []
    for end in (comb(size + each, each) for each in range(degree + 1)):
        recipe = np.eye(len(gram), end - start, -start)
        for earlier in recipes:
            recipe -= earlier @ (earlier.T @ gram @ recipe)
        squares, axes = np.linalg.eigh(recipe.T @ gram @ recipe)
        new = squares > 1e-7 * rows
        recipes.append(recipe @ axes[:, new] / np.sqrt(squares[new]))
        start = end
    return [terms @ recipe for recipe in recipes], recipes


@dataclass(frozen=True)
class Trend:
    """From data to residuals of unit variance, with their clear correlations removed."""

    degree: int
    coefficients: Array
    whitening: Array

    @classmethod
    def fit(cls, inputs: Array, values: Array, most: int = 3) -> tuple[Self, Array]:
        """The trend up to degree `most`, and each row less a fit to the others, shape (n, s).

        Each degree is shrunk by the share of it that is noise (James and Stein 1961).
        """
        basis, recipes = polynomial_basis(inputs, most)
        whole = np.hstack(basis)
        variances = (values - whole @ (whole.T @ values)) ** 2
        variances /= np.maximum(1 - (whole**2).sum(axis=1, keepdims=True), 0.05)
        residuals, leverage = values, np.zeros_like(values)
        coefficients, highest = np.zeros((len(recipes[0]), values.shape[1])), 0
        for degree, (block, recipe) in enumerate(zip(basis, recipes, strict=True)):
            slopes, own = block.T @ values, (block**2).sum(axis=1, keepdims=True)
            share = 1 - (own * variances).sum(axis=0) / ((slopes**2).sum(axis=0) + 1e-300)
            share = np.where(share > 0.2, share, 0) if degree else np.ones_like(share)
            residuals, leverage = residuals - block @ (share * slopes), leverage + share * own
            coefficients += recipe @ (share * slopes)
            highest = degree if share.any() else highest
        errors = residuals / np.maximum(1 - leverage, 0.05)
        terms = comb(inputs.shape[1] + highest, highest)
        return cls(highest, coefficients[:terms], _whitening(errors)), errors

    def at(self, inputs: Array) -> Array:
        return monomials(inputs, self.degree) @ self.coefficients


def _whitening(errors: Array) -> Array:
    """A triangular matrix that takes from each column what earlier ones clearly say of it."""
    white, matrix = errors.T.copy(), np.eye(errors.shape[1])
    for j, column in enumerate(white):
        products = white[:j] * column
        slopes = products.mean(axis=1)
        slopes *= np.abs(slopes) > _CLEAR * products.std(axis=1) / np.sqrt(len(errors))
        if (clear := np.flatnonzero(slopes)).size:
            earlier = white[clear]
            slopes = np.linalg.lstsq(earlier @ earlier.T, earlier @ column)[0]
            column -= slopes @ earlier
            matrix[:, j] -= matrix[:, clear] @ slopes
        spread = max(np.sqrt(np.mean(column**2)), 1e-5)
        column /= spread
        matrix[:, j] /= spread
    return matrix
