"""Studies written for cosmoabc: its input file, and its conventions for priors and distances."""

from abcframe import Component, hookimpl
from abcframe.cosmoabc.adapters import CosmoabcDistance, CosmoabcPrior


@hookimpl
def abcframe_priors() -> dict[str, type[Component]]:
    return {"cosmoabc.prior": CosmoabcPrior}


@hookimpl
def abcframe_distances() -> dict[str, type[Component]]:
    return {"cosmoabc.distance": CosmoabcDistance}
