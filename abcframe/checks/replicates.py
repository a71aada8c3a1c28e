"""A replicate: one test data set from the prior, analysed as a run would analyse it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from abcframe.analysis.ranks import ranks
from abcframe.errors import InputError, RunError, one_line
from abcframe.execution.dispatch import Progress
from abcframe.model.choice.alternatives import ModelSpace, labels_of
from abcframe.model.choice.evidence import Compared
from abcframe.model.parameters.candidates import from_prior
from abcframe.model.streams import Purpose, draw_stream, stream
from abcframe.protocols import Array, Pool, Posterior
from abcframe.protocols.population import effective_size
from abcframe.runner.generations import populations
from abcframe.runner.inference import Target
from abcframe.runner.run import drain
from abcframe.runner.study import Study

_REDRAWS = 200
_LONGEST_ERROR = 2000


@dataclass(frozen=True)
class Replicate:
    """The arrays have one value for each parameter. If the run failed, only `truth` is not NaN."""

    number: int
    seed: int
    """That of its run."""
    redraws: int
    """Earlier draws whose data could not stand for an observation."""
    simulations: int
    ess: float
    error: str
    """Why the run failed; empty if it did not."""
    truth: Array
    rank: Array
    mean: Array
    std: Array
    joint: Array | None = None
    """For a held-out row, its ranks in functions of several parameters."""
    chances: Array | None = None
    """With `[models]`, their probabilities. The other arrays are then of the true model alone."""


def analyse(
    study: Study, pool: Pool, number: int, report: Callable[[Progress], object]
) -> Replicate:
    """Test data set `number`, which depends on nothing but the study and its seed."""
    # Number 0 of this purpose gives the data of `[observed] simulate`.
    rng = stream(study.seed, Purpose.MOCK, number + 1)
    # With one seed for both, the truth would be the first draw of the data set's own run.
    data_seed, seed = rng.integers(2**63, size=2).tolist()
    truth, redraws, target = _observe(study, data_seed)
    if isinstance(target, RunError):
        return failed(number, seed, redraws, truth, target)
    problem = study.inference.start(target, seed, pool)
    problem.on_progress = report
    try:
        result = drain(populations(study.inference.method, problem), id)
    except InputError:
        raise
    except Exception as error:
        return failed(number, seed, redraws, truth, error)
    simulations = sum(past.simulations for past in problem.history) + problem.drawn
    if isinstance(result, Compared) and isinstance(space := study.inference.space, ModelSpace):
        rows = labels_of(result.points) == truth[0]
        own = Posterior(result.points[rows], result.weights[rows])
        chances = result.evidence.probabilities(space.odds)
        return replace(
            of_choice(number, seed, truth, own, chances, rng),
            redraws=redraws,
            simulations=simulations,
        )
    return assessed(number, seed, redraws, simulations, truth, result.points, result.weights, rng)


def of_choice(
    number: int, seed: int, truth: Array, own: Posterior, chances: Array, rng: np.random.Generator
) -> Replicate:
    """From the true model's `own` posterior, in the columns of all. It may be empty."""
    unknown = np.full(len(truth), np.nan)
    replicate = Replicate(number, seed, 0, 0, 0.0, "", truth, unknown, unknown, unknown)
    if len(own.points):
        replicate = assessed(
            number, seed, 0, 0, truth, own.points, own.weights / own.weights.sum(), rng
        )
    return replace(
        replicate, rank=np.where(np.isnan(truth), np.nan, replicate.rank), chances=chances
    )


def failed(number: int, seed: int, redraws: int, truth: Array, error: Exception) -> Replicate:
    unknown = np.full(len(truth), np.nan)
    reason = one_line(error)[:_LONGEST_ERROR]
    return Replicate(number, seed, redraws, 0, 0.0, reason, truth, unknown, unknown, unknown)


def assessed(
    number: int,
    seed: int,
    redraws: int,
    simulations: int,
    truth: Array,
    points: Array,
    weights: Array,
    rng: np.random.Generator,
) -> Replicate:
    mean = weights @ points
    std = np.sqrt(weights @ (points - mean) ** 2)
    rank = ranks(points, weights, truth, rng)
    ess = effective_size(weights)
    return Replicate(number, seed, redraws, simulations, ess, "", truth, rank, mean, std)


def _observe(study: Study, seed: int) -> tuple[Array, int, Target | RunError]:
    """True values, the number of redraws, and the model bound to their data or why there are none.

    Choosing by the data alone leaves each posterior as it is, so the ranks stay uniform.
    """
    inference, flaw = study.inference, ""
    for redraws, truth in enumerate(from_prior(inference.space, seed, _REDRAWS)):
        try:
            values = inference.forward.fitted(truth[None])[0]
            data = study.simulate(values, draw_stream(seed, 0, redraws))
        except RunError as error:
            if inference.execution.on_error != "reject":
                return truth, redraws, error
            flaw = str(error)
            continue
        if (missing := inference.forward.layout.missing) is not None and missing.size == data.size:
            data = np.where(missing.reshape(data.shape), 0.0, data)  # left out in any case
        if not data.size or not np.isfinite(data).all():
            flaw = "It is not finite." if data.size else "It is empty."
            continue
        try:
            return truth, redraws, inference.target(data)
        except InputError as error:
            flaw = str(error)
    raise InputError(
        f"None of {_REDRAWS} simulations in a row from the prior could be used as observed data. "
        f"The last one: {flaw}"
    )
