"""Decides whether a study may continue the run in a folder, and from where."""

from collections.abc import Callable

from abcframe.errors import InputError
from abcframe.protocols.population import Population
from abcframe.storage.folder import FAILURES, POSTERIOR, Folder
from abcframe.storage.record import DamagedError, Record
from abcframe.storage.writer import logged_failures


def history(folder: Folder, last: int | None, warn: Callable[[str], object]) -> list[Population]:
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


def check_same_problem(old: Record, new: Record, begun: int) -> None:
    """Refuse a study that would have made its first `begun` generations differently."""
    places = [*old.settings, *(place for place in new.settings if place not in old.settings)]
    differences = [
        (place, old.settings.get(place, "not set"), new.settings.get(place, "not set"))
        for place in places
        if old.settings.get(place) != new.settings.get(place)
    ]
    shared = min(begun, len(old.thresholds or ())) or None
    if (old.thresholds or [])[:shared] != (new.thresholds or [])[:shared]:
        differences.append(("[sampler] thresholds", str(old.thresholds), str(new.thresholds)))
    if differences:
        listed = "".join(f"\n  {place}: was {a}, is now {b}" for place, a, b in differences)
        raise InputError(
            f"Cannot resume: these settings differ from the stored run's.{listed}\n"
            "Put them back, or start afresh with another output folder or with --force."
        )


def changes_to_warn_of(old: Record, new: Record) -> list[str]:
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
