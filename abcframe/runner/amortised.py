"""Simulating and training once, for any number of observed data sets."""

import hashlib
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from abcframe.errors import RunError
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Estimator, Generation, Pool, Posterior
from abcframe.runner import noise
from abcframe.runner.coordinates import trained
from abcframe.runner.inference import Inference
from abcframe.runner.observer import Observer, Quiet
from abcframe.runner.problem import RunningProblem
from abcframe.runner.run import run_study
from abcframe.runner.stored.reuse import reusing
from abcframe.runner.study import Study
from abcframe.storage.folder import RECORD, SHARED, Folder
from abcframe.storage.record import read_record
from abcframe.storage.tables import Observed

_POINTS_SHOWN = 1000


def trains_once(inference: Inference) -> bool:
    return inference.traits.train is not None and inference.keeps_summaries


def layout_key(inference: Inference, observed: Observed) -> str:
    """The same for all data sets that can share simulations."""
    layout = observed.layout
    shape = layout.shape if inference.reduction is None else observed.data.shape[1:]
    gaps = None if layout.missing is None else layout.missing.tolist()
    found = shape, layout.columns, layout.index and layout.index.texts(), gaps
    return hashlib.sha256(repr(found).encode()).hexdigest()[:8]


def supplied(
    study: Study, observed: Observed, pool: Pool, observer: Observer, home: Path, force: bool
) -> Study:
    """`study` holding all that it may train on: the stored simulations, and its budget's worth.

    Those are made from the prior in a run folder of their own under `home`, and so can be resumed.
    """
    inference, config = study.inference, study.config
    if not inference.stop.simulations:
        return study
    path = home.resolve() / SHARED / layout_key(inference, observed)
    first = Folder.open(path).labelled() if (path / RECORD).exists() and not force else observed
    own = study.for_data(first, path)
    own = replace(own, inference=replace(own.inference, keep=True, procedure=_from_prior))
    run_study(own, pool, Quiet(observer), resuming=not force, force=force)
    sources = [*config.simulations.sources, path]
    section = config.simulations.model_copy(update={"sources": sources})
    bare = replace(inference, stored=None, summary_data=None)
    study = replace(
        study, config=config.model_copy(update={"simulations": section}), inference=bare
    )
    study = reusing(study, observed, path)
    spent = inference.stop.model_copy(update={"simulations": 0})
    stored, record = study.inference.stored, read_record(path / RECORD)
    assert stored is not None
    doubts = noise.with_warning(record.noise, [*record.trial_warnings, *stored.warnings])
    stored = replace(stored, warnings=tuple(doubts))
    return replace(study, inference=replace(study.inference, stop=spent, stored=stored))


def estimator(
    study: Study, observed: Observed, pool: Pool, observer: Observer
) -> Callable[[], Estimator]:
    """Trains on the study's stored simulations when it is first called."""

    @cache
    def train() -> Estimator | Exception:
        inference = study.matching(observed).inference
        problem = inference.start(inference.target(observed.data), study.seed, pool)
        problem.on_progress = observer.progress
        try:
            return trained(inference.method, problem)
        except Exception as error:  # it would fail again for each data set
            return error

    def once() -> Estimator:
        if isinstance(found := train(), Exception):
            raise found
        return found

    return once


def applying(study: Study, estimate: Callable[[], Estimator]) -> Study:
    """`study` with the result of a training in the place of its method's own run."""
    return replace(study, inference=replace(study.inference, procedure=partial(_apply, estimate)))


def _apply(
    estimate: Callable[[], Estimator], problem: RunningProblem
) -> Generator[Generation, None, Posterior]:
    result = estimate()(problem.observed, stream(problem.seed, Purpose.ANALYSE), None)
    if not problem.history:
        yield Generation(result.points, result.weights)
    return replace(result, reason=f"simulations: trained once on {problem.inherited:,} shared ones")


def _from_prior(problem: RunningProblem) -> Generator[Generation, None, Posterior]:
    if not problem.stopped:
        count = problem.remaining if problem.history else problem.budget
        if len(points := problem.simulate(int(count or 0)).points[:_POINTS_SHOWN]):
            yield Generation(points, np.ones(len(points)))
    if not problem.history:
        raise RunError(f"No simulation was made ({problem.stopped}).")
    last = problem.history[-1]
    note = "This folder holds simulations for other runs to share. Its sample is of the prior."
    return Posterior(last.points, last.weights, warnings=[note])
