"""Whether the simulator has noise, and repeats itself for one seed: a few draws before a run."""

from collections.abc import Callable, Sequence
from concurrent.futures import wait
from math import inf

from abcframe.execution import interrupt
from abcframe.execution.dispatch import Progress
from abcframe.execution.job import Job, PackedModel
from abcframe.execution.local import Inline, Local
from abcframe.execution.task import Task
from abcframe.model.draws import Outcome
from abcframe.model.forward import Model, checksum
from abcframe.model.parameters.space import snap
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, JointPrior, Pool
from abcframe.runner.inference import Inference
from abcframe.storage.record import Noise

WARNINGS: dict[Noise | None, str] = {
    "none": "The simulator has no noise: other random numbers gave the same data. The posterior's "
    "width then shows only how closely the simulations match, and is no uncertainty. Add the "
    "measurement noise to the simulator, and take its random numbers from rng, not from a "
    "generator with a fixed seed.",
    "unrepeatable": "The simulator does not repeat itself: the same random numbers gave other "
    "data. The posterior may be right, but the seed will not reproduce it. Take every random "
    "number from rng, or seed your own generator from it.",
}

_POLL_SECONDS = 0.2
_GENERATION = 2**31
"""No run gets this far, so these draws have random numbers of their own."""
_POINTS = 20
# Two draws may be equal by chance: counts often are, and so is a model whose noise is rare.
_EQUAL_PAIRS = {False: 3, True: _POINTS}
_DISTINCT_COUNTS = 8


def with_warning(noise: Noise | None, warnings: Sequence[str]) -> list[str]:
    """A method's warnings with that about the noise. Without noise, the others only confuse."""
    own = [WARNINGS[noise]] if noise in WARNINGS else []
    return own if noise == "none" else [*own, *warnings]


def try_noise(
    inference: Inference, seed: int, pool: Pool, spare: float, report: Callable[[Progress], object]
) -> tuple[Noise | None, int]:
    """What at most `spare` draws show, if anything, and how many were made. Usually three."""
    if spare < 3 or not inference.simulates:
        return None, 0
    model = PackedModel.of(Model(inference.forward, None, checksum, 0), inference.inline)
    points = trial_points(inference.space, seed)

    def fingerprints(point: int, indices: Sequence[int]) -> list[tuple[float, ...]]:
        tasks = (Task(seed, _GENERATION, i, points[point, None], None, 0, True) for i in indices)
        return _results(pool, [Job(model, task, inference.limits) for task in tasks], report)

    made, found = 3, fingerprints(0, [0, 1, 0])
    if len(found) == 3 and found[0] != found[2]:
        return "unrepeatable", made
    equal: list[tuple[float, ...]] = []
    for point in range(1, _POINTS + 1):
        if len(found) < 2:
            break  # failures are for the run to report
        if found[0] != found[1]:
            return "seeded", made
        equal.append(found[0])
        counts = all(whole for _, whole in equal)
        if len(equal) >= _EQUAL_PAIRS[counts] and len(set(equal)) >= (
            _DISTINCT_COUNTS if counts else 3
        ):
            return "none", made
        if made + 2 > spare or point == _POINTS:
            break
        made, found = made + 2, fingerprints(point, [2 * point, 2 * point + 1])
    return None, made


def trial_points(prior: JointPrior, seed: int) -> Array:
    return snap(prior, prior.sample(_POINTS, stream(seed, Purpose.TRIAL, 1)))


def warning_here(inference: Inference, seed: int) -> str | None:
    """The warning that a run would give, from draws on this machine."""
    with (Inline() if inference.inline else Local()).open(1) as pool:
        return WARNINGS.get(try_noise(inference, seed, pool, inf, id)[0])


def _results(
    pool: Pool, jobs: Sequence[Job], report: Callable[[Progress], object]
) -> list[tuple[float, ...]]:
    """What each job's draw gave; nothing, if one failed."""
    futures = [pool.submit(job) for job in jobs]
    try:
        while pending := wait(futures, _POLL_SECONDS).not_done:
            interrupt.check()
            done = len(jobs) - len(pending)
            report(Progress(0, done, 0, 0, done / len(jobs), pool.capacity(), "trial draws"))
    finally:
        for future in futures:
            future.cancel()
    outcomes = [future.result() for future in futures]
    if not all(isinstance(outcome, Outcome) and len(outcome.accepted) for outcome in outcomes):
        return []
    rows = [outcome.accepted.distances[0] for outcome in outcomes]
    return [tuple(row) for row in rows] if all(abs(row).max() < inf for row in rows) else []
