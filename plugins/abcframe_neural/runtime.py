"""Where the networks run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import threadpool_limits


@cache
def _processor() -> Any:
    import jax

    # The networks are so small that more threads only add to the time. JAX reads this setting
    # once, so it is left alone where the user's own code has started JAX.
    before = os.environ.get("PJRT_NPROC")
    os.environ["PJRT_NPROC"] = before or "1"
    try:
        return jax.devices("cpu")[0]
    finally:
        if before is None:
            del os.environ["PJRT_NPROC"]


@contextmanager
def one_core() -> Iterator[None]:
    """Compute on one core, so that a result does not depend on how many there are."""
    import jax

    with threadpool_limits(1), jax.default_device(_processor()):
        yield
