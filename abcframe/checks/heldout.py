"""Calibration on held-out simulations, for a method that trains once for any data."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from abcframe.analysis.joint import joint_ranks
from abcframe.analysis.ranks import FEWEST_REPLICATES
from abcframe.checks.replicates import Replicate, assessed, failed, of_choice
from abcframe.errors import InputError, RunError
from abcframe.execution import interrupt
from abcframe.execution.dispatch import Progress
from abcframe.model.parameters.space import snap
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Pool, Simulations
from abcframe.runner import amortised
from abcframe.runner.choice.comparison import Choice
from abcframe.runner.observer import Observer, Quiet
from abcframe.runner.study import Study
from abcframe.storage.tables import Observed

USUAL_REPLICATES = 1000
_DRAWS = 512


class HeldOut:
    """Trains on the study's simulations but for `count` from the prior, which are held out."""

    def __init__(
        self,
        study: Study,
        observed: Observed,
        pool: Pool,
        observer: Observer,
        folder: Path,
        count: int | None,
        force: bool,
    ) -> None:
        inference, self._observer = study.inference, observer
        if budget := inference.stop.simulations:  # so that it trains on as many as a run has
            stop = inference.stop.model_copy(
                update={"simulations": budget + (count or USUAL_REPLICATES)}
            )
            study = replace(study, inference=replace(inference, stop=stop))
        study = amortised.supplied(study, observed, pool, Quiet(observer), folder, force)
        stored = study.inference.stored
        assert stored is not None
        for warning in stored.warnings:
            observer.warn(warning)
        self.simulations = len(stored.simulations)
        self.drawn = stored.simulations.points[stored.simulations.from_prior, :1]
        """The first column of the draws from the prior: with `[models]`, their models."""
        training, self.rows = _split(stored.simulations, count, bool(budget), study.seed)
        stored = replace(stored, simulations=training)
        self._study = study = replace(study, inference=replace(study.inference, stored=stored))
        self._shape = study.matching(observed).inference.target(observed.data).summary.shape
        self._estimator = amortised.estimator(study, observed, pool, observer)

    def __iter__(self) -> Iterator[Replicate]:
        study, estimate, rows = self._study, self._estimator(), self.rows
        space = study.inference.space
        for number, truth in enumerate(snap(space, rows.points)):
            interrupt.check()
            self._observer.progress(
                Progress(0, number, 0, 0, number / len(rows), 1, "held-out rows")
            )
            rng = stream(study.seed, Purpose.MOCK, number + 1)
            try:
                observed = rows.summaries[number].reshape(self._shape)
                if isinstance(estimate, Choice):
                    own, chances = estimate.given(int(truth[0]), observed, rng, _DRAWS)
                    yield of_choice(number, study.seed, truth, own, chances, rng)
                    continue
                result = estimate(observed, rng, _DRAWS)
            except RunError as error:
                yield failed(number, study.seed, 0, truth, error)
                continue
            points, weights = snap(space, result.points), result.weights / result.weights.sum()
            replicate = assessed(number, study.seed, 0, 0, truth, points, weights, rng)
            yield replace(replicate, joint=joint_ranks(points, weights, truth, rng))


def _split(
    table: Simulations, count: int | None, made_for_it: bool, seed: int
) -> tuple[Simulations, Simulations]:
    """The rest, and `count` usable draws from the prior. `table` is reordered, and not copied."""
    order = stream(seed, Purpose.MOCK, 0, 1).permutation(np.flatnonzero(table.from_prior))
    usable = (np.isfinite(table.summaries.sum(axis=1)))[order]
    available = int(usable.sum())
    most = available * 9 // 10 if made_for_it else available // 2
    wanted = count or min(USUAL_REPLICATES, most if made_for_it else available // 5)
    if not FEWEST_REPLICATES <= wanted <= most:
        raise InputError(
            f"--mocks {max(wanted, FEWEST_REPLICATES)}: there are {available:,} usable simulations "
            f"from the prior, of which {most:,} can be held out. Ask for fewer, or store more."
        )
    # The failures among them go too, so that the rest keeps its share of failures.
    taken = np.searchsorted(usable.cumsum(), wanted) + 1
    held, end = order[:taken], len(table) - taken
    rows, gaps = table[held[usable[:taken]]], held[held < end]
    fillers = np.setdiff1d(np.arange(end, len(table)), held)
    for array in vars(table).values():
        array[gaps] = array[fillers]
    return table[:end], rows
