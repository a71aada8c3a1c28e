"""Open MPI binds a rank to as little as one core, which a worker's threads would have to share."""

import os
import warnings
from contextlib import suppress

import psutil

from abcframe.execution.child import environment

_RANK_VARIABLE = "OMPI_COMM_WORLD_RANK"


def widen_binding(threads: int) -> None:
    """Give a rank that has fewer cores than `threads` those of its launcher.

    This must precede the start of the worker, since BLAS counts its cores as it is loaded.
    """
    if _RANK_VARIABLE not in os.environ or not hasattr(os, "sched_setaffinity"):
        return
    if len(os.sched_getaffinity(0)) >= threads:
        return
    with suppress(psutil.Error, OSError, StopIteration):
        ancestors = psutil.Process().parents()
        launcher = next(one for one in ancestors if _RANK_VARIABLE not in environment(one))
        os.sched_setaffinity(0, os.sched_getaffinity(0) | os.sched_getaffinity(launcher.pid))
    if (cores := len(os.sched_getaffinity(0))) < threads:
        warnings.warn(
            f"[execution] threads = {threads}, but this MPI rank may use only {cores} of the "
            "cores. Ask the batch system for more cores for each task, or lower threads.",
            stacklevel=1,
        )
