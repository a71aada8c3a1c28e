"""A study written out: as a run file with every default, and as what a resumed run must match."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from abcframe.component import Component, digest
from abcframe.config import Choice
from abcframe.protocols import Array
from abcframe.runner.study import Study


def filled_in(study: Study, folder: Path) -> dict[str, Any]:
    """The run file with every default, and with paths as seen from `folder`."""
    return _document(study, {"folder": folder})


def identity(study: Study, observed: Array) -> dict[str, str]:
    """All that decides which draws a generation makes and accepts, by its place in the run file.

    Files count by their content, so that a project may move.
    """
    document = _document(study, {"identity": True})
    for free in ("output", "stop", "execution", "adjust"):
        document.pop(free, None)
    document["sampler"].pop("thresholds", None)
    for table in document["parameters"].values():
        if isinstance(table, dict):
            table.pop("latex", None)
    document["observed"] = {
        **{
            key: value for key, value in document["observed"].items() if key in ("simulate", "seed")
        },
        "data": f"{observed.shape} with SHA-256 {_data_digest(observed)[:16]}…",
    }
    document["parameters"]["(order)"] = study.problem.space.names
    return dict(_flattened(document))


def sources(study: Study) -> dict[str, str]:
    """The SHA-256 of each file of user code, by name."""
    problem, parameters = study.problem, study.parameters
    components: list[Any] = [problem.forward.simulator, problem.summary, problem.distance]
    components += [problem.kernel]
    components += [*parameters.own_priors.values(), *parameters.joint_priors.values()]
    paths = {Path(path) for part in components for path in getattr(part, "sources", ())}
    return {path.name: digest(path) for path in sorted(paths)}


def _document(study: Study, context: dict[str, Any]) -> dict[str, Any]:
    def dump(part: Any) -> dict[str, Any]:
        assert isinstance(part, Component)
        return part.model_dump(context=context, exclude_none=True, by_alias=True)

    def table(choice: Choice, component: Any) -> dict[str, Any]:
        own = {key: value for key, value in dump(choice).items() if key not in choice.options}
        options = dump(component) if component is not None else {}
        if "prior" in own and "name" in options:
            options["prior"] = options.pop("name")
        return own | options

    config, problem, parameters = study.config, study.problem, study.parameters
    fitted = {
        name: table(choice, parameters.own_priors.get(name))
        for name, choice in parameters.tables.items()
    }
    document: dict[str, Any] = {"seed": study.seed} | dump(config)
    document["parameters"] = config.parameters | parameters.fixed | fitted
    document["priors"] = {k: table(v, parameters.joint_priors[k]) for k, v in config.priors.items()}
    document["simulator"] = table(config.simulator, problem.forward.simulator)
    document["distance"] = table(config.distance, problem.distance)
    document["kernel"] = table(config.kernel, problem.kernel)
    document["sampler"]["initial_draws"] = study.initial_draws
    document["execution"] = table(config.execution, study.backend) | {"workers": study.workers}
    if config.summary:
        document["summary"] = table(config.summary, problem.summary)
    return {key: value for key, value in document.items() if value not in ({}, [])}


def _data_digest(data: Array) -> str:
    return hashlib.sha256(data.astype("<f8").tobytes()).hexdigest()


def _flattened(table: Mapping[str, Any], place: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        joint = " " if place.endswith("]") else "." if place else ""
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{place}{joint}{key}" if place else f"[{key}]")
        else:
            yield f"{place}{joint}{key}", _text(value)


def _text(value: Any) -> str:
    """The same text for values that mean the same, such as 2 and 2.0."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    return repr(value.tolist() if hasattr(value, "tolist") else value)
