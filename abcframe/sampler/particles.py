"""Collects the accepted draws of one generation."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from abcframe.model.parameters.space import snap
from abcframe.protocols import Array, Generation, JointPrior, Simulations
from abcframe.sampler.criterion import Criteria, ranking_scores
from abcframe.sampler.state import state

Stream = Iterable[tuple[Simulations, Simulations]]

_RANKING_BLOCK = 50_000


class Particles:
    """The accepted draws so far, and the first draws for a learning distance to train on."""

    def __init__(self, prior: JointPrior) -> None:
        self._prior = prior
        self._accepted = [Simulations.none(len(prior.names))]
        self._training = self._accepted.copy()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def accepted(self) -> Simulations:
        self._accepted = [Simulations.join(self._accepted)]
        return self._accepted[0]

    def take(self, stream: Stream) -> None:
        """Keep all that `stream` accepts."""
        for accepted, training in stream:
            self._accepted += [accepted] if len(accepted) else []
            self._training += [training] if len(training) else []
            self._count += len(accepted)

    def take_nearest(self, stream: Stream, n: int, criteria: Criteria) -> None:
        """Read all of `stream`, in memory bounded by the `n` best that `keep_nearest` will keep."""
        block = n + _RANKING_BLOCK
        for stretch in stream:
            self.take([stretch])
            # Blocks of one size keep rounding independent of how the draws were shared out.
            while len(self) > block:
                rows = self.accepted
                self._keep(self._nearest(rows[:block], n, criteria), rows[block:])

    def keep_nearest(self, n: int, criteria: Criteria) -> None:
        if len(self) >= n:
            self._keep(self._nearest(self.accepted, n, criteria))

    def weighted(self, log_weights: Array, threshold: Array) -> Generation:
        rows, training = self.accepted, Simulations.join(self._training)
        totals = np.column_stack([rows.index + 1, rows.seconds])
        return Generation(
            points=snap(self._prior, rows.points),
            weights=np.exp(log_weights - log_weights.max(initial=-np.inf)),
            distances=rows.distances,
            threshold=threshold,
            effort=np.diff(totals, axis=0, prepend=0),
            state=state(rows.summaries, (snap(self._prior, training.points), training.summaries)),
        )

    def _nearest(self, rows: Simulations, n: int, criteria: Criteria) -> Simulations:
        first = Simulations.join(self._training)
        if len(first) and (learned := criteria.learned(0, (first.points, first.summaries))):
            rows = replace(rows, distances=learned(rows.summaries))
        return rows[np.sort(np.argsort(ranking_scores(rows.distances), kind="stable")[:n])]

    def _keep(self, *parts: Simulations) -> None:
        self._accepted, self._count = list(parts), sum(map(len, parts))
