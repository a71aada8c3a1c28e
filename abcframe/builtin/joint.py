"""Priors over several parameters, or over a whole vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, FiniteFloat, model_validator

from abcframe import Array, Component, InputError, Prior
from abcframe.builtin.priors import Options, Positive
from abcframe.model.parameters.conditional import Distributions
from abcframe.model.parameters.simplex import DirichletPrior


class MultivariateNormal(Component):
    """A joint normal distribution, over its parameters in the order of [parameters]."""

    fills_bounds: ClassVar[bool] = True
    whole_options: ClassVar[tuple[str, ...]] = ("mean",)
    mean: list[FiniteFloat] = Field(min_length=1)
    """One number for each parameter."""
    cov: list[list[FiniteFloat]]
    """The covariance matrix, row by row."""

    @model_validator(mode="after")
    def _positive_definite(self) -> Self:
        d = len(self.mean)
        if [len(row) for row in self.cov] != [d] * d:
            raise ValueError(f"cov must have {d} rows of {d} numbers, to match mean.")
        if not np.allclose(self.cov, np.transpose(self.cov), rtol=1e-6, atol=0):
            raise ValueError("cov must be symmetric.")
        try:
            np.linalg.cholesky(self.cov)
        except np.linalg.LinAlgError:
            raise ValueError("cov must be positive definite.") from None
        return self

    def over(self, names: Sequence[str]) -> Self:
        if len(names) != len(self.mean):
            raise InputError(
                f"mean has {len(self.mean)} numbers, but the prior is used by {', '.join(names)}. "
                "Give one for each."
            )
        return self

    def sample(self, n: int, rng: Generator) -> Array:
        steps: Array = rng.standard_normal((n, len(self.mean))) @ np.linalg.cholesky(self.cov).T
        return steps + self.mean

    def logpdf(self, points: Array) -> Array:
        deviations = np.sqrt(np.diag(self.cov))
        factor = np.linalg.cholesky(self.cov / np.outer(deviations, deviations))
        scaled = (points.reshape(len(points), -1) - self.mean) / deviations
        density: Array = -np.sum(np.linalg.solve(factor, scaled.T) ** 2, axis=0) / 2
        return density

    def given(self, options: Options) -> Distributions:
        return _Shifted(self, options["mean"] - self.mean)


@dataclass(frozen=True)
class _Shifted:
    prior: MultivariateNormal
    shifts: Array
    bounds = (-np.inf, np.inf)

    def sample(self, n: int, rng: Generator) -> Array:
        return self.prior.sample(n, rng) + self.shifts

    def logpdf(self, points: Array) -> Array:
        return self.prior.logpdf(points - self.shifts)


class Dirichlet(Component):
    """Shares that are positive and sum to 1."""

    whole_options: ClassVar[tuple[str, ...]] = ("alpha",)
    alpha: list[Positive] = Field(min_length=2)
    """The concentration of each share."""

    def over(self, names: Sequence[str]) -> Prior:
        if len(names) != len(self.alpha):
            raise InputError(
                f"alpha has {len(self.alpha)} numbers, but the prior is used by "
                f"{', '.join(names)}. Give one for each share, the last included."
            )
        return DirichletPrior(np.array(self.alpha))

    def given(self, options: Options) -> Distributions:
        return DirichletPrior(options["alpha"])
