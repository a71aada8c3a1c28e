"""One sitting of a run: the sampler's populations flow into a run folder and to an observer."""

import platform
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from math import inf, isfinite
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from abcframe.config import RunConfig
from abcframe.errors import AbcframeError, InputError
from abcframe.execution.dispatch import Progress
from abcframe.execution.guard import dismiss
from abcframe.execution.interrupt import interruptible
from abcframe.model.draws import NothingWorksError
from abcframe.protocols import Pool
from abcframe.protocols.population import Population
from abcframe.runner import resume, settings
from abcframe.runner.study import Study
from abcframe.sampler.adjust import conclude
from abcframe.sampler.pmc import Ending
from abcframe.storage.folder import GENERATIONS, OBSERVED, RECORD, Folder
from abcframe.storage.journal import Journal
from abcframe.storage.lock import locked
from abcframe.storage.record import ParameterRecord, Record
from abcframe.storage.runfile import toml_text
from abcframe.storage.tables import Observed
from abcframe.storage.writer import Writer, holds_results, set_aside


class Observer:
    """Hears how a run goes. This one says nothing."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None: ...

    def started(self, study: Study) -> None: ...

    def note(self, text: str) -> None: ...

    def warn(self, text: str) -> None: ...

    def progress(self, progress: Progress) -> None: ...

    def generation(self, population: Population) -> None: ...


def carry_out(
    config: RunConfig,
    observer: Observer,
    *,
    resuming: bool = False,
    last: int | None = None,
    force: bool = False,
) -> None:
    """Run `config` into its output folder. When `resuming`, go on after generation `last`."""
    if resuming and force:
        raise InputError("--resume continues a run and --force replaces it. Give one of them.")
    if last is not None and not resuming:
        raise InputError("--from picks the generation to resume from. Add --resume.")
    with working(config) as (study, pool), locked(config.output, observer.warn):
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
            sitting = _Sitting.resumed(study, observer, folder, last)
        elif last is not None:
            raise InputError(f"--from {last}: {config.output} holds no whole generation.")
        else:
            if folder and resuming:  # it ended before its first draw
                study = study.inheriting(folder.record.seed, study.initial_draws)
            sitting = _Sitting.fresh(study, observer, replacing=occupied)
        sitting.sample(pool)


@contextmanager
def working(config: RunConfig) -> Iterator[tuple[Study, Pool]]:
    """The study and its workers. One BLAS thread keeps rounding the same on any number of cores."""
    with interruptible(), threadpool_limits(1):
        study = Study.of(config)
        try:
            with study.backend.open(study.workers) as pool:
                yield study, pool
        finally:
            dismiss()  # a mock is simulated here, wherever the draws run


def drain(
    populations: Generator[Population, None, Ending], receive: Callable[[Population], object]
) -> Ending:
    """Hand each population to `receive`, and return how the sampler ended."""
    while True:
        try:
            population = next(populations)
        except StopIteration as end:
            ending: Ending = end.value
            return ending
        receive(population)


class _Sitting:
    def __init__(self, study: Study, observed: Observed, observer: Observer) -> None:
        self.study = study
        self.observer = observer
        self.history: list[Population] = []
        self.target = study.problem.target(observed.data)
        path = study.config.output
        run_file = toml_text(settings.filled_in(study, path))
        self.writer = Writer(path, _record(study, observed), run_file, observed.data)
        run = str(sorted(self.writer.record.settings.items()))
        self.journal = Journal(path / GENERATIONS, observer.warn, run)
        for note in observed.notes:
            observer.note(note)
        for caution in study.cautions():
            observer.warn(caution)

    @classmethod
    def fresh(cls, study: Study, observer: Observer, replacing: bool) -> "_Sitting":
        sitting = cls(study, observed := study.observe(), observer)
        tried = study.problem.check_batch(observed.data, study.seed)
        sitting.writer.record = sitting.writer.record.model_copy(update={"ahead_of_need": tried})
        begin = partial(sitting.writer.begin, keep_journal=False)
        if replacing:  # the old results stay until the new set-up has shown that it works
            sitting.journal.before_first_write = begin
        else:
            begin()
        return sitting

    @classmethod
    def resumed(
        cls, study: Study, observer: Observer, folder: Folder, last: int | None
    ) -> "_Sitting":
        old = folder.record
        history = resume.history(folder, last, observer.warn)
        study = study.inheriting(old.seed, old.initial_draws)
        stored = folder.observed()
        mock = Observed(stored, old.observed_columns, len(stored), ())
        sitting = cls(study, study.observe() if study.config.observed.file else mock, observer)
        new = sitting.writer.record
        begun = sitting.journal.path(len(history)).exists()
        rewinding = len(history) < len(old.generations) or (
            last is not None and begun and old.thresholds != new.thresholds
        )
        resume.check_same_problem(old, new, len(history) + (begun and not rewinding))
        if old.keeps_summaries != new.keeps_summaries:
            raise InputError(
                "Cannot resume: with this distance, [adjust] decides what a run keeps of each "
                "particle, so it cannot be added or removed. Put it back, or start afresh."
            )
        for warning in resume.changes_to_warn_of(old, new):
            observer.warn(warning)
        # A whole batch has other random numbers than one that a smaller budget cut short.
        outgrown = (study.config.stop.simulations or inf) > (old.short_batch or inf)
        if rewinding or outgrown:
            observer.note(f"The run as it stood is set aside in {set_aside(folder.path)}")
        inherited = ["files", "ahead_of_need", "versions", "sources"]
        if not rewinding:
            inherited += ["seconds"] if outgrown else ["seconds", "short_batch"]
            history = history[:-1] if outgrown else history
        sitting.writer.record = new.model_copy(
            update={key: getattr(old, key) for key in inherited}
            | {"generations": old.generations[: len(history)]}
        )
        sitting.writer.begin(keep_journal=not rewinding)
        if history:
            sitting.writer.write_posterior(history[-1].points, history[-1].weights)
        sitting.history = history
        observer.note(f"Resuming at generation {len(history)}")
        return sitting

    def sample(self, pool: Pool) -> None:
        study, writer, history = self.study, self.writer, self.history
        whole = sum(past.seconds for past in history)
        seconds = max(whole, self.journal.seconds(len(history)), writer.record.seconds)
        sampler, dispatcher = study.problem.start(self.target, study.seed, pool, seconds)
        dispatcher.journal, dispatcher.report = self.journal, self.observer.progress
        dispatcher.ahead_of_need = writer.record.ahead_of_need
        self.journal.clock = sampler.clock

        def spent() -> dict[str, Any]:
            return {"ahead_of_need": dispatcher.ahead_of_need, "seconds": sampler.clock()}

        def receive(population: Population) -> None:
            budget = sampler.stop.simulations if dispatcher.short_batch else None
            writer.add(population, dispatcher.ahead_of_need, budget)
            history.append(population)
            self.observer.generation(population)
            own = hasattr(study.problem.distance, "sources")
            if own and not population.generation and np.any(population.threshold < 0):
                self.observer.warn(
                    "Your distance is negative, and the most negative counts as nearest. "
                    "If that is not meant, it may lack an abs()."
                )

        try:
            self.observer.started(study)
            for past in history:
                self.observer.generation(past)
            ending = drain(sampler.populations(history), receive)
            result = conclude(sampler, history, ending, study.problem.adjust)
            writer.finish(
                result.points,
                result.weights,
                ending.unfinished,
                stop_reason=ending.reason,
                adjustment=result.adjustment,
                **spent(),
            )
        except KeyboardInterrupt:
            writer.break_off("interrupted", "interrupted", **spent())
            raise
        except Exception as error:
            reason = str(error) if isinstance(error, AbcframeError) else repr(error)
            writer.break_off("failed", " ".join(reason.splitlines()[:2]), **spent())
            if isinstance(error, NothingWorksError) and writer.begun:
                # Once the model is mended, those draws deserve a new try.
                self.journal.path(error.generation).unlink(missing_ok=True)
            if isinstance(error, InputError):
                writer.withdraw()
            raise


def _record(study: Study, observed: Observed) -> Record:
    truths, problem = study.truths(), study.problem
    return Record(
        versions={name: version(name) for name in ("abcframe", "numpy", "scipy")}
        | {"python": platform.python_version()},
        seed=study.seed,
        initial_draws=study.initial_draws,
        thresholds=problem.sampler.thresholds,
        keeps_summaries=problem.keeps_summaries,
        parameters=[
            ParameterRecord(
                **vars(p), latex=study.parameters.tables[p.name].latex, truth=truths.get(p.name)
            )
            for p in problem.space.parameters
        ],
        fixed={
            name: value
            for name, value in study.parameters.fixed.items()
            if isinstance(value, str) or (isinstance(value, int | float) and isfinite(value))
        },
        constraints=study.config.constraints,
        observed_shape=observed.data.shape,
        observed_columns=observed.columns,
        settings=settings.identity(study, observed.data),
        sources=settings.sources(study),
    )
