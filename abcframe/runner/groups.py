"""`[observed] by`: a run folder for each data set, and a table of them all."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path
from time import monotonic

from abcframe.analysis.groups import Entry, read_table, write_table
from abcframe.config import RunConfig
from abcframe.errors import AbcframeError, InputError, RunError, one_line
from abcframe.protocols import Pool
from abcframe.runner import amortised, resume, settings
from abcframe.runner.observed import typical
from abcframe.runner.observer import Observer, Quiet
from abcframe.runner.run import check_flags, run_study, working
from abcframe.runner.stored.reuse import reusing
from abcframe.runner.study import Study
from abcframe.storage.folder import RECORD, SHARED, TABLE_OF_RUNS, Folder
from abcframe.storage.lock import locked
from abcframe.storage.naming import folder_names
from abcframe.storage.record import read_record
from abcframe.storage.tables import Observed
from abcframe.storage.writer import holds_results, set_aside

_SECONDS_BETWEEN_TABLES = 5
_STORED = "[simulations] from"


def carry_out_each(
    config: RunConfig,
    observer: Observer,
    *,
    resuming: bool = False,
    last: int | None = None,
    force: bool = False,
) -> None:
    """As `carry_out`, for each data set. One that fails is listed, and stops no other."""
    check_flags(resuming, last, force)
    home = config.output
    with working(config) as (study, pool), locked(home, observer.warn):
        groups = study.groups()
        names = folder_names(groups)
        study = _checked(study, [home / name for name in names.values()], resuming or force, force)
        example = typical(groups)
        for note in example.notes:
            observer.note(note)
        observer.note(f"{len(groups):,} data sets by {config.observed.by}")
        runs = _Runs(study, groups, pool, observer, force)
        entries = {value: Entry(value, name, "waiting") for value, name in names.items()}
        if not force and (home / TABLE_OF_RUNS).exists():  # it refuses a file of the user's
            entries |= {e.value: e for e in read_table(home)[1] if resuming and e.value in names}
        saved = -inf
        observer.started(runs.base)
        try:
            for number, value in enumerate(runs.order, 1):
                if monotonic() - saved > _SECONDS_BETWEEN_TABLES:
                    write_table(home, str(config.observed.by), list(entries.values()))
                    saved = monotonic()
                try:
                    runs.run(value, home / names[value], resuming, last)
                    entries[value] = entry = Entry.of(value, home / names[value])
                except Exception as error:
                    entries[value] = entry = Entry(value, names[value], "failed", one_line(error))
                observer.note(f"{number:,} of {len(groups):,}, {value}: {entry.status}")
        finally:
            write_table(home, str(config.observed.by), list(entries.values()))
        failed = [entry for entry in entries.values() if entry.status == "failed"]
        if len(failed) == len(entries):
            raise RunError(f"Every data set failed. {failed[0].value}: {failed[0].message}")
        if not (failed or study.inference.keep) and amortised.trains_once(runs.base.inference):
            for record in (home / SHARED).glob(f"*/{RECORD}"):
                shutil.rmtree(record.parent, ignore_errors=True)


def _checked(study: Study, folders: list[Path], may_hold_runs: bool, force: bool) -> Study:
    """Refuse to replace results unasked. A resumed study gets the seed that it began with."""
    home = study.config.output
    if (home / RECORD).exists():
        raise InputError(f"{home} holds a run of one data set. Choose another folder with -o.")
    begun = [*(home / SHARED).glob("*"), *folders]
    begun = [path for path in begun if (path / RECORD).exists()]
    if not may_hold_runs and any(map(holds_results, begun)):
        raise InputError(
            f"{home} already holds results. Continue them with --resume, replace them with "
            "--force, or choose another folder with -o."
        )
    if force or not begun or study.config.seed is not None:
        return study
    return replace(study, seed=read_record(begun[0] / RECORD).seed)


class _Runs:
    """Runs one data set after another, with one training for all that are laid out alike."""

    def __init__(
        self, study: Study, groups: dict[str, Observed], pool: Pool, observer: Observer, force: bool
    ) -> None:
        self._study, self._groups, self._pool, self._force = study, groups, pool, force
        self._observer, self._aside = observer, Quiet(observer)
        example = typical(groups)
        self.base = reusing(study, example).tried(example, pool, observer.progress)[0]
        for note in stored.notes if (stored := self.base.inference.stored) else ():
            observer.note(note)
        self._key = partial(amortised.layout_key, self.base.inference)
        self._example, self._keys = example, {v: self._key(data) for v, data in groups.items()}
        first = {key: place for place, key in enumerate(dict.fromkeys(self._keys.values()))}
        self.order = sorted(groups, key=lambda value: first[self._keys[value]])
        self._prepared: tuple[str, Callable[[], Study]] | None = None
        masks = study.config.observed.missing == "mask"
        keys = {self._keys[v] for v, data in groups.items() if masks or not data.missing.any()}
        if len(keys) > 1 and amortised.trains_once(self.base.inference):
            observer.note(
                f"The data sets have {len(keys):,} layouts (sizes, indexes or missing cells), and "
                "each layout needs its own training."
            )

    def run(self, value: str, path: Path, resuming: bool, last: int | None) -> None:
        observed, force = self._groups[value], self._force
        if self._study.config.observed.missing != "mask" and observed.missing.any():
            raise InputError(
                'Some of its values are missing. Fill them in, or set missing = "mask" under '
                "[observed]."
            )
        study = self._shared(value).for_data(observed, path)
        if study.inference.procedure and resuming and last is None and (path / RECORD).exists():
            folder, new = Folder.open(path), settings.identity(study, observed.data)
            old = folder.record.settings
            changed = {place for place in old | new if old.get(place) != new.get(place)}
            alike = resume.ends_alike(folder, settings.filled_in(study, path))
            if not changed and alike and folder.record.status == "finished":
                return
            if changed <= {_STORED}:  # it is quickly made again, as from a larger budget
                if folder.record.status == "finished":
                    set_aside(path)
                resuming, force = False, True
        run_study(study, self._pool, self._aside, resuming=resuming, last=last, force=force)

    def _shared(self, value: str) -> Study:
        """The study for data of this layout. Only the latest is held, and so is its failure."""
        key = self._keys[value]
        if self._prepared is None or self._prepared[0] != key:
            self._prepared = None
            try:
                study = self._prepare(self._groups[value], key)
                self._prepared = key, lambda: study
            except AbcframeError as error:
                self._prepared = key, partial(_raise, error)
        return self._prepared[1]()

    def _prepare(self, observed: Observed, key: str) -> Study:
        study, pool = self.base, self._pool
        if key == self._key(self._example):
            observed = self._example
        elif study.inference.stored:
            study = reusing(self._study, observed)
        if not amortised.trains_once(study.inference):
            return study
        study = amortised.supplied(
            study, observed, pool, self._aside, study.config.output, self._force
        )
        return amortised.applying(study, amortised.estimator(study, observed, pool, self._aside))


def _raise(error: Exception) -> Study:
    raise error
