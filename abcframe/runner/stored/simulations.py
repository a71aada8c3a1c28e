"""Simulations from elsewhere, as a run holds them."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.random import Generator

from abcframe.errors import InputError
from abcframe.protocols import Array, Simulations


@dataclass(frozen=True, eq=False)
class Stored:
    simulations: Simulations
    """In generation -1."""
    summary_data: Array | None = None
    """The data that their summary was bound to, where other data would give another summary."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        found, table = hashlib.sha256(), self.simulations
        for array in (table.points, table.summaries, table.from_prior):
            found.update(np.ascontiguousarray(array).data)
        return found.hexdigest()

    def seed(self, seed: int) -> int:
        """For new draws. The run's own seed may be the one that made the stored draws."""
        return int(hashlib.sha256(f"{seed} {self.digest}".encode()).hexdigest()[:15], 16)


def as_stored(points: Array, summaries: Array, from_prior: Any) -> Simulations:
    """Draws that belong to no generation, and whose distances have not been measured."""
    n = len(points)
    distances, generation = np.full((n, 1), np.nan), np.full(n, -1)
    return Simulations(
        points, summaries, distances, generation, np.arange(n), from_prior, np.zeros(n)
    )


class NoSimulator:
    """Stands in where the stored simulations are all there is."""

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> NoReturn:
        raise lacks_simulator()


def lacks_simulator() -> InputError:
    return InputError(
        "This needs new simulations, and the run file has no [simulator], only stored ones. Add "
        "a [simulator]."
    )
