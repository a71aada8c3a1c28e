"""From tables that hold Python objects to a config: each object becomes a name or a `Reference`."""

import os
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.api.files import Files
from abcframe.component import Component, Reference, validated
from abcframe.config import RunConfig
from abcframe.errors import InputError
from abcframe.model.parameters.priors import as_prior
from abcframe.model.usercode.fingerprint import Fingerprint
from abcframe.registry import installed
from abcframe.storage.folder import OBSERVED

_COMPONENTS = ("simulator", "summary", "distance", "kernel", "method")
_LARGEST_WRITTEN_ARRAY = 1000


class Tables:
    """A run file's tables, as given from Python."""

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.has_objects = False
        """Whether they hold anything that a run file could not."""
        self._data: Any = None
        self._files = Files()
        self._tables = {key: value for key, value in tables.items() if value is not None}
        tables = self._tables
        if "observed" in tables:
            tables["observed"] = self._observed(tables["observed"])
        self._model(tables)
        if isinstance(tables.get("models"), Mapping):
            self._models(tables)
        for kind in _COMPONENTS:
            if kind in tables:
                tables[kind] = self._component(kind, tables[kind])
        if isinstance(stored := tables.get("simulations"), Mapping) and "from" in stored:
            sources = (
                stored["from"] if isinstance(stored["from"], list | tuple) else [stored["from"]]
            )
            paths = [self._path(source, "[simulations] from") for source in sources]
            tables["simulations"] = {**stored, "from": paths}
        if isinstance(adjust := tables.get("adjust"), bool | str):
            tables["adjust"] = {"method": adjust} if isinstance(adjust, str) else {}
            if adjust is False:
                del tables["adjust"]

    def config(self, folder: Path = Path()) -> RunConfig:
        config = validated(RunConfig, self._tables, folder)
        config = config.model_copy(update={"observed": config.observed.with_data(self._data)})
        return config.with_context(files=self._files)

    def _path(self, given: Any, place: str, of_sample: bool = False) -> Any:
        if isinstance(given, str | os.PathLike):
            return given
        self.has_objects = True
        return self._files.path(given, place, of_sample)

    def _models(self, tables: dict[str, Any]) -> None:
        """Each may hold what the run's own tables of those names may."""
        models = tables["models"] = dict(tables["models"])
        for name, given in models.items():
            if isinstance(given, Mapping):
                own = models[name] = {k: v for k, v in given.items() if v is not None}
                self._model(own)
                if joint := own.pop("priors", None):
                    keys = {key: f"{key} in {name}" for key in joint}
                    tables["priors"] = tables.get("priors", {}) | {keys[k]: joint[k] for k in joint}
                    for table in own.get("parameters", {}).values():
                        if isinstance(table, dict) and table.get("prior") in keys:
                            table["prior"] = keys[table["prior"]]
                if "simulator" in own:
                    own["simulator"] = self._component("simulator", own["simulator"])

    def _model(self, tables: dict[str, Any]) -> None:
        if isinstance(tables.get("constraints"), str):
            tables["constraints"] = [tables["constraints"]]
        if isinstance(joint := tables.get("priors"), Mapping):
            tables["priors"] = {
                key: self._prior(table, "name", f"[priors.{key}]") for key, table in joint.items()
            }
        if isinstance(tables.get("parameters"), Mapping):
            tables["parameters"] = self._parameters(tables)
        if isinstance(derived := tables.get("derived"), Mapping):
            tables["derived"] = {
                name: self._reference(rule) if callable(rule) else rule
                for name, rule in derived.items()
            }

    def _observed(self, given: Any) -> Any:
        table = dict(given) if is_observed_table(given) else {"file": given}
        if not isinstance(table.get("file"), str | os.PathLike | None):
            self.has_objects, self._data, table["file"] = True, deepcopy(table["file"]), OBSERVED
        return {key: _plain(value) for key, value in table.items()}

    def _component(self, kind: str, given: Any) -> Any:
        table = dict(given) if isinstance(given, Mapping) else {"name": given}
        thing = table.get("name", "")
        if isinstance(thing, str):
            return table
        if isinstance(thing, Component):
            return self._described(kind, thing) | {k: v for k, v in table.items() if k != "name"}
        methods = ("simulate", "bind", "fit")
        if kind == "method" and not (isinstance(thing, type) and issubclass(thing, Component)):
            raise InputError("[method]: give a method's name, or a subclass of abcframe.Component.")
        if not callable(thing) and not any(hasattr(thing, method) for method in methods):
            raise InputError(
                f"[{kind}]: give a function or a name, not {_described_type(thing)}. "
                "Pass the function itself, without calling it."
            )
        if kind == "simulator" and type(batch := getattr(thing, "batch", None)) is int:
            table.setdefault("batch", batch)
        return table | {"name": self._reference(thing)}

    def _described(self, kind: str, component: Component) -> dict[str, Any]:
        """The table that makes `component` again."""
        self.has_objects, model = True, type(component)
        offers = [o.name for o in installed().offers if o.kind == kind and o.value is model]
        given = [*component.model_fields_set, *(component.model_extra or ())]
        aliases = {name: field.alias for name, field in model.model_fields.items()}
        options = {aliases.get(name) or name: getattr(component, name) for name in sorted(given)}
        return {"name": offers[0] if offers else self._reference(model)} | options

    def _parameters(self, tables: dict[str, Any]) -> dict[str, Any]:
        parameters: dict[str, Any] = {}
        for key, given in tables["parameters"].items():
            names = key if isinstance(key, tuple) else (key,)
            if not all(isinstance(name, str) for name in names):
                raise InputError(f"[parameters]: {key!r} is no name. Give a string.")
            if twice := [name for name in names if name in parameters or names.count(name) > 1]:
                raise InputError(f"{twice[0]} is given twice. Give it one prior, or one value.")
            if isinstance(key, tuple):
                joint = ", ".join(key) + "," * (len(key) == 1)
                table = self._prior(given, "prior", f"[parameters] {joint}")
                table["name"] = table.pop("prior", None) or table.get("name")
                table.pop("size", None)
                tables["priors"] = {**tables.get("priors", {}), joint: table}
                parameters |= {name: {"prior": joint} for name in key}
            elif isinstance(given, Mapping) or is_prior(given):
                parameters[key] = self._prior(given, "prior", f"[parameters] {key}")
            else:
                parameters[key] = fixed_value(given, arrays=True)
                self.has_objects |= isinstance(parameters[key], Reference)
        return parameters

    def _prior(self, given: Any, key: str, place: str) -> dict[str, Any]:
        """A table in which `key` names the prior."""
        table = dict(given) if isinstance(given, Mapping) else {key: given}
        if isinstance(table.get(key), str) and table[key] == "chain" and "file" in table:
            table["file"] = self._path(table["file"], f"{place} file", of_sample=True)
        table = {option: _plain(value) for option, value in table.items()}
        thing = table.get(key, "")
        if isinstance(thing, str):
            return table
        del table[key]
        if isinstance(thing, Component):
            found = self._described("prior", thing)
        else:
            found = _scipy_table(thing) or {"name": self._reference(thing)} | _shape(thing, place)
        self.has_objects = True
        if key == "name":
            found.pop("size", None)
        return {key: found.pop("name")} | found | table

    def _reference(self, thing: Any) -> Reference:
        self.has_objects = True
        if hasattr(thing, "icdf"):  # SciPy's newer distributions, whose text holds their values
            return Reference.to(thing, " ".join(str(thing).split()))
        named = getattr(thing, "func", thing)
        label = getattr(named, "__name__", type(named).__name__)
        return Reference.to(thing, str(label).strip("<>"))


def is_observed_table(given: Any) -> bool:
    """Whether it holds the keys of `[observed]`, and not named data."""
    if not isinstance(given, Mapping) or hasattr(given, "data_vars"):
        return False
    settings = any(isinstance(value, str | os.PathLike | Mapping) for value in given.values())
    return settings or not given or "file" in given


def is_prior(thing: Any) -> bool:
    ways = (["rvs"], ["sample", "logpdf"], ["over"])
    return any(all(hasattr(thing, method) for method in methods) for methods in ways)


def fixed_value(value: Any, arrays: bool = False) -> Any:
    """`value` if a run file can hold it, or else a reference whose text changes with it.

    Arrays are written out if they are small, or if all `arrays` are to be.
    """
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        if arrays or value.size <= _LARGEST_WRITTEN_ARRAY:
            return value
    elif _writable(value):
        return value
    return Reference.to(value, f"{type(value).__name__} {Fingerprint.of(value).digest[:16]}")


def _writable(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(isinstance(item, dict | np.ndarray) or _writable(item) for item in value)
    return isinstance(value, str | int | float | date | Path | np.integer | np.floating)


def _plain(value: Any) -> Any:
    """With Python's numbers and lists for NumPy's."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    numbers = hasattr(value, "tolist") and np.asarray(value).dtype.kind in "biufU"
    return value.tolist() if numbers else value


def _scipy_table(law: Any) -> dict[str, Any] | None:
    """A frozen distribution as a run file would name it, so that a saved run needs no object."""
    from scipy import stats

    kind = type(law)
    if kind is type(stats.multivariate_normal()):
        mean, cov = law.mean.tolist(), law.cov.tolist()
        return {"name": "multivariate_normal", "mean": mean, "cov": cov} | _size(len(mean))
    if kind is type(stats.dirichlet([1, 1])):
        return {"name": "dirichlet", "alpha": law.alpha.tolist()}
    if not isinstance(law, stats.distributions.rv_frozen):
        return None
    family: Any = law.dist
    if type(family) not in [type(vars(stats).get(family.name))]:  # the user's own family
        return None
    keys = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    options = dict(zip(keys, law.args, strict=False)) | law.kwds
    return {"name": f"scipy.{family.name}"} | {k: _plain(options[k]) for k in keys if k in options}


def _shape(thing: Any, place: str) -> dict[str, int]:
    """The `size` of the vector that a prior's draws are, if they are one."""
    if isinstance(thing, type) or hasattr(thing, "over"):
        return {}
    try:
        prior = as_prior(thing)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    with suppress(Exception):  # the run's own check of the prior explains it
        return _size(np.shape(prior.sample(2, np.random.default_rng(0)))[1])
    return {}


def _size(length: int) -> dict[str, int]:
    return {"size": length} if length > 1 else {}


def _described_type(thing: Any) -> str:
    return "an array" if isinstance(thing, np.ndarray) else f"{thing!r:.60}"
