"""What a few trial draws show of a simulator's batches, and of the layout of its data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from abcframe.errors import InputError
from abcframe.execution.dispatch import Progress
from abcframe.model.data.agreement import layout_warnings
from abcframe.model.parameters.candidates import from_prior
from abcframe.protocols import Array, Pool
from abcframe.runner.inference import Inference
from abcframe.runner.problem import reserve
from abcframe.runner.trials import Trials

_LENGTHS_COMPARED = 3


@dataclass(frozen=True)
class Preflight:
    inference: Inference
    """With what the draws showed."""
    trials: Trials
    warnings: Sequence[str]


def preflight(
    inference: Inference,
    observed: Array,
    seed: int,
    pool: Pool,
    report: Callable[[Progress], object],
    first_draws: int,
) -> Preflight:
    """Try the simulator, with no more draws than the reserve and the `first_draws` leave."""
    budget, layout = inference.stop.simulations, inference.forward.layout
    spare = reserve(budget) if budget is None else min(reserve(budget), budget - first_draws)
    trials = Trials(inference, seed, pool, report, spare)
    _check_batch(trials, observed)
    optional = inference.keep and not inference.traits.needs_summaries
    may_vary = optional or inference.traits.sample_summary is not None
    may_vary &= inference.summary is None and not (inference.stored or inference.procedure)
    may_vary &= inference.rows != "series" and layout.missing is None
    has_layout = observed.ndim > 1 or layout.index is not None
    simulated = _data(trials, int(min(_LENGTHS_COMPARED if may_vary else has_layout, trials.spare)))
    if may_vary:
        varying = any(
            d.size != observed.size and (optional or len(d) != len(observed)) for d in simulated
        )
        inference = replace(inference, varying_length=varying)
    return Preflight(inference, trials, layout_warnings(simulated[0], layout) if simulated else ())


def _data(trials: Trials, count: int) -> list[Array]:
    """Those of so many draws from the prior that are finite. Failures are for the run to report."""
    if count < 1:
        return []
    points = from_prior(trials.inference.space, trials.seed, count)
    results = trials.singles(points, [(0, number) for number in range(count)])
    for error in (result for result in results if isinstance(result, InputError)):
        raise error
    return [data for data in results if isinstance(data, np.ndarray) and np.isfinite(data).all()]


def _check_batch(trials: Trials, observed: Array) -> None:
    """Try a shorter batch if a whole one could hide a wrong axis.

    One data set, or a transposed batch, passes for a batch as long as the data.
    """
    batch = trials.inference.forward.batch or 1
    size = int(min(batch - 1, 2, trials.spare))
    if size < 1 or batch not in observed.shape:
        return
    points = from_prior(trials.inference.space, trials.seed, batch)
    if isinstance(error := trials.batch(points[:size]), InputError):
        raise error
    # If a whole batch fails too, a draw is at fault, and that is for the run to handle.
    if isinstance(error, Exception) and not isinstance(trials.batch(points, False), Exception):
        raise InputError(
            f"[simulator] batch: the simulator works only on exactly {batch} values. It must "
            f"return one data set for each of up to {batch}; or remove batch. {error}"
        )
