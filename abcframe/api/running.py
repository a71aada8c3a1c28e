"""`run` and `load`."""

import os
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from abcframe.analysis.groups import has_groups
from abcframe.api import calls
from abcframe.api.groups import Runs
from abcframe.api.objects import Tables
from abcframe.api.result import Run
from abcframe.api.unsaved import Unsaved
from abcframe.config import RunConfig, overridden
from abcframe.display import notebook
from abcframe.display.cell import CellDisplay
from abcframe.display.observers import observer_for
from abcframe.display.wording import Reader, addressing, current_reader, worded
from abcframe.errors import InputError
from abcframe.model.usercode.fingerprint import Fingerprint
from abcframe.runner.groups import carry_out_each
from abcframe.runner.observer import Observer
from abcframe.runner.run import carry_out
from abcframe.runner.settings import python_objects
from abcframe.storage.runfile import read_config

_SIMULATOR = re.compile(r"\[simulator\]|\[models\..*\] simulator")


def run(
    config: str | os.PathLike[str] | RunConfig | Mapping[str, Any],
    *,
    resume: bool = False,
    from_generation: int | None = None,
    force: bool = False,
    workers: int | None = None,
    seed: int | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Run | Runs:
    """Do what `abcframe run` does, for the path of a run file, a config, or its tables as a dict.

    The dict may hold functions, data and SciPy distributions for names and paths. Such a run is
    written only to an `output` that is given. `progress` is shown by default in a notebook.
    With `[observed] by`, the result is a `Runs`, which maps each value to its `Run`.
    Raises `InputError` for bad input and `RunError` if the run fails.
    """
    with addressing(Reader.TABLES), notebook.short_errors():
        config, objects, unasked = _config(config)
        config = overridden(config, workers=workers, seed=seed, output=output)
        objects |= current_reader() is Reader.KEYWORDS
        if objects or notebook.shell():
            config = config.with_context(call=calls.digest(config))
        unsaved = Unsaved.choose(config, resume, force) if unasked and output is None else None
        if unsaved:
            config = overridden(config, output=unsaved.folder)
        with observer_for(progress, terminal=objects) as observer:
            _warn_of_generators(config, observer)
            if not (resume or force) and from_generation is None:
                resume = calls.repeats(config, observer)
            try:
                carry = carry_out if config.observed.by is None else carry_out_each
                carry(config, observer, resuming=resume, last=from_generation, force=force)
            except BaseException as error:
                _account_for(error, config, unsaved)
                raise
            held = unsaved and unsaved.finished()
            result: Run | Runs
            if config.observed.by is None:
                result = Run._of(config.output, config, held, current_reader())
            else:
                result = Runs(config.output, held, config)
            if objects or notebook.shell():
                for doubt in (doubts := result.summary()["warnings"]):
                    observer.warn(doubt)
                if isinstance(observer, CellDisplay):
                    result._when_shown = partial(observer.withdraw, list(map(worded, doubts)))
            elif (
                isinstance(result, Run) and current_reader() is not Reader.COMMAND
            ):  # it has a table
                for doubt in result.record.warnings:
                    observer.warn(doubt)
        return result


def load(folder: str | os.PathLike[str]) -> Run | Runs:
    """Read a run folder. No user code runs."""
    with addressing(Reader.TABLES):
        path = Path(folder).expanduser()
        return Runs(path) if has_groups(path) else Run(path)


def _config(given: Any) -> tuple[RunConfig, bool, bool]:
    """The config, whether it holds Python objects, and whether no output folder is asked for."""
    if isinstance(given, Mapping):
        tables = Tables(given)
        unasked = given["output"] is None if "output" in given else tables.has_objects
        return tables.config(), tables.has_objects, unasked
    if isinstance(given, RunConfig):
        return given, False, False
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"run takes the path of a run file or its tables as a dict, not {given!r:.60}. "
            "For a simulator, priors and data, use abcframe.infer."
        )
    return read_config(Path(given).expanduser()), False, False


def _warn_of_generators(config: RunConfig, observer: Observer) -> None:
    objects = python_objects(config)
    simulators = [objects[place] for place in objects if _SIMULATOR.fullmatch(place)]
    for name in sorted(Fingerprint.of(simulators).generators):
        observer.warn(
            f"The simulator uses the random generator `{name}` from outside itself. Every worker "
            "gets a copy that repeats the same numbers, and `seed` has no hold on it. Write "
            "simulate(params, rng), and draw from that `rng` alone."
        )


def _account_for(error: BaseException, config: RunConfig, unsaved: Unsaved | None) -> None:
    """Tell where the finished simulations are, and how to go on."""
    if current_reader() is Reader.COMMAND:
        return
    kept = calls.has_simulations(config.output, error)
    if unsaved and (not kept or calls.is_finished(config.output)):  # or an unused copy
        unsaved.discard()
        return
    interrupted = isinstance(error, KeyboardInterrupt)
    if kept and (interrupted or unsaved or not isinstance(error, InputError)):
        how = "Once the cause is fixed, call again with --resume"
        if interrupted:
            how = "Repeat the call" if config.context.call else "Call again with --resume"
        error.add_note(worded(f"The finished simulations are in {config.output}. {how} to go on."))
