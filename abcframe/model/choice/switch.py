"""The forward model of a choice between models: each draw goes to its own model's simulator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from abcframe.model.choice.alternatives import MODEL, Placement, labels_of
from abcframe.model.forward import Forward
from abcframe.protocols import Array


@dataclass(frozen=True)
class Switch(Forward):
    """Its `simulator` is that of the first model, and speaks for all only of the data's columns."""

    forwards: Sequence[Forward] = ()

    @cached_property
    def _models(self) -> list[tuple[Placement, Forward]]:
        return [
            (Placement(number, own.parameters, self.parameters), replace(own, matcher=self.matcher))
            for number, own in enumerate(self.forwards)
        ]

    @cached_property
    def batch(self) -> int | None:
        return max(forward.batch or 0 for forward in self.forwards) or None

    def fitted(self, points: Array) -> list[dict[str, Any]]:
        """With the model's name, and only its own parameters."""
        found = [{MODEL: self.parameters[0].values[k]} for k in labels_of(points)]
        for placement, forward in self._models:
            rows = np.flatnonzero(placement.rows(points))
            for row, own in zip(rows, forward.fitted(placement.own(points[rows])), strict=False):
                found[row] |= own
        return found

    def simulate(self, fitted: Mapping[str, Any], rng: Generator) -> Array:
        forward = self._models[self.parameters[0].values.index(fitted[MODEL])][1]
        return forward.simulate({k: v for k, v in fitted.items() if k != MODEL}, rng)

    def simulate_batch(self, points: Array, rng: Generator) -> Array | list[Array]:
        parts: list[Any] = []
        for placement, forward in self._models:
            own = points[placement.rows(points)]
            if (size := forward.batch) and forward.parameters:
                for start in range(0, len(own), size):
                    data = forward.simulate_batch(placement.own(own[start : start + size]), rng)
                    parts.append(
                        _kept(data) if isinstance(data, np.ndarray) else [*map(_kept, data)]
                    )
            elif len(own):
                parts.append([_kept(self.simulate(fitted, rng)) for fitted in self.fitted(own)])
        order = np.argsort(np.argsort(labels_of(points), kind="stable"))
        if all(type(part) is np.ndarray and part.shape[1:] == parts[0].shape[1:] for part in parts):
            stack: Array = np.concatenate(parts)[order]
            return stack
        each = [data for part in parts for data in part]
        return [each[place] for place in order]


def _kept(data: Array) -> Array:
    """A simulator may fill the same buffer again. Named outputs are new arrays already."""
    return data.copy() if type(data) is np.ndarray else data
