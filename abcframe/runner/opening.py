"""Takes a run folder for a study: afresh, in the place of an old run, or to resume one."""

from dataclasses import replace
from functools import partial

from abcframe.errors import InputError
from abcframe.model.parameters.prior_sample import prior_sample
from abcframe.protocols import Pool, Population, Simulations
from abcframe.runner import resume, settings
from abcframe.runner.observer import Observer
from abcframe.runner.stored.reuse import reusing
from abcframe.runner.study import Study
from abcframe.runner.trials import Trials
from abcframe.storage.folder import GENERATIONS, OBSERVED, RECORD, Folder
from abcframe.storage.journal import Journal
from abcframe.storage.runfile import toml_text
from abcframe.storage.tables import Observed
from abcframe.storage.writer import Writer, holds_results, set_aside


class Opening:
    """A study with its data and its folder, and the generations that it starts from."""

    def __init__(self, study: Study, observed: Observed, observer: Observer) -> None:
        self.study = study = study.matching(observed)
        self.trials: Trials | None = None
        """For a new run, which has yet to try the simulator's noise."""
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
        for note in (*observed.notes, *(stored.notes if stored else ())):
            observer.note(note)
        for caution in study.cautions():
            observer.warn(caution)


def open_run(
    study: Study, pool: Pool, observer: Observer, *, resuming: bool, last: int | None, force: bool
) -> Opening | None:
    """None if the stored run has finished for good. The caller holds the folder's lock."""
    path = study.config.output
    occupied = holds_results(path)
    if occupied and not (resuming or force):
        raise InputError(
            f"{path} already holds results. Continue them with --resume, replace "
            "them with --force, or choose another folder with -o."
        )
    # Even where there are no results, a run.json may be someone else's file.
    folder = None if force or not (path / RECORD).exists() else Folder.open(path)
    if folder and resuming and occupied and OBSERVED in folder.record.files:
        return _resumed(study, observer, folder, last)
    if last is not None:
        raise InputError(f"--from {last}: {path} holds no whole generation.")
    if folder and resuming:  # it ended before its first draw
        study = study.inheriting(folder.record.seed, study.initial_draws)
    return _fresh(study, pool, observer, replacing=occupied)


def _fresh(study: Study, pool: Pool, observer: Observer, replacing: bool) -> Opening:
    observed = study.observe()
    study, trial = reusing(study, observed).tried(observed, pool, observer.progress)
    opening = Opening(study, observed, observer)
    for warning in trial.warnings:
        observer.warn(warning)
    opening.writer.record = opening.writer.record.model_copy(
        update={"ahead_of_need": trial.trials.made, "trial_warnings": list(trial.warnings)}
    )
    opening.trials = trial.trials
    begin = partial(opening.writer.begin, keep_journal=False)
    if replacing:  # the old results stay until the new set-up has shown that it works
        opening.journal.before_first_write = begin
    else:
        begin()
    return opening


def _resumed(study: Study, observer: Observer, folder: Folder, last: int | None) -> Opening | None:
    old, stored = folder.record, folder.observed()
    study = study.inheriting(old.seed, old.initial_draws)
    observed = study.observe() if study.config.observed.file else old.labelled(stored)
    study = reusing(study, observed)
    study = replace(study, inference=replace(study.inference, varying_length=old.varying_length))
    opening = Opening(study, observed, observer)
    writer, budget = opening.writer, study.inference.stop.simulations
    plan = resume.plan(folder, writer.record, last, budget, observer.warn)
    if old.simulations_deleted:
        resume.check_over(folder, settings.filled_in(study, folder.path), last)
        observer.note("The run has finished.")
        return None
    opening.history, opening.simulations = plan.history, folder.simulations(len(plan.history))
    if plan.replaces:
        observer.note(f"The run as it stood is set aside in {set_aside(folder.path)}")
    writer.record = plan.record
    writer.begin(keep_journal=not plan.rewinds)
    if plan.history:
        writer.write_posterior(plan.history[-1].points, plan.history[-1].weights)
    observer.note(f"Resuming at generation {len(plan.history)}")
    return opening
