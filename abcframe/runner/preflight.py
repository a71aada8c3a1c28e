"""A few trial draws before a run. They are charged to the budget's reserve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from abcframe.errors import InputError, RunError
from abcframe.model.data.agreement import layout_warnings
from abcframe.model.parameters.candidates import from_prior
from abcframe.model.streams import Purpose, draw_stream, stream
from abcframe.protocols import Array
from abcframe.runner.inference import Inference
from abcframe.runner.problem import reserve

_LENGTHS_COMPARED = 3


@dataclass(frozen=True)
class Preflight:
    inference: Inference
    """With what the draws showed."""
    draws: int
    spare: float
    """How many more trial draws the budget allows."""
    warnings: Sequence[str] = ()


def preflight(inference: Inference, observed: Array, seed: int, first_draws: int = 0) -> Preflight:
    """Try the simulator, with no more draws than the reserve and the `first_draws` leave."""
    budget = inference.stop.simulations
    spare = reserve(budget) if budget is None else min(reserve(budget), budget - first_draws)
    draws = _check_batch(inference, observed, seed, spare)
    optional = inference.keep and not inference.traits.needs_summaries
    may_vary = optional or inference.traits.sample_summary is not None
    may_vary &= inference.summary is None and not (inference.stored or inference.procedure)
    may_vary &= inference.rows != "series" and inference.forward.layout.missing is None
    has_layout = observed.ndim > 1 or inference.forward.layout.index is not None
    count = int(min(_LENGTHS_COMPARED if may_vary else has_layout, spare - draws))
    simulated = _trial_data(inference, seed, count)
    if may_vary:
        varying = any(
            d.size != observed.size and (optional or len(d) != len(observed)) for d in simulated
        )
        inference = replace(inference, varying_length=varying)
    warnings = [
        w for data in simulated[:1] for w in layout_warnings(data, inference.forward.layout)
    ]
    return Preflight(inference, draws + count, spare - draws - count, warnings)


def _trial_data(inference: Inference, seed: int, count: int) -> list[Array]:
    """Those of so many draws from the prior that are finite."""
    if count < 1:
        return []
    forward, simulated = inference.forward, []
    for number, values in enumerate(forward.fitted(from_prior(inference.space, seed, count))):
        call = partial(forward.simulate, values, stream(seed, Purpose.TRIAL, 0, number))
        try:
            data = inference.guarded(call, "A trial draw")
        except RunError:
            continue  # the run's own draws will report it
        if np.isfinite(data).all():
            simulated.append(data)
    return simulated


def _check_batch(inference: Inference, observed: Array, seed: int, spare: float) -> int:
    """Try a shorter batch if a whole one could hide a wrong axis. Returns the draws it took.

    One data set, or a transposed batch, passes for a batch as long as the data.
    """
    batch = inference.forward.batch or 1
    size = int(min(batch - 1, 2, spare))
    if not size or batch not in observed.shape:
        return 0
    points = from_prior(inference.space, seed, batch)

    def failure(n: int) -> RunError | None:
        call = partial(inference.forward.simulate_batch, points[:n], draw_stream(seed, 0, 0))
        try:
            inference.guarded(call, f"A batch of {n}")
        except RunError as error:
            return error
        return None

    # If a whole batch fails too, a draw is at fault, and that is for the run to handle.
    if (error := failure(size)) and not failure(batch):
        raise InputError(
            f"[simulator] batch: the simulator works only on exactly {batch} values. It must "
            f"return one data set for each of up to {batch}; or remove batch. {error}"
        )
    return size
