"""The commands that plugins add."""

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, NoReturn

import typer

from abcframe.errors import InputError, suggest

if TYPE_CHECKING:
    from abcframe.registry import Registry

_ANY_ARGUMENTS = {"allow_extra_args": True, "ignore_unknown_options": True}


def add_plugin_commands(app: typer.Typer, own: Collection[str], asked: str | None) -> None:
    """Give `app` the plugins' commands, except under its `own` names. `asked` was typed."""
    from abcframe.registry import installed

    registry = installed()
    usable = usable_commands(registry)
    for name in sorted(usable.keys() - own):
        try:
            registry.find("command", name)
        except InputError as clash:
            app.command(name, help=f"Unavailable: {clash}", context_settings=_ANY_ARGUMENTS)(
                _refusing(clash)
            )
        else:
            app.command(name)(usable[name])
    if asked and asked not in usable and registry.broken:
        hint = suggest(asked, [*own, *usable])
        raise InputError(f"There is no command {asked!r}. {hint}{registry.suspects()}")


def usable_commands(registry: "Registry") -> dict[str, Callable[..., object]]:
    """The functions by name. One that Typer cannot read marks its plugin as broken."""
    for offer in [offer for offer in registry.offers if offer.kind == "command"]:
        with registry.guarded(offer.provider):
            trial = typer.Typer(add_completion=False)
            trial.command(offer.name)(offer.value)
            typer.main.get_command(trial)
    registry.offers = [o for o in registry.offers if o.provider not in registry.broken]
    return {offer.name: offer.value for offer in registry.offers if offer.kind == "command"}


def _refusing(error: InputError) -> Callable[[], NoReturn]:
    def refuse() -> NoReturn:
        raise error

    return refuse
