"""A prior from the samples of an earlier analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator

from abcframe import Array, Component, InputError, RunPath
from abcframe.density.frame import Frame
from abcframe.density.mixture import Mixture
from abcframe.density.regression import Sample, fit_regressions
from abcframe.density.unbounded import log_stretch, rebind, unbind
from abcframe.errors import suggest
from abcframe.protocols import Parameter
from abcframe.storage.folder import POSTERIOR, RECORD
from abcframe.storage.record import read_record
from abcframe.storage.tables import decode, read_table

_GETDIST_LEAD = ("weight", "minuslogpost")


class Chain(Component):
    """A smooth fit to an earlier chain, with its correlations and modes."""

    file: RunPath
    """A table with a header, or a GetDist chain (ROOT.txt or ROOT_1.txt, with ROOT.paramnames)."""
    columns: dict[str, str] = Field(default_factory=dict)
    """The chain's name for a parameter, where it differs."""
    weight: str | None = None
    """The column of weights; by default the one named weight, if there is one."""
    burn_in: float = Field(default=0.0, ge=0, lt=1)
    """The share of rows to drop from the start."""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """Hard bounds of a parameter; by default those of the earlier run, or in ROOT.ranges."""

    @field_validator("file")
    @classmethod
    def _getdist_root(cls, file: Path) -> Path:
        candidates = (Path(f"{file}{ending}") for ending in ("", ".txt", "_1.txt", ".1.txt"))
        return next((path for path in candidates if path.is_file()), file)

    def over(self, names: Sequence[str]) -> "_Fit":
        for name in (*self.columns, *self.ranges):
            if name not in names:
                raise InputError(f"{name!r} does not use this prior. {suggest(name, names)}")
        columns = [self.columns.get(name, name) for name in names]
        recorded = self._recorded_bounds(columns)
        points, weights = self._read(columns)
        parameters = []
        for name, column, values in zip(names, columns, points.T, strict=True):
            low, high = self.ranges.get(name) or recorded.get(column, (-np.inf, np.inf))
            if values.min() < low or values.max() > high or values.min() == values.max():
                raise InputError(
                    f"in {self.file}, {column} runs from {values.min():g} to {values.max():g}. "
                    f"It must vary, and stay between {low:g} and {high:g}."
                )
            parameters.append(Parameter(name, bounds=(low, high)))
        free = unbind(points, parameters)
        frame = Frame.of(free, weights)
        # A fixed generator, since a prior must not depend on the run's seed.
        rng = np.random.default_rng(0)
        fit = fit_regressions(Sample(np.ones((len(free), 1)), frame.whiten(free), weights), rng)
        return _Fit(Mixture(frame, fit.shares, fit.slopes[:, 0], fit.covariances), parameters)

    def _read(self, columns: Sequence[str]) -> tuple[Array, Array]:
        table = read_table(self.file)
        described = [words[0].removesuffix("*") for words in self._beside(".paramnames")]
        header = [*_GETDIST_LEAD, *described] if described else list(table.names or ())
        if not header:
            raise InputError(f"{self.file} has neither a header nor a .paramnames file. Add one.")
        weight = self.weight or next(
            (n for n in header if n.lower() in ("weight", "weights")), None
        )
        wanted = [*columns, *([weight] if weight else [])]
        for column in wanted:
            if column not in header:
                raise InputError(f"{self.file} has no column {column!r}. {suggest(column, header)}")
        rows = table.numbers([header.index(column) for column in wanted])
        rows = rows[int(self.burn_in * len(rows)) :]
        weights = rows[:, -1] if weight else np.ones(len(rows))
        if np.any(weights < 0) or np.count_nonzero(weights) < 2 * (len(columns) + 1):
            raise InputError(f"{self.file} has negative weights, or too few rows that have any.")
        # A Markov chain repeats a point where it stays. Merged, no point is on both sides when
        # the fit is checked against held-out rows.
        points, same = np.unique(rows[weights > 0, : len(columns)], axis=0, return_inverse=True)
        return points, np.bincount(same.ravel(), weights[weights > 0]) / weights.sum()

    def _recorded_bounds(self, columns: Sequence[str]) -> dict[str, tuple[float, float]]:
        """Those in GetDist's .ranges file, or in the record of the run that wrote the table."""
        if self.file.name != POSTERIOR or not (record := self.file.with_name(RECORD)).is_file():
            lines = self._beside(".ranges")
            return {words[0]: _limits(words[1:3]) for words in lines if words[0] in columns}
        earlier = [p.parameter for p in read_record(record).parameters if p.name in columns]
        if discrete := [parameter.name for parameter in earlier if parameter.discrete]:
            raise InputError(
                f"in {self.file}, {discrete[0]} is discrete, and a chain prior is continuous. "
                "Give that parameter a prior of its own."
            )
        return {parameter.name: parameter.bounds for parameter in earlier}

    def _beside(self, suffix: str) -> list[list[str]]:
        """The words on each line of one of GetDist's companion files."""
        stem = self.file.stem
        for root in (stem, stem.rstrip("0123456789")[:-1]):
            if (path := self.file.parent / f"{root}{suffix}").is_file():
                lines = decode(path.read_bytes(), str(path)).splitlines()
                return [line.split() for line in lines if line.strip()]
        return []


def _limits(words: Sequence[str]) -> tuple[float, float]:
    try:
        low, high = words
        return -np.inf if low == "N" else float(low), np.inf if high == "N" else float(high)
    except ValueError:
        raise InputError(
            f"cannot read {' '.join(words)!r} in the .ranges file as bounds."
        ) from None


@dataclass(frozen=True)
class _Fit:
    mixture: Mixture
    parameters: Sequence[Parameter]

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [parameter.bounds for parameter in self.parameters]

    def sample(self, n: int, rng: Generator) -> Array:
        points = rebind(self.mixture.sample(n, rng), self.parameters)
        return points[:, 0] if len(self.parameters) == 1 else points

    def logpdf(self, points: Array) -> Array:
        points = points.reshape(len(points), -1)
        low, high = np.transpose(self.bounds)
        inside = np.all((points > low) & (points < high), axis=1)
        free = unbind(points[inside], self.parameters)
        density = np.full(len(points), -np.inf)
        density[inside] = self.mixture.logpdf(free) + log_stretch(free, self.parameters)
        return density
