"""Sunyaev-Zeldovich cluster counts: the forward model of Ishida et al. 2015, Appendix A."""

from pathlib import Path

from abcframe import Component, hookimpl
from abcframe_numcosmo.simulator import SZClusters

__all__ = ["SZClusters"]


@hookimpl
def abcframe_simulators() -> dict[str, type[Component]]:
    return {"numcosmo.sz_clusters": SZClusters}


@hookimpl
def abcframe_examples() -> dict[str, Path]:
    names = "sz", "sz-learned", "sz-neural", "spt"
    return {name: Path(__file__).with_name(f"{name}.toml") for name in names}
