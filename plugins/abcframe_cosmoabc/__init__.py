"""Studies written for cosmoabc: its input file, and its conventions for priors and distances."""

from collections.abc import Callable

from abcframe import Component, hookimpl
from abcframe_cosmoabc.adapters import CosmoabcDistance, CosmoabcPrior


@hookimpl
def abcframe_priors() -> dict[str, type[Component]]:
    return {"cosmoabc.prior": CosmoabcPrior}


@hookimpl
def abcframe_distances() -> dict[str, type[Component]]:
    return {"cosmoabc.distance": CosmoabcDistance}


@hookimpl
def abcframe_commands() -> dict[str, Callable[..., None]]:
    from abcframe_cosmoabc.command import convert

    return {"convert": convert}
