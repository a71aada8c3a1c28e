"""A study written out: as a run file with every default, and as run.json."""

import hashlib
import platform
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.component import Component, Reference, digest
from abcframe.config import COMMON_STOP_RULES, METHOD_TABLES, Choice, Named, RunConfig
from abcframe.model import traits
from abcframe.model.parameters.expressions import recorded
from abcframe.model.usercode.fingerprint import Fingerprint
from abcframe.protocols import Array
from abcframe.runner.choice.models import shared
from abcframe.runner.study import Study
from abcframe.storage.folder import OBSERVED
from abcframe.storage.record import IndexRecord, ModelRecord, ParameterRecord, Record
from abcframe.storage.tables import Observed

_version = cache(version)
_OBSERVED_KEYS = ("simulate", "seed", "index", "rows")


def filled_in(study: Study, folder: Path) -> dict[str, Any]:
    """The run file with every default, and with paths as seen from `folder`."""
    document = _document(study, {"folder": folder})
    if study.config.observed.data is not None:  # the folder's copy has the rows and columns used
        kept = {k: v for k, v in document["observed"].items() if k not in ("columns", "select")}
        document["observed"] = kept | {"file": OBSERVED}
    return document


def identity(study: Study, observed: Array) -> dict[str, str]:
    """All that decides which draws a generation makes and accepts, by its place in the run file.

    Files count by their content, so that a project may move.
    """
    document = _document(study, {"identity": True})
    for free in ("output", "stop", "execution", "adjust", "derived"):
        document.pop(free, None)
    document.get("sampler", {}).pop("thresholds", None)
    if document["method"] == {"name": "pmc"}:  # as in format 1, whose journals depend on this text
        del document["method"]
    document.setdefault("parameters", {})
    for model in (document, *document.get("models", {}).values()):
        model.pop("derived", None)
        for table in model.get("parameters", {}).values():
            if isinstance(table, dict):
                table.pop("latex", None)
    document["observed"] = {
        **{key: value for key, value in document["observed"].items() if key in _OBSERVED_KEYS},
        "data": f"{observed.shape} with SHA-256 {_data_digest(observed)[:16]}…",
    }
    if study.inference.procedure:
        document["method"]["(training)"] = "shared with other data sets"
    if stored := study.inference.stored:
        held = f"{len(stored.simulations):,} simulations with SHA-256 {stored.digest[:16]}…"
        document["simulations"] = {"from": held}
    document["parameters"]["(order)"] = study.inference.space.names
    return dict(_flattened(document))


def sources(study: Study) -> dict[str, str]:
    """The SHA-256 of each file of user code, and of each Python object, by name."""
    inference, parameters = study.inference, study.parameters
    components: list[Any] = [inference.forward.simulator, inference.summary, inference.method]
    components += [*study.tables.values(), *parameters.own_priors.values()]
    components += parameters.joint_priors.values()
    paths = {Path(path) for part in components for path in traits.sources(part)}
    objects = {
        f"The code or data of {place}": Fingerprint.of(thing).digest
        for place, thing in python_objects(study.config).items()
    }
    for name, own in study.models.items():
        objects |= {
            f"{key} of the model {name}" if key.startswith("The code") else key: sha
            for key, sha in sources(own).items()
        }
    return {path.name: digest(path) for path in sorted(paths)} | objects


def python_objects(config: RunConfig) -> dict[str, Any]:
    """The functions and other components that were passed from Python, by their place."""
    names = {f"[{key}]": table.name for key, table in config if isinstance(table, Named)}
    names |= {f"[priors.{key}]": table.name for key, table in config.priors.items()}
    for key, table in config.parameters.items():
        if isinstance(table, Mapping):
            names[f"[parameters] {key}"] = table.get("prior", "")
    for model, own in config.models.items():
        names[f"[models.{model}] simulator"] = own.simulator.name if own.simulator else ""
        for key, table in own.parameters.items():
            if isinstance(table, Mapping):
                names[f"[models.{model}] {key}"] = table.get("prior", "")
    return {place: name.thing for place, name in names.items() if isinstance(name, Reference)}


def record(study: Study, observed: Observed) -> Record:
    """run.json, for a run that has made no draw."""
    return Record(
        versions={name: _version(name) for name in ("abcframe", "numpy", "scipy")}
        | {"python": platform.python_version()},
        method=study.config.method_name,
        seed=study.seed,
        initial_draws=study.initial_draws,
        thresholds=study.thresholds,
        keeps_summaries=study.inference.keeps_summaries,
        stored_simulations=len(stored.simulations) if (stored := study.inference.stored) else 0,
        varying_length=study.inference.varying_length,
        rows=study.inference.rows or ("sample" if study.inference.varying_length else None),
        parameters=parameter_records(study),
        derived=_derived_records(study),
        formulas=study.parameters.derived.formulas,
        stores_draws=study.parameters.stores_draws,
        fixed={
            name: kept
            for name, value in study.parameters.fixed.items()
            if _worth_recording(study.config, name) and (kept := recorded(value)) is not None
        },
        constraints=study.config.constraints,
        observed_shape=observed.data.shape,
        observed_columns=observed.columns,
        observed_index=IndexRecord.of(observed.index) if observed.index else None,
        settings=identity(study, observed.data),
        sources=sources(study),
        models={
            name: ModelRecord.of(record(own, observed), study.config.models[name].weight)
            for name, own in study.models.items()
        },
        shared=shared(study.config) if study.models else [],
        arrays=[k for k, v in study.config.parameters.items() if isinstance(v, np.ndarray)],
        call=study.config.context.call,
    )


def _worth_recording(config: RunConfig, name: str) -> bool:
    """An object from Python may be a large array, which only a formula needs from run.json."""
    formulas = [*config.constraints, *config.derived.values()]
    large = isinstance(config.parameters.get(name), Reference)
    return not large or any(name in formula for formula in formulas)


def parameter_records(study: Study) -> list[ParameterRecord]:
    truths, latex = study.truths(), study.parameters.latex
    return [
        ParameterRecord(**vars(p), latex=latex(p), truth=truths.get(p.name))
        for p in study.inference.space.parameters
    ]


def _derived_records(study: Study) -> list[ParameterRecord]:
    derived, truths = study.parameters.derived, study.truths()
    known: dict[str, Any] = {}
    if len(truths) == len(derived.fitted) and not study.models:
        point = [
            p.values.index(v) if p.values else v for p in derived.fitted for v in [truths[p.name]]
        ]
        known = {name: x.item() for name, x in derived(np.array([point], dtype=float)).items()}
        derived.errors.clear()
    return [
        ParameterRecord(**vars(p), latex=None, truth=recorded(known.get(p.name)))
        for p in derived.parameters
    ]


def _document(study: Study, context: dict[str, Any]) -> dict[str, Any]:
    def dump(part: Any) -> dict[str, Any]:
        tables = set(METHOD_TABLES) if part is study.inference.method else None
        if isinstance(part, RunConfig) and context.get("identity"):
            tables = {"simulations"}  # they count by the draws that they hold
        assert isinstance(part, Component)
        return part.model_dump(context=context, exclude=tables, exclude_none=True, by_alias=True)

    def table(choice: Choice, component: Any) -> dict[str, Any]:
        own = {key: value for key, value in dump(choice).items() if key not in choice.options}
        options = dump(component) if component is not None else {}
        if "prior" in own and "name" in options:
            options["prior"] = options.pop("name")
        return own | options

    config, inference, parameters = study.config, study.inference, study.parameters
    fitted = {
        name: table(choice, parameters.own_priors[name])
        if name in parameters.own_priors
        else dump(choice)
        for name, choice in parameters.tables.items()
    }
    for name, columns in {} if study.models else inference.forward.vectors.items():
        fitted[name]["size"] = len(columns)
    document: dict[str, Any] = {"seed": study.seed} | dump(config)
    objects = {k: v for k, v in config.parameters.items() if isinstance(v, Reference)}
    document["parameters"] = config.parameters | parameters.fixed | objects | fitted
    document["priors"] = {k: table(config.priors[k], v) for k, v in parameters.joint_priors.items()}
    for name, rule in parameters.derived.rules.items():
        if isinstance(rule, Component):
            document["derived"][name] = dump(rule)["name"]
    if study.models:
        document |= _models(study, context)
    elif config.simulator:
        document["simulator"] = table(config.simulator, inference.forward.simulator)
    document["simulations"] = {k: v for k, v in document.get("simulations", {}).items() if v != []}
    document["stop"] = dump(inference.stop)
    if inference.stop.simulations == 0:
        del document["stop"]["simulations"]
    document["method"] = {"name": config.method_name} | dump(inference.method)
    for key in METHOD_TABLES:
        if key not in study.tables:
            common = {k: v for k, v in document.get(key, {}).items() if k in COMMON_STOP_RULES}
            document[key] = common
        elif isinstance(choice := getattr(config, key), Choice):
            document[key] = table(choice, study.tables[key])
    if study.sampler:
        document["sampler"]["initial_draws"] = study.initial_draws
    document["execution"] = table(config.execution, study.backend) | {"workers": study.workers}
    if config.summary:
        document["summary"] = table(config.summary, inference.summary)
    return {key: value for key, value in document.items() if value not in ({}, [])}


def _models(study: Study, context: dict[str, Any]) -> dict[str, Any]:
    """The tables that hold the models. What they share stands once, and the rest with each."""
    common, models = shared(study.config), {}
    found: dict[str, Any] = {"simulator": {}, "parameters": {}, "priors": {}, "derived": {}}
    for name, own in study.models.items():
        document, table = _document(own, context), study.config.models[name]
        found["priors"] |= document.get("priors", {})
        model = {"weight": table.weight, "constraints": table.constraints}
        model["simulator"] = document.get("simulator", {})
        for key in ("parameters", "derived"):
            entries = document.get(key, {})
            found[key] |= {k: v for k, v in entries.items() if k in common}
            model[key] = {k: v for k, v in entries.items() if k not in common}
        models[name] = {key: value for key, value in model.items() if value}
    return found | {"models": models}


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
