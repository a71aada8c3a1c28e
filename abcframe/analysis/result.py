"""A run folder, as Python objects."""

import json
import os
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from abcframe.analysis.smooth import smoothed
from abcframe.analysis.statistics import marginal
from abcframe.errors import InputError
from abcframe.model.constraints import Constraint
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array
from abcframe.protocols.population import effective_size
from abcframe.storage.folder import FAILURES, Folder
from abcframe.storage.lock import is_live

_LOW_ESS = 100
_LOW_ESS_SHARE = 0.1


class Run:
    """A run as it stood when it was loaded. It need not have finished."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        live = is_live(Path(folder))
        stored = Folder.open(Path(folder))
        self._record = record = stored.record
        self._parameters = stored.parameters
        self.folder = stored.path
        self.names = tuple(parameter.name for parameter in self._parameters)
        """The fitted parameters, in the order of the columns of `points`."""
        killed = record.status == "running" and not live
        self.status: str = "interrupted" if killed else record.status
        """One of running, finished, interrupted and failed."""
        self.stop_reason = record.stop_reason
        self.seed = record.seed
        self.simulations = record.simulations
        self.observed = stored.observed()
        self.generations = tuple(map(stored.generation, range(len(record.generations))))
        """Every whole generation, never adjusted."""
        self._sample = stored.posterior()
        self._prior = stored.prior()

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
        if not self.generations:
            raise InputError(f"{self.folder} has no whole generation yet; it is {self.status}.")
        return self._sample or (self.generations[-1].points, self.generations[-1].weights)

    def draws(self, n: int, seed: int = 0) -> Array:
        """`n` smoothed, equally weighted draws from the result, shape (n, parameters)."""
        if n < 1 or seed < 0:
            raise InputError("Ask for at least one draw, with a seed that is not negative.")
        record = self._record
        constraints = [Constraint(text, self.names, record.fixed) for text in record.constraints]
        with threadpool_limits(1):
            rng = stream(seed, Purpose.ANALYSE)
            return smoothed(self.points, self.weights, self._parameters, constraints, n, rng)

    def summary(self) -> dict[str, Any]:
        """What `abcframe summary --json` prints."""
        shown = {"stop_reason", "method", "seed", "simulations", "failures"}
        shown |= {"adjustment", "generations"}
        summary: dict[str, Any] = {"status": self.status}
        summary |= json.loads(self._record.model_dump_json(include=shown))
        points, weights = self._result if self.generations else (None, None)
        summary["particles"] = 0 if weights is None else len(weights)
        summary["ess"] = 0.0 if weights is None else effective_size(weights)
        summary["parameters"] = {
            parameter.name: marginal(parameter, points[:, i], weights)
            for i, parameter in enumerate(self._parameters)
            if points is not None and weights is not None
        }
        summary["warnings"] = self._warnings(summary["ess"], summary["particles"])
        return summary

    def _warnings(self, ess: float, particles: int) -> list[str]:
        record, warnings = self._record, [*self._record.warnings]
        wider = ", or a larger kernel scale" if ess < particles / 2 else ""
        if particles and ess < max(_LOW_ESS, _LOW_ESS_SHARE * particles):
            warnings.append(
                f"The effective sample size (ESS) is low: {ess:.0f} of {particles:,} particles. "
                f"The intervals are rough. Use more particles{wider}."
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
        return f"<Run {self.folder}: {self.status}, {len(self.generations)} generations>"
