"""Whether stored simulations are of a study's model, and of its prior."""

import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from abcframe.component import validated
from abcframe.config import RunConfig
from abcframe.errors import InputError, differences, indented
from abcframe.model import traits
from abcframe.model.parameters.building import lay_out
from abcframe.model.parameters.space import Space
from abcframe.runner.stored.simulations import NoSimulator
from abcframe.runner.study import Study
from abcframe.storage.origin import Origin
from abcframe.storage.record import Record


def check_same_model(study: Study, new: Record, origin: Origin, source: Path) -> None:
    """Refuse simulations of another simulator, fixed value or summary. `new` is the study's."""
    old, inference = origin.record, study.inference
    if bool(old.models) != bool(new.models):
        raise _refusal(source, ["[models]: only one of the two compares models"])
    if new.models:
        return  # each is checked for itself
    was, now = _model(old), _model(new)
    if not inference.simulates:  # what the run file leaves out is as the simulations had it
        left_out = was.keys() - now.keys() - {f"[parameters] {p.name}" for p in old.parameters}
        was = {k: v for k, v in was.items() if k not in left_out or k.startswith("[summary]")}
    changed = differences(was, now)
    code = _code(new, [inference.forward.simulator, inference.summary], "[simulator]", "[summary]")
    changed += [f"{name} has changed since" for name in _edited(old, new, code)]
    if changed:
        raise _refusal(source, changed)


def check_same_origin(first: Origin, other: Origin, sources: tuple[Path, Path]) -> None:
    """For a run file with no simulator to compare them with."""
    if changed := differences(_model(other.record), _model(first.record)):
        listed = indented(text.replace(", is now", ", and") for text in changed)
        raise InputError(
            f"[simulations] from: {sources[1]} and {sources[0]} are of different models.{listed}\n"
            "Leave one of them out."
        )


def same_prior(study: Study, new: Record, origin: Origin) -> bool:
    return _prior(origin.record) == _prior(new) and not _edited_priors(study, new, origin)


def earlier_prior(study: Study, new: Record, origin: Origin, folder: Path) -> Space | None:
    """The prior that the simulations were drawn from, if it can be built again."""
    if _edited_priors(study, new, origin):
        return None
    try:
        config = validated(RunConfig, tomllib.loads(origin.run_file), folder)
        space = lay_out(config, NoSimulator()).space
    except (InputError, tomllib.TOMLDecodeError):
        return None
    stored = tuple(entry.parameter for entry in origin.record.parameters)
    return space if space.parameters == stored else None


def _refusal(source: Path, changed: Iterable[str]) -> InputError:
    return InputError(
        f"[simulations] from: {source} holds simulations of another model.{indented(changed)}\n"
        "Put these back as they were, or leave it out of `from`."
    )


def _model(record: Record) -> dict[str, str]:
    """All that decides the distribution of a summary at given parameters."""
    prior = _prior(record)
    model = {
        place: text
        for place, text in record.settings.items()
        if place.startswith(("[simulator]", "[summary]", "[parameters]")) and place not in prior
        if place not in ("[simulator] batch", "[summary] batch", "[parameters] (order)")
    }
    if record.varying_length and record.keeps_summaries and "[summary] name" not in model:
        model["[summary] name"] = f"that of the method {record.method}"
    return model | {f"[parameters] {entry.name}": "fitted" for entry in record.parameters}


def _prior(record: Record) -> dict[str, str]:
    names = {entry.name.partition("[")[0] for entry in record.parameters}
    names |= {entry.name for entry in record.parameters}
    tables = ("[priors]", "constraints", *(f"[parameters] {name}." for name in names))
    return {place: text for place, text in record.settings.items() if place.startswith(tables)}


def _code(record: Record, components: Iterable[Any], *places: str) -> set[str]:
    """The keys of `record.sources` that stand for the code of these components."""
    files = {Path(path).name for component in components for path in traits.sources(component)}
    return files | {name for name in record.sources if any(place in name for place in places)}


def _edited(old: Record, new: Record, code: Iterable[str]) -> list[str]:
    shared = sorted(old.sources.keys() & new.sources.keys() & set(code))
    return [name for name in shared if old.sources[name] != new.sources[name]]


def _edited_priors(study: Study, new: Record, origin: Origin) -> list[str]:
    priors = [*study.parameters.own_priors.values(), *study.parameters.joint_priors.values()]
    return _edited(origin.record, new, _code(new, priors, "[parameters]", "[priors"))
