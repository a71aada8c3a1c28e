"""The pluggy hooks, and the discovery of plugins through entry points."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import pluggy

from abcframe.component import Component, Reference, referent, validated
from abcframe.errors import InputError, check_keys, suggest

GROUP = "abcframe"
hookspec = pluggy.HookspecMarker(GROUP)

Components = Mapping[str, type[Component]]


class Hooks:
    """Each hook returns what a plugin offers, by the name that a run file uses."""

    @hookspec
    def abcframe_simulators(self) -> Components | None: ...

    @hookspec
    def abcframe_priors(self) -> Components | None: ...

    @hookspec
    def abcframe_summaries(self) -> Components | None: ...

    @hookspec
    def abcframe_distances(self) -> Components | None: ...

    @hookspec
    def abcframe_kernels(self) -> Components | None: ...

    @hookspec
    def abcframe_methods(self) -> Components | None: ...

    @hookspec
    def abcframe_backends(self) -> Components | None: ...

    @hookspec
    def abcframe_examples(self) -> Mapping[str, Path] | None: ...

    @hookspec
    def abcframe_commands(self) -> Mapping[str, Callable[..., object]] | None: ...


# Each kind's hook, and the methods of which its components need at least one.
KINDS = {
    "simulator": ("abcframe_simulators", ("simulate",)),
    "prior": ("abcframe_priors", ("logpdf", "over")),
    "summary": ("abcframe_summaries", ("bind",)),
    "distance": ("abcframe_distances", ("bind", "learn")),
    "kernel": ("abcframe_kernels", ("fit",)),
    "method": ("abcframe_methods", ("infer",)),
    "backend": ("abcframe_backends", ("open",)),
    "example": ("abcframe_examples", ()),
    "command": ("abcframe_commands", ()),
}


@dataclass(frozen=True)
class Offer:
    """A component class, an example's path or a command's function, and who provides it."""

    kind: str
    name: str
    provider: str
    value: Any


class Registry:
    """What the installed plugins offer. One that fails to load is kept in `broken`."""

    def __init__(self) -> None:
        self.offers: list[Offer] = []
        self.broken: dict[str, str] = {}
        for entry_point in entry_points(group=GROUP):
            provider = f"{entry_point.name} ({entry_point.dist.name if entry_point.dist else '?'})"
            with self.guarded(provider):
                self.offers += _offers(entry_point.load(), provider)

    @contextmanager
    def guarded(self, provider: str) -> Iterator[None]:
        """Run a plugin's code. Its failure marks it as broken, and its printing is no result."""
        try:
            with redirect_stdout(sys.stderr):
                yield
        except (Exception, SystemExit) as error:
            self.broken[provider] = _failure(error)

    def matching(self, kinds: Collection[str], name: str) -> list[Offer]:
        """The offers of these kinds that have, or else claim, the name."""
        thing = name.thing if isinstance(name, Reference) else None
        if isinstance(thing, type) and issubclass(thing, Component):
            return [Offer(kind, name, "Python", thing) for kind in kinds]
        offered = [offer for offer in self.offers if offer.kind in kinds]
        if found := [offer for offer in offered if offer.name == name]:
            return found
        for offer in offered:
            with self.guarded(offer.provider):
                if KINDS[offer.kind][1] and offer.value.claims(name):
                    found.append(offer)
        return found

    def unknown(self, kinds: Collection[str], name: str) -> str:
        """Where to look for a name that nothing matches."""
        hint = suggest(name, [offer.name for offer in self.offers if offer.kind in kinds])
        return hint + self.suspects()

    def suspects(self) -> str:
        """A line for each broken plugin, to follow a sentence on a name that is unknown."""
        return "".join(
            f"\nIt may belong to the broken plugin {provider}: {why}"
            for provider, why in self.broken.items()
        )

    def find(self, kind: str, name: str) -> Offer:
        """The one offer of this kind that has, or else claims, the name."""
        referent(name)
        found = self.matching([kind], name)
        if len(found) > 1:
            raise InputError(
                f"the {kind} {name!r} is provided by both "
                f"{' and '.join(offer.provider for offer in found)}. Uninstall one of them."
            )
        if not found:
            raise InputError(f"unknown {kind} {name!r}. {self.unknown([kind], name)}")
        return found[0]

    def build(
        self,
        kind: str,
        name: str,
        options: Mapping[str, Any],
        folder: Path,
        place: str,
        neighbours: Collection[str] = ("name",),
    ) -> Any:
        """A component from the table at `place`, whose `neighbours` are not its options."""
        try:
            offer = self.find(kind, name)
            model: type[Component] = offer.value
            if "name" in model.model_fields:
                options = {**options, "name": name}
            if model.model_config.get("extra") == "forbid":
                fields = [field.alias or key for key, field in model.model_fields.items()]
                check_keys(options, [*fields, *neighbours])
        except InputError as error:
            raise InputError(f"{place}: {error}") from error
        return validated(model, options, folder, place)


def _offers(plugin: object, provider: str) -> list[Offer]:
    """All that `plugin` offers. It has a manager of its own, so that it cannot touch another."""
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(Hooks)
    manager.register(plugin, provider)
    hooks = {hook: kind for kind, (hook, _) in KINDS.items()}
    marked = [caller.name for caller in manager.get_hookcallers(plugin) or ()]
    for hook in marked:
        (implementation,) = getattr(manager.hook, hook).get_hookimpls()
        if hook not in hooks and not implementation.optionalhook:
            raise _PluginError(f"there is no hook {hook!r}. {suggest(hook, hooks)}")
    if bare := [hook for hook in hooks if hasattr(plugin, hook) and hook not in marked]:
        raise _PluginError(f"{bare[0]} needs the decorator @abcframe.hookimpl.")
    if not marked:
        raise _PluginError("it has no hooks. Point the entry point at the module that has them.")
    offers = []
    for hook, kind in hooks.items():
        for answer in getattr(manager.hook, hook)():
            if not (isinstance(answer, Mapping) and all(isinstance(key, str) for key in answer)):
                raise _PluginError(f"{hook} must return a dict by name, not {answer!r:.80}.")
            offers += [_offer(kind, name, provider, value) for name, value in answer.items()]
    return offers


def _offer(kind: str, name: str, provider: str, value: Any) -> Offer:
    methods = KINDS[kind][1]
    if kind == "example":
        if not (isinstance(value, str | Path) and Path(value).is_file()):
            raise _PluginError(f"the example {name!r} must be the path of a file, not {value!r}.")
        value = Path(value)
    elif kind == "command":
        if not inspect.isfunction(value):
            raise _PluginError(f"the command {name!r} must be a function, not {value!r:.80}.")
    elif not (isinstance(value, type) and issubclass(value, Component)):
        raise _PluginError(f"the {kind} {name!r} is not a subclass of abcframe.Component.")
    elif not any(hasattr(value, method) for method in methods):
        raise _PluginError(f"the {kind} {name!r} has no method {' or '.join(methods)}.")
    return Offer(kind, name, provider, value)


class _PluginError(Exception):
    """A plugin ran, but offers something that cannot be used."""


def _failure(error: BaseException) -> str:
    """The error, and the last line outside the loading machinery that led to it."""
    if isinstance(error, _PluginError):
        return str(error)
    machinery = ("<", __file__, *(str(Path(m.__file__ or "").parent) for m in (importlib, pluggy)))
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if not frame.filename.startswith(machinery)]
    place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


@cache
def installed() -> Registry:
    """The registry of this environment, made on first use."""
    return Registry()
