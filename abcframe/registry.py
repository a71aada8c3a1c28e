"""The pluggy hooks, and the discovery of plugins through entry points."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import pluggy

from abcframe.component import Component
from abcframe.errors import InputError, suggest
from abcframe.validation import check_keys, validated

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
    def abcframe_backends(self) -> Components | None: ...

    @hookspec
    def abcframe_examples(self) -> Mapping[str, Path] | None: ...


# Each kind's hook, and the methods of which its components need at least one.
KINDS = {
    "simulator": ("abcframe_simulators", ("simulate",)),
    "prior": ("abcframe_priors", ("logpdf", "over")),
    "summary": ("abcframe_summaries", ("bind",)),
    "distance": ("abcframe_distances", ("bind", "learn")),
    "kernel": ("abcframe_kernels", ("fit",)),
    "backend": ("abcframe_backends", ("open",)),
    "example": ("abcframe_examples", ()),
}


@dataclass(frozen=True)
class Offer:
    """A component class, or the path of an example, and who provides it."""

    kind: str
    name: str
    provider: str
    value: Any


class Registry:
    """What the installed plugins offer. One that fails to load is kept in `broken`."""

    def __init__(self) -> None:
        self.offers: list[Offer] = []
        self.broken: dict[str, str] = {}
        self._manager = pluggy.PluginManager(GROUP)
        self._manager.add_hookspecs(Hooks)
        for entry_point in entry_points(group=GROUP):
            self._load(entry_point)

    def _load(self, entry_point: EntryPoint) -> None:
        package = entry_point.dist.name if entry_point.dist else "?"
        provider = f"{entry_point.name} ({package})"
        try:
            plugin = entry_point.load()
            self._manager.register(plugin, provider)
            self._manager.check_pending()
            self.offers += [offer for kind in KINDS for offer in self._ask(kind, provider)]
        except (Exception, SystemExit) as error:
            self.broken[provider] = f"{type(error).__name__}: {error}"
            if self._manager.has_plugin(provider):
                self._manager.unregister(name=provider)

    def _ask(self, kind: str, provider: str) -> list[Offer]:
        hook, methods = KINDS[kind]
        others = [plugin for name, plugin in self._manager.list_name_plugin() if name != provider]
        answers = self._manager.subset_hook_caller(hook, others)()
        offers = [Offer(kind, name, provider, v) for a in answers for name, v in a.items()]
        for offer in offers if methods else ():
            if not (isinstance(offer.value, type) and issubclass(offer.value, Component)):
                raise TypeError(f"{kind} {offer.name!r} is not a subclass of abcframe.Component")
            if not any(hasattr(offer.value, method) for method in methods):
                raise TypeError(f"{kind} {offer.name!r} has no method {' or '.join(methods)}")
        return offers

    def find(self, kind: str, name: str) -> Offer:
        """The one offer of this kind that has, or else claims, the name."""
        offered = [offer for offer in self.offers if offer.kind == kind]
        found = [offer for offer in offered if offer.name == name]
        if not found and kind != "example":
            found = [offer for offer in offered if offer.value.claims(name)]
        if len(found) > 1:
            raise InputError(
                f"the {kind} {name!r} is provided by both "
                f"{' and '.join(offer.provider for offer in found)}. Uninstall one of them."
            )
        if not found:
            hint = suggest(name, [offer.name for offer in offered])
            broken = (
                f"\nIt may belong to the broken plugin {provider}: {why}"
                for provider, why in self.broken.items()
            )
            raise InputError(f"unknown {kind} {name!r}. {hint}{''.join(broken)}")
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


@cache
def installed() -> Registry:
    """The registry of this environment, made on first use."""
    return Registry()
