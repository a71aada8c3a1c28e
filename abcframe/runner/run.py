"""A run: the method's generations flow into a run folder and to an observer."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from abcframe.config import RunConfig
from abcframe.errors import AbcframeError, InputError
from abcframe.execution.guard import dismiss
from abcframe.execution.interrupt import interruptible
from abcframe.model import traits
from abcframe.model.draws import NothingWorksError
from abcframe.protocols import Pool, Population, Posterior
from abcframe.runner import noise
from abcframe.runner.generations import populations, required
from abcframe.runner.observer import Observer
from abcframe.runner.opening import Opening, open_run
from abcframe.runner.outcome import completed
from abcframe.runner.problem import RunningProblem
from abcframe.runner.study import Study
from abcframe.storage.lock import locked

_ROWS = {"series": "series, whose order counts", "sample": "sample, in no order"}


def carry_out(
    config: RunConfig,
    observer: Observer,
    *,
    resuming: bool = False,
    last: int | None = None,
    force: bool = False,
) -> None:
    """Run `config` into its output folder. When `resuming`, go on after generation `last`."""
    check_flags(resuming, last, force)
    with working(config) as (study, pool):
        run_study(study, pool, observer, resuming=resuming, last=last, force=force)


def check_flags(resuming: bool, last: int | None, force: bool) -> None:
    if resuming and force:
        raise InputError("--resume continues a run and --force replaces it. Give one of them.")
    if last is not None and not resuming:
        raise InputError("--from picks the generation to resume from. Add --resume.")


def run_study(
    study: Study,
    pool: Pool,
    observer: Observer,
    *,
    resuming: bool,
    last: int | None = None,
    force: bool,
) -> None:
    with locked(study.config.output, observer.warn):
        if opening := open_run(study, pool, observer, resuming=resuming, last=last, force=force):
            _Runner(opening, observer).run(pool)


@contextmanager
def working(config: RunConfig) -> Iterator[tuple[Study, Pool]]:
    """The study and its workers. One BLAS thread keeps rounding the same on any number of cores."""
    with interruptible(), threadpool_limits(1):
        study = Study.of(config)
        try:
            with study.backend.open(study.workers) as pool:
                yield study, pool
        finally:
            dismiss()  # trial draws are made here, wherever the draws run


def drain(
    generations: Generator[Population, None, Posterior], receive: Callable[[Population], object]
) -> Posterior:
    """Hand each population to `receive`, and return the result. There must be one."""
    while True:
        try:
            population = next(generations)
        except StopIteration as end:
            return required(end.value)
        receive(population)


class _Runner:
    """Keeps a run folder in step with a method, from a start or a resumption to the next stop."""

    def __init__(self, opening: Opening, observer: Observer) -> None:
        self.opening, self.observer = opening, observer
        self.study, self.writer, self.journal = opening.study, opening.writer, opening.journal

    def run(self, pool: Pool) -> None:
        problem, writer = self._problem(pool), self.writer
        try:
            self.observer.started(self.study)
            self._try_noise(problem)
            for past in self.opening.history:
                self.observer.generation(past)
            inference = self.study.inference
            generations = populations(inference.method, problem, inference.procedure)
            result = drain(generations, partial(self._receive, problem))
            result = replace(result, warnings=self._warnings(problem, result))
            writer.keep_streamed(len(problem.history), problem.streamed or ())
            self._report_rows(result)
            done = completed(self.study, result)
            writer.finish(done.result, problem.tally, done.derived, done.draws, **_spent(problem))
            # A run that is out of time is meant to be resumed.
            if not inference.keep and not f"{result.reason}".startswith("hours"):
                writer.delete_simulations(needed=inference.traits.needs_simulations)
        except KeyboardInterrupt:
            writer.break_off("interrupted", "interrupted", **_spent(problem))
            raise
        except Exception as error:
            reason = str(error) if isinstance(error, AbcframeError) else repr(error)
            writer.break_off("failed", " ".join(reason.splitlines()[:2]), **_spent(problem))
            if isinstance(error, NothingWorksError) and writer.begun:
                # Once the model is fixed, those draws deserve a new try.
                self.journal.path(error.generation).unlink(missing_ok=True)
            if isinstance(error, InputError):
                writer.withdraw()
            raise

    def _report_rows(self, result: Posterior) -> None:
        record = self.writer.record
        rows = record.rows or (result.rows if self.opening.target.has_rows else None)
        if rows and not self.study.inference.rows:
            self.writer.record = record.model_copy(update={"rows": rows})
            self.observer.note(
                f"From the simulations, the rows were taken as a {_ROWS[rows]}. "
                "[observed] rows can state what they are."
            )

    def _problem(self, pool: Pool) -> RunningProblem:
        record, whole = self.writer.record, sum(past.seconds for past in self.opening.history)
        seconds = max(whole, self.journal.seconds(len(self.opening.history)), record.seconds)
        problem = self.study.inference.start(self.opening.target, self.study.seed, pool)
        problem.resume(self.opening.history, self.opening.simulations, seconds)
        problem.on_progress, self.journal.clock = self.observer.progress, problem.clock
        if self.study.inference.keep and self.study.inference.keeps_summaries:
            problem.streamed = []
        problem.dispatcher.journal = self.journal
        problem.dispatcher.ahead_of_need = record.ahead_of_need
        return problem

    def _try_noise(self, problem: RunningProblem) -> None:
        if (trials := self.opening.trials) and trials.spare:
            self.writer.note(noise=noise.try_noise(trials), ahead_of_need=trials.made)
            problem.dispatcher.ahead_of_need = trials.made
        found = self.writer.record.noise
        for warning in noise.with_warning(found, ()):
            self.observer.warn(warning)
        problem.noiseless = noise.is_endless(found, self.study.config.stop, self.study.thresholds)

    def _receive(self, problem: RunningProblem, population: Population) -> None:
        dispatcher = problem.dispatcher
        self.journal.open()
        self.writer.keep_streamed(population.generation, problem.streamed or ())
        self.writer.add(
            population,
            problem.unsaved,
            problem.tally.errors,
            ahead_of_need=dispatcher.ahead_of_need,
            short_batch=problem.budget if dispatcher.short_batch else None,
        )
        self.observer.generation(population)
        if not population.generation:
            for warning in self._sign_warnings(population):
                self.observer.warn(warning)

    def _sign_warnings(self, first: Population) -> list[str]:
        own = traits.sources(self.study.inference.traits.distance)
        return [
            "Your distance is negative, and the most negative counts as nearest. "
            "If that is not meant, it may lack an abs()."
        ] * bool(own and np.any(first.threshold < 0))

    def _warnings(self, problem: RunningProblem, result: Posterior) -> list[str]:
        """All that was said on the way and still holds, and the method's own."""
        found = noise.with_warning(self.writer.record.noise, result.warnings)
        stored = self.study.inference.stored
        early = [*(stored.warnings if stored else ()), *self.study.cautions()]
        early += self.writer.record.trial_warnings
        return [*early, *self._sign_warnings(problem.history[0]), *found]


def _spent(problem: RunningProblem) -> dict[str, Any]:
    return {"ahead_of_need": problem.dispatcher.ahead_of_need, "seconds": problem.clock()}
