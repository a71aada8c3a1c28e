"""Sunyaev-Zeldovich cluster counts: the forward model of Ishida et al. 2015, Appendix A."""

from abcframe import Component, hookimpl
from abcframe_numcosmo.simulator import SZClusters

__all__ = ["SZClusters"]


@hookimpl
def abcframe_simulators() -> dict[str, type[Component]]:
    return {"numcosmo.sz_clusters": SZClusters}
