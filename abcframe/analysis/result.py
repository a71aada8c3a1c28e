"""A run folder, as Python objects."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from abcframe.analysis import models
from abcframe.analysis.prior import prior_draws
from abcframe.analysis.smooth import are_draws, resampled, smoothed
from abcframe.analysis.statistics import marginal
from abcframe.errors import InputError
from abcframe.model.parameters.constraints import Constraint
from abcframe.model.parameters.derived import Derived
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Parameter
from abcframe.protocols.population import Population, effective_size
from abcframe.storage.folder import FAILURES, Folder
from abcframe.storage.lock import is_live

_LOW_ESS_SHARE = 0.1


class Run:
    """A run as it stood when it was loaded. It need not have finished."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        live = is_live(Path(folder))
        stored = Folder.open(Path(folder))
        self.record = record = stored.record
        self._stored = stored
        self.folder = stored.path
        killed = record.status == "running" and not live
        self.status: str = "interrupted" if killed else record.status
        """One of running, finished, interrupted and failed."""
        self.stop_reason = record.stop_reason
        self.seed = record.seed
        self.simulations = record.simulations
        self.observed = stored.observed()
        for number in range(len(record.generations)):
            stored.generation_files(number)  # damage is reported now, though they are parsed later
        self._prior = stored.prior()
        self.sample: tuple[Array, Array] | None = None
        """`points` and `weights`, if there are any yet."""
        self.entries = record.parameters
        """What the record says of each column of `points`."""
        self._derive = Derived(stored.parameters, record.fixed)
        self._finished = False
        self.model: str | None = None
        """Its name, if this is one of a run's `models`."""
        if sample := stored.posterior():
            self._take(*sample, finished=True)
        elif record.generations:
            self._take(self.generations[-1].points, self.generations[-1].weights)

    @cached_property
    def generations(self) -> tuple[Population, ...]:
        """Every whole generation, never adjusted."""
        return tuple(map(self._stored.generation, range(len(self.record.generations))))

    def _take(self, points: Array, weights: Array, finished: bool = False) -> None:
        """Make this the result. Only that of a `finished` run has its derived columns with it."""
        record, d = self.record, len(self.record.parameters)
        if record.models:
            self.entries, self._finished = record.parameters + record.derived, finished
            self.sample = points if finished else models.with_derived(self, points), weights
            return
        self._derive = Derived.of(
            record.formulas, self._stored.parameters, record.fixed, points[:, :d]
        )
        names = [entry.name for entry in record.derived]
        derived = dict(zip(names, points.T[d:], strict=True)) if finished else self._derive(points)
        sound = {name: column for name, column in derived.items() if np.isfinite(column).all()}
        self.entries = record.parameters + [e for e in record.derived if e.name in sound]
        self.sample = np.column_stack([points[:, :d], *sound.values()]), weights
        self._finished = finished

    @property
    def models(self) -> dict[str, Self]:
        """With `[models]`, each model's own posterior as a run of that model alone."""
        return {name: models.one_model(self, name) for name in self.record.models}

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(entry.parameter for entry in self.entries)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns of `points`: the fitted parameters, and then the derived quantities."""
        return tuple(entry.name for entry in self.entries)

    @property
    def points(self) -> Array:
        """The result, shape (particles, parameters). A category is held as its position."""
        return self._result[0]

    @property
    def weights(self) -> Array:
        """The weights of `points`, which sum to 1."""
        return self._result[1]

    @property
    def _result(self) -> tuple[Array, Array]:
        if self.sample is None and self.model:
            raise InputError(f"The model {self.model} has no particles, and so no posterior.")
        if self.sample is None:
            raise InputError(f"{self.folder} has no whole generation yet; it is {self.status}.")
        return self.sample

    def draws(self, n: int, seed: int = 0) -> Array:
        """`n` equally weighted draws from the result, shape (n, parameters).

        They are smoothed. But particles that are such draws already come first, as they are.
        """
        if n < 1 or seed < 0:
            raise InputError("Ask for at least one draw, with a seed that is not negative.")
        record, rng = self.record, stream(seed, Purpose.ANALYSE)
        if record.models:
            return models.mixed_draws(self, n, seed)
        if not are_draws(self.points, self.weights):
            return self._new_draws(n, rng)
        lacking = n - len(self.points)
        more = [self._new_draws(lacking, rng)] if lacking > 0 else []
        return rng.permutation(np.vstack([self.points, *more]))[:n]

    def _new_draws(self, n: int, rng: np.random.Generator) -> Array:
        record = self.record
        if not record.stores_draws:
            with threadpool_limits(1):
                return self._smoothed(n, rng)
        # Only the run could tell where the prior has no density, or call a derived function.
        table = self._stored.smoothed() if self._finished else None
        if table is None or not len(table):
            return self.points[resampled(self.weights, n, rng)]
        every = [entry.name for entry in (*record.parameters, *record.derived)]
        return table[resampled(np.ones(len(table)), n, rng)][:, [*map(every.index, self.names)]]

    def _smoothed(self, n: int, rng: np.random.Generator) -> Array:
        fitted = self._stored.parameters
        derived = self.names[len(fitted) :]

        def whole(points: Array) -> Array:
            columns = self._derive(points)
            return np.column_stack([points, *(columns[name] for name in derived)])

        def defined(points: Array) -> Any:
            return np.isfinite(whole(points)).all(axis=1)

        points = np.ascontiguousarray(self.points[:, : len(fitted)])
        return whole(smoothed(points, self.weights, fitted, self.constraints, n, rng, defined))

    @property
    def constraints(self) -> list[Constraint]:
        names = [entry.name for entry in self.record.parameters]
        return [Constraint(text, names, self.record.fixed) for text in self.record.constraints]

    def prior_draws(self) -> Array | None:
        """In the columns of `points`, with NaN in those whose prior is not known."""
        prior = prior_draws(self.record, self._prior, self.constraints)
        if prior is None:
            return None
        unknown = np.full(len(prior), np.nan)
        known = self._derive(prior) if np.isfinite(prior).all() else {}
        derived = [known.get(name, unknown) for name in self.names[prior.shape[1] :]]
        return np.column_stack([prior, *(x if np.isfinite(x).all() else unknown for x in derived)])

    def summary(self) -> dict[str, Any]:
        """What `abcframe summary --json` prints."""
        shown = {"stop_reason", "method", "seed", "simulations", "failures"}
        shown |= {"rows", "adjustment", "generations", "stored_simulations"}
        summary: dict[str, Any] = {"status": self.status}
        summary |= json.loads(self.record.model_dump_json(include=shown))
        points, weights = self.sample or (None, None)
        summary["particles"] = 0 if weights is None else len(weights)
        summary["ess"] = 0.0 if weights is None else effective_size(weights)
        summary["parameters"] = {
            parameter.name: marginal(parameter, points[:, i], weights)
            for i, parameter in enumerate(self.parameters)
            if points is not None and weights is not None and not self.record.models
        }
        if self.record.models:
            summary |= models.summarised(self)
        summary["warnings"] = self._warnings(summary["ess"], summary["particles"])
        summary["warnings"] += models.low_ess(summary.get("models", {}))
        return summary

    def _warnings(self, ess: float, particles: int) -> list[str]:
        record, warnings = self.record, [*self.record.warnings]
        wider = ", or a larger kernel scale" if ess < particles / 2 else ""
        more = f"particles{wider}" if record.initial_draws else "simulations"
        if (
            particles
            and not record.models
            and ess < max(models.LOW_ESS, _LOW_ESS_SHARE * particles)
        ):
            warnings.append(
                f"The effective sample size (ESS) is low: {ess:.0f} of {particles:,} particles. "
                f"The intervals are rough. Use more {more}."
            )
        if record.failures:
            errors = record.failures - record.nans
            causes = [f"{errors:,} failed (see {FAILURES})"] * bool(errors)
            causes += [f"{record.nans:,} gave NaN"] * bool(record.nans)
            warnings.append(
                f"Of {record.simulations:,} simulations, {' and '.join(causes)}. Rejecting "
                "failures conditions the posterior on the simulation succeeding."
            )
        return warnings

    def __repr__(self) -> str:
        count = len(self.generations)
        return f"<Run {self.folder}: {self.status}, {count} generation{'s' * (count != 1)}>"
