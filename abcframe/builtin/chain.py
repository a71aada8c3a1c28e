"""A prior from the samples of an earlier analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from pydantic import Field, SerializationInfo, field_serializer, field_validator

from abcframe import Array, Component, InputError, RunPath
from abcframe.builtin.chainfiles import read_rows, recorded_bounds, root_files, root_of
from abcframe.component import written_path
from abcframe.density.frame import Frame
from abcframe.density.mixture import Mixture
from abcframe.density.regression import Sample, fit_regressions
from abcframe.density.unbounded import log_stretch, rebind, unbind
from abcframe.errors import suggest
from abcframe.model.parameters import simplex
from abcframe.protocols import Parameter
from abcframe.protocols.population import effective_size
from abcframe.storage.folder import POSTERIOR, RECORD
from abcframe.storage.record import read_record


class Chain(Component):
    """A smooth fit to an earlier chain, with its correlations and modes."""

    file: RunPath
    """A table with a header, or a GetDist or Cobaya chain: its file prefix, or one file."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The chain's name for a parameter, where it differs."""
    weight: str | None = None
    """The column of weights; by default the one named weight, if there is one."""
    log_weight: str | None = None
    """Or that of their logarithms; by default one named like log_weight or logwt."""
    burn_in: float = Field(default=0.0, ge=0, lt=1)
    """The share of rows to drop from the start of each chain."""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Hard bounds of a parameter; by default those that the earlier analysis recorded."""

    @field_validator("file")
    @classmethod
    def _only_file(cls, file: Path) -> Path:
        found = [] if file.is_file() else root_files(file)
        return found[0] if len(found) == 1 else file

    @field_serializer("file")
    def _written(self, file: Path, info: SerializationInfo) -> str:
        identity = (info.context or {}).get("identity")
        return ", ".join(written_path(path, info) for path in (self._files if identity else [file]))

    @property
    def _files(self) -> list[Path]:
        return [self.file] if self.file.is_file() else root_files(self.file) or [self.file]

    def over(self, names: Sequence[str]) -> "_Fit":
        for name in (*self.columns, *self.ranges):
            if name not in names:
                raise InputError(f"{name!r} does not use this prior. {suggest(name, names)}")
        if self.weight and self.log_weight:
            raise InputError("give one of weight and log_weight.")
        columns = [self.columns.get(name, name) for name in names]
        recorded = self._recorded_bounds(
            [column for name, column in zip(names, columns, strict=True) if name not in self.ranges]
        )
        points, weights, cautions = self._read(columns)
        parameters = []
        for name, column, values in zip(names, columns, points.T, strict=True):
            low, high = self.ranges.get(name) or recorded.get(column, (-np.inf, np.inf))
            if values.min() < low or values.max() > high or values.min() == values.max():
                raise InputError(
                    f"in {self.file}, {column} runs from {values.min():g} to {values.max():g}. "
                    f"It must vary, and stay between {low:g} and {high:g}."
                )
            parameters.append(Parameter(name, bounds=(low, high)))
        if simplex.on_simplex(points, simplex.PRINTED_DIGITS):
            fractions = [Parameter(name, bounds=(0, 1)) for name in names[:-1]]
            mixture = _mixture(unbind(simplex.to_fractions(points), fractions), weights)
            return _SharesFit(mixture, fractions, cautions)
        return _Fit(_mixture(unbind(points, parameters), weights), parameters, cautions)

    def _read(self, columns: Sequence[str]) -> tuple[Array, Array, list[str]]:
        options = columns, self.weight, self.log_weight, self.burn_in
        parts = [read_rows(file, *options) for file in self._files]
        logs = np.concatenate([part.log_weights for part in parts])
        weights = np.exp(logs - logs.max(initial=np.finfo(float).min))
        if effective_size(weights) < 2 * (len(columns) + 1):
            raise InputError(f"{self.file} has too few rows, or too few that carry the weight.")
        rows = np.concatenate([part.points for part in parts])
        # A Markov chain repeats a point where it stays. Merged, no point is on both sides when
        # the fit is checked against held-out rows.
        points, same = np.unique(rows[weights > 0], axis=0, return_inverse=True)
        cautions = [caution for part in parts for caution in part.cautions]
        root = root_of(self.file)
        if self.file.suffix == ".txt" and root.name != self.file.stem and len(root_files(root)) > 1:
            cautions.append(
                f"The prior uses {self.file.name} alone. For all the chains, give their prefix, "
                f"{root.name}."
            )
        return points, np.bincount(same.ravel(), weights[weights > 0]) / weights.sum(), cautions

    def _recorded_bounds(self, columns: Sequence[str]) -> dict[str, tuple[float, float]]:
        """Those beside a chain, or in the record of the run that wrote the table."""
        if self.file.name != POSTERIOR or not (record := self.file.with_name(RECORD)).is_file():
            return recorded_bounds(self._files[0], columns) if columns else {}
        earlier = [p.parameter for p in read_record(record).parameters if p.name in columns]
        if discrete := [parameter.name for parameter in earlier if parameter.discrete]:
            raise InputError(
                f"in {self.file}, {discrete[0]} is discrete, and a chain prior is continuous. "
                "Give that parameter a prior of its own."
            )
        return {parameter.name: parameter.bounds for parameter in earlier}


def _mixture(free: Array, weights: Array) -> Mixture:
    frame = Frame.of(free, weights)
    # A fixed generator, since a prior must not depend on the run's seed.
    rng = np.random.default_rng(0)
    fit = fit_regressions(Sample(np.ones((len(free), 1)), frame.whiten(free), weights), rng)
    return Mixture(frame, fit.shares, fit.slopes[:, 0], fit.covariances)


@dataclass(frozen=True)
class _Fit:
    mixture: Mixture
    parameters: Sequence[Parameter]
    cautions: Sequence[str]
    fills_bounds = True

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [parameter.bounds for parameter in self.parameters]

    def sample(self, n: int, rng: Generator) -> Array:
        points = rebind(self.mixture.sample(n, rng), self.parameters)
        return points[:, 0] if len(self.parameters) == 1 else points

    def logpdf(self, points: Array) -> Array:
        points = points.reshape(len(points), -1)
        low, high = np.transpose([parameter.bounds for parameter in self.parameters])
        inside = np.all((points > low) & (points < high), axis=1)
        free = unbind(points[inside], self.parameters)
        density = np.full(len(points), -np.inf)
        density[inside] = self.mixture.logpdf(free) + log_stretch(free, self.parameters)
        return density


class _SharesFit(_Fit):
    """For columns that sum to 1. The mixture is one of their fractions."""

    fills_bounds = False

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)]

    def sample(self, n: int, rng: Generator) -> Array:
        return simplex.from_fractions(super().sample(n, rng).reshape(n, -1))

    def logpdf(self, points: Array) -> Array:
        fractions = simplex.to_fractions(points)
        return super().logpdf(fractions) - simplex.log_volume(fractions)
