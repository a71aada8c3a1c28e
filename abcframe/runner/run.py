"""A run: the method's generations flow into a run folder and to an observer."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from abcframe.config import RunConfig
from abcframe.errors import AbcframeError, InputError
from abcframe.execution.guard import dismiss
from abcframe.execution.interrupt import interruptible
from abcframe.model import traits
from abcframe.model.draws import NothingWorksError
from abcframe.model.prior_sample import prior_sample
from abcframe.protocols import Array, Pool, Population, Posterior, Simulations
from abcframe.runner import noise, resume, settings
from abcframe.runner.generations import populations, required
from abcframe.runner.observer import Observer
from abcframe.runner.outcome import completed
from abcframe.runner.problem import RunningProblem
from abcframe.runner.reuse import reusing
from abcframe.runner.study import Study
from abcframe.storage.folder import GENERATIONS, OBSERVED, RECORD, Folder
from abcframe.storage.journal import Journal
from abcframe.storage.lock import locked
from abcframe.storage.record import Record
from abcframe.storage.runfile import toml_text
from abcframe.storage.tables import Observed
from abcframe.storage.writer import Writer, holds_results, set_aside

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
    config = study.config
    with locked(config.output, observer.warn):
        occupied = holds_results(config.output)
        if occupied and not (resuming or force):
            raise InputError(
                f"{config.output} already holds results. Continue them with --resume, replace "
                "them with --force, or choose another folder with -o."
            )
        # Even where there are no results, a run.json may be someone else's file.
        folder = (
            None if force or not (config.output / RECORD).exists() else Folder.open(config.output)
        )
        if folder and resuming and occupied and OBSERVED in folder.record.files:
            runner = _Runner.resumed(study, observer, folder, last)
        elif last is not None:
            raise InputError(f"--from {last}: {config.output} holds no whole generation.")
        else:
            if folder and resuming:  # it ended before its first draw
                study = study.inheriting(folder.record.seed, study.initial_draws)
            runner = _Runner.fresh(study, observer, replacing=occupied)
        runner.run(pool)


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


def stored_data(record: Record, data: Array) -> Observed:
    """The observed `data` of a run folder, with their names and their index."""
    return record.labelled(data)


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

    def __init__(self, study: Study, observed: Observed, observer: Observer) -> None:
        self.study = study = study.matching(observed)
        self.observer = observer
        self.spare = 0.0
        """The draws that a new run may use to try the simulator's noise."""
        self.history: list[Population] = []
        self.simulations: list[Simulations] = []
        self.target = study.inference.target(observed.data)
        path = study.config.output
        run_file = toml_text(settings.filled_in(study, path))
        self.writer = Writer(path, settings.record(study, observed), run_file, observed.data)
        self.writer.prior = prior_sample(study.inference.space, study.seed)
        self.writer.derive = partial(study.parameters.derived, functions=False)
        self.writer.summary_data = study.inference.summary_data
        run = str(sorted(self.writer.record.settings.items()))
        self.journal = Journal(path / GENERATIONS, observer.warn, run)
        stored = study.inference.stored
        self.doubts = stored.warnings if stored else ()
        self.over = False
        """Whether the run has finished for good, so that there is nothing to do."""
        for note in (*observed.notes, *(stored.notes if stored else ())):
            observer.note(note)
        for caution in study.cautions():
            observer.warn(caution)

    @classmethod
    def fresh(cls, study: Study, observer: Observer, replacing: bool) -> Self:
        observed = study.observe()
        study, trial = reusing(study, observed).tried(observed)
        runner = cls(study, observed, observer)
        for warning in trial.warnings:
            observer.warn(warning)
        runner.writer.record = runner.writer.record.model_copy(
            update={"ahead_of_need": trial.draws, "trial_warnings": list(trial.warnings)}
        )
        runner.spare = trial.spare
        begin = partial(runner.writer.begin, keep_journal=False)
        if replacing:  # the old results stay until the new set-up has shown that it works
            runner.journal.before_first_write = begin
        else:
            begin()
        return runner

    @classmethod
    def resumed(cls, study: Study, observer: Observer, folder: Folder, last: int | None) -> Self:
        old, stored = folder.record, folder.observed()
        study = study.inheriting(old.seed, old.initial_draws)
        observed = study.observe() if study.config.observed.file else stored_data(old, stored)
        study = reusing(study, observed)
        study = replace(
            study, inference=replace(study.inference, varying_length=old.varying_length)
        )
        runner = cls(study, observed, observer)
        writer, budget = runner.writer, study.inference.stop.simulations
        plan = resume.plan(folder, writer.record, last, budget, observer.warn)
        if old.simulations_deleted:
            resume.check_over(folder, settings.filled_in(study, folder.path), last)
            observer.note("The run has finished.")
            runner.over = True
            return runner
        runner.history, runner.simulations = plan.history, folder.simulations(len(plan.history))
        if plan.replaces:
            observer.note(f"The run as it stood is set aside in {set_aside(folder.path)}")
        writer.record = plan.record
        writer.begin(keep_journal=not plan.rewinds)
        if plan.history:
            writer.write_posterior(plan.history[-1].points, plan.history[-1].weights)
        observer.note(f"Resuming at generation {len(plan.history)}")
        return runner

    def run(self, pool: Pool) -> None:
        if self.over:
            return
        problem, writer = self._problem(pool), self.writer
        try:
            self.observer.started(self.study)
            self._try_noise(problem, pool)
            for past in self.history:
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
                writer.delete_simulations(needed=self.study.sampler is None)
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
        rows = record.rows or (result.rows if self.target.has_rows else None)
        if rows and not self.study.inference.rows:
            self.writer.record = record.model_copy(update={"rows": rows})
            self.observer.note(
                f"From the simulations, the rows were taken as a {_ROWS[rows]}. "
                "[observed] rows can state what they are."
            )

    def _problem(self, pool: Pool) -> RunningProblem:
        record, whole = self.writer.record, sum(past.seconds for past in self.history)
        seconds = max(whole, self.journal.seconds(len(self.history)), record.seconds)
        problem = self.study.inference.start(self.target, self.study.seed, pool)
        problem.resume(self.history, self.simulations, seconds)
        problem.on_progress, self.journal.clock = self.observer.progress, problem.clock
        if self.study.inference.keep and self.study.inference.keeps_summaries:
            problem.streamed = []
        problem.dispatcher.journal = self.journal
        problem.dispatcher.ahead_of_need = record.ahead_of_need
        return problem

    def _try_noise(self, problem: RunningProblem, pool: Pool) -> None:
        study = self.study
        if self.spare:
            found, draws = noise.try_noise(
                study.inference, study.seed, pool, self.spare, self.observer.progress
            )
            problem.dispatcher.ahead_of_need += draws
            self.writer.note(noise=found, ahead_of_need=problem.dispatcher.ahead_of_need)
        if (found := self.writer.record.noise) in noise.WARNINGS:
            self.observer.warn(noise.WARNINGS[found])
        stop = study.config.stop
        planned = study.thresholds or stop.threshold is not None or stop.generations
        problem.noiseless = found == "none" and not planned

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
        early = [*self.doubts, *self.study.cautions(), *self.writer.record.trial_warnings]
        return [*early, *self._sign_warnings(problem.history[0]), *found]


def _spent(problem: RunningProblem) -> dict[str, Any]:
    return {"ahead_of_need": problem.dispatcher.ahead_of_need, "seconds": problem.clock()}
