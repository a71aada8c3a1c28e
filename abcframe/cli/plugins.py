"""`plugins list` and `plugins show`."""

import inspect
import json
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

import typer

from abcframe.cli.commands import usable_commands
from abcframe.cli.options import AsJson
from abcframe.display.console import results, show, show_json, show_table
from abcframe.errors import InputError

if TYPE_CHECKING:
    from abcframe.registry import Offer

_WIDE_TERMINAL = 110

app = typer.Typer(no_args_is_help=True, help="See the installed components.")


@app.command("list")
def list_(context: typer.Context, as_json: AsJson = False) -> None:
    """List every component and who provides it, and any plugin that is broken."""
    from abcframe.registry import KINDS, installed

    registry = installed()
    usable_commands(registry)
    offers = sorted(registry.offers, key=lambda offer: list(KINDS).index(offer.kind))
    header = ["kind", "name", "provider", "description"]
    rows = [[offer.kind, offer.name, offer.provider, _description(offer)] for offer in offers]
    providers: dict[tuple[str, str], list[str]] = {
        ("command", name): ["abcframe itself"] for name in context.obj or ()
    }
    for offer in offers:
        providers.setdefault((offer.kind, offer.name), []).append(offer.provider)
    clashes = [(kind, name, who) for (kind, name), who in providers.items() if len(who) > 1]
    if as_json:
        listing = {
            "components": [dict(zip(header, row, strict=True)) for row in rows],
            "broken": [{"provider": who, "error": why} for who, why in registry.broken.items()],
            "conflicts": [{"kind": k, "name": n, "providers": who} for k, n, who in clashes],
        }
        show_json(listing)
        return
    shown = 3 if results.is_terminal and results.width < _WIDE_TERMINAL else 4
    show_table(header[:shown], [row[:shown] for row in rows])
    for provider, why in registry.broken.items():
        show(f"broken: {provider}: {why}", "red")
    for kind, name, who in clashes:
        show(f"conflict: the {kind} {name} comes from {' and '.join(who)}. Uninstall one.", "red")


@app.command("show")
def show_(name: Annotated[str, typer.Argument(help="A name from `plugins list`.")]) -> None:
    """Describe a component and its options."""
    from abcframe.registry import KINDS, installed

    registry = installed()
    if not (found := registry.matching(KINDS, name)):
        raise InputError(f"No component is named {name!r}. {registry.unknown(KINDS, name)}")
    for offer in found:
        show(f"{offer.name}: {offer.kind} from {offer.provider}", "bold")
        show(f"{_description(offer)}\n")
        if isinstance(offer.value, type):
            _show_options(offer.value)


def _description(offer: "Offer") -> str:
    if offer.kind == "example":
        first = offer.value.read_text(encoding="utf-8-sig", errors="replace").partition("\n")[0]
        return str(first.lstrip("# ")) if first.startswith("#") else ""
    return inspect.cleandoc(offer.value.__doc__ or "").partition("\n")[0]


def _show_options(component: Any) -> None:
    options = [
        [
            field.alias or key,
            "required"
            if field.is_required()
            else _text(field.get_default(call_default_factory=True)),
            " ".join([*(field.description or "").split(), *_choices(field.annotation)]),
        ]
        for key, field in component.model_fields.items()
    ]
    if options:
        show_table(["option", "default", "meaning"], options)
    try:
        example = component()
        parameters = getattr(example, "parameters", None)
        columns = getattr(example, "columns", None)
    except Exception:  # it has required options, or cannot start on this machine
        return
    if parameters:
        named = (name if v is None else f"{name} = {_text(v)}" for name, v in parameters.items())
        show(f"\nparameters: {', '.join(named)}")
    if columns:
        show(f"columns: {', '.join(columns)}")


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is not Literal:
        return []
    return [f"One of {', '.join(map(_text, get_args(annotation)))}."]


def _text(value: Any) -> str:
    return "none" if value is None else json.dumps(value, default=str).replace("Infinity", "inf")
