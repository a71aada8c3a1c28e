"""`plugins list` and `plugins show`."""

import inspect
import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from abcframe.cli.console import AsJson, show, show_table
from abcframe.errors import InputError, suggest

if TYPE_CHECKING:
    from abcframe.registry import Offer

app = typer.Typer(no_args_is_help=True, help="See the installed components.")


@app.command("list")
def list_(as_json: AsJson = False) -> None:
    """List every component and who provides it, and any plugin that is broken."""
    from abcframe.registry import KINDS, installed

    registry = installed()
    offers = sorted(registry.offers, key=lambda offer: list(KINDS).index(offer.kind))
    header = ["kind", "name", "provider", "description"]
    rows = [[offer.kind, offer.name, offer.provider, _description(offer)] for offer in offers]
    names = [(offer.kind, offer.name) for offer in offers]
    clashes = [
        f"{kind} {name}" for kind, name in dict.fromkeys(names) if names.count((kind, name)) > 1
    ]
    if as_json:
        listing = {
            "components": [dict(zip(header, row, strict=True)) for row in rows],
            "broken": [{"provider": who, "error": why} for who, why in registry.broken.items()],
            "conflicts": clashes,
        }
        print(json.dumps(listing, indent=2))
        return
    show_table(header, rows)
    for provider, why in registry.broken.items():
        show(f"broken: {provider}: {why}", "red")
    for clash in clashes:
        show(f"conflict: the {clash} has more than one provider, and cannot be used", "red")


@app.command("show")
def show_(name: Annotated[str, typer.Argument(help="A name from `plugins list`.")]) -> None:
    """Describe a component and its options."""
    from abcframe.registry import installed

    offers = installed().offers
    found = [offer for offer in offers if offer.name == name]
    found = found or [o for o in offers if o.kind != "example" and o.value.claims(name)]
    if not found:
        hint = suggest(name, [offer.name for offer in offers])
        raise InputError(f"No component is named {name!r}. {hint}")
    for offer in found:
        show(f"{offer.name}: {offer.kind} from {offer.provider}", "bold")
        show(f"{_description(offer)}\n")
        if offer.kind != "example":
            _show_options(offer.value)


def _description(offer: "Offer") -> str:
    if offer.kind == "example":
        return str(offer.value.read_text(encoding="utf-8").partition("\n")[0].lstrip("# "))
    return inspect.cleandoc(offer.value.__doc__ or "").partition("\n")[0]


def _show_options(component: Any) -> None:
    options = [
        [
            field.alias or key,
            "required"
            if field.is_required()
            else _text(field.get_default(call_default_factory=True)),
            " ".join((field.description or "").split()),
        ]
        for key, field in component.model_fields.items()
    ]
    if options:
        show_table(["option", "default", "meaning"], options)
    try:
        example = component()
    except ValueError:  # it has required options
        return
    if parameters := getattr(example, "parameters", None):
        named = (name if v is None else f"{name} = {_text(v)}" for name, v in parameters.items())
        show(f"\nparameters: {', '.join(named)}")
    if columns := getattr(example, "columns", None):
        show(f"columns: {', '.join(columns)}")


def _text(value: Any) -> str:
    return "none" if value is None else json.dumps(value, default=str).replace("Infinity", "inf")
