"""Decides whether a study may continue the run in a folder, and from where."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any

from abcframe.component import validated
from abcframe.config import RunConfig
from abcframe.errors import InputError, differences, indented
from abcframe.protocols.population import Population
from abcframe.storage.folder import FAILURES, POSTERIOR, RUN_FILE, Folder, generation_file
from abcframe.storage.record import DamagedError, Record
from abcframe.storage.runfile import read_config
from abcframe.storage.writer import logged_failures

_ENDING = ("stop", "adjust", "derived")


@dataclass(frozen=True)
class Resumption:
    """Where a resumed run goes on."""

    history: list[Population]
    record: Record
    """With those generations, and with what is inherited from the stored run."""
    rewinds: bool
    """The journal is of no use, since the next generation is not the one that was begun."""
    replaces: bool
    """Stored work will be made again, so the run as it stands deserves a copy."""


def plan(
    folder: Folder, new: Record, last: int | None, budget: int | None, warn: Callable[[str], object]
) -> Resumption:
    """How the study that `new` records goes on after generation `last`, or after the last one."""
    old, history = folder.record, _history(folder, last, warn)
    begun = (folder.path / generation_file(len(history), "journal")).exists()
    rewinds = len(history) < len(old.generations) or (
        last is not None and begun and old.thresholds != new.thresholds
    )
    _check_same_problem(old, new, len(history) + (begun and not rewinds))
    for warning in _changes_to_warn_of(old, new):
        warn(warning)
    # A whole batch has other random numbers than one that a smaller budget cut short.
    outgrown = (budget or inf) > (old.short_batch or inf)
    inherited = ["files", "ahead_of_need", "versions", "sources", "noise", "trial_warnings"]
    if not rewinds:
        inherited += ["seconds"] if outgrown else ["seconds", "short_batch"]
        history = history[:-1] if outgrown else history
    kept = {key: getattr(old, key) for key in inherited}
    record = new.model_copy(update=kept | {"generations": old.generations[: len(history)]})
    return Resumption(history, record, rewinds, rewinds or outgrown)


def ends_alike(folder: Folder, document: Mapping[str, Any]) -> bool:
    """Whether a run file has the stored one's settings among those that resuming may change."""
    was = read_config(folder.path / RUN_FILE).model_dump(exclude_none=True)
    now = validated(RunConfig, document, folder.path).model_dump(exclude_none=True)
    return all(was.get(key) == now.get(key) for key in _ENDING)


def check_over(folder: Folder, document: Mapping[str, Any], last: int | None) -> None:
    """A run that has deleted its simulations cannot go on, so refuse to change how it ends."""
    if last is not None or not ends_alike(folder, document):
        raise InputError(
            f"Cannot resume: {folder.path} finished with [simulations] keep = false, so it has "
            "deleted the simulations that its method would go on from. Its result stays as it "
            "is. Start afresh with another output folder."
        )


def _history(folder: Folder, last: int | None, warn: Callable[[str], object]) -> list[Population]:
    """The stored generations, up to `last` if that is given."""
    stored = len(folder.record.generations)
    if last is not None and not 0 <= last < stored:
        held = f"generations 0 to {stored - 1}" if stored else "no whole generation"
        raise InputError(f"--from {last}: {folder.path} holds {held}.")
    try:
        folder.posterior()
    except DamagedError:
        warn(f"{folder.path / POSTERIOR} is damaged, and will be written again.")
    errors = sum(past.failures - past.nans for past in folder.record.generations)
    if (logged := len(logged_failures(folder.path, stored))) != errors:
        warn(f"{folder.path / FAILURES} is damaged: it lists {logged:,} of {errors:,} failures.")
    return [folder.generation(number) for number in range(stored if last is None else last + 1)]


def _check_same_problem(old: Record, new: Record, begun: int) -> None:
    """Refuse a study that would have made its first `begun` generations differently."""
    changed = differences(old.settings, new.settings)
    shared = min(begun, len(old.thresholds or ())) or None
    if (old.thresholds or [])[:shared] != (new.thresholds or [])[:shared]:
        changed.append(f"[sampler] thresholds: was {old.thresholds}, is now {new.thresholds}")
    if changed:
        raise InputError(
            f"Cannot resume: these settings differ from the stored run's.{indented(changed)}\n"
            "Put them back, or start afresh with another output folder or with --force."
        )
    if old.keeps_summaries != new.keeps_summaries:
        raise InputError(
            "Cannot resume: with this distance, [adjust] decides what a run keeps of each "
            "particle, so it cannot be added or removed; nor can [simulations] keep. Put it back, "
            "or start afresh."
        )


def _changes_to_warn_of(old: Record, new: Record) -> list[str]:
    """What may change the draws without being part of the run file."""
    edited = [name for name, sha in new.sources.items() if old.sources.get(name, sha) != sha]
    warnings = [
        f"{name} has changed since the run began. If the edit affects the results, the "
        "generations before and after it belong to different models."
        for name in edited
    ]
    warnings += [
        f"The run began with {name} {old.versions[name]} and goes on with {version}, so it may "
        "differ from an unbroken run."
        for name, version in new.versions.items()
        if old.versions.get(name, version) != version
    ]
    return warnings
