"""Whether the simulator has noise, and repeats itself for one seed: a few draws before a run."""

import zlib
from collections.abc import Sequence

import numpy as np

from abcframe.config import StopSection
from abcframe.model.parameters.space import snap
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, JointPrior
from abcframe.runner.trials import Trials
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

_POINTS = 20
# Two draws may be equal by chance: counts often are, and so is a model whose noise is rare.
# So it takes more equal pairs, and more distinct data sets among them, if all numbers are whole.
_EQUAL_PAIRS = {False: 3, True: _POINTS}
_DISTINCT = {False: 3, True: 8}


def with_warning(noise: Noise | None, warnings: Sequence[str]) -> list[str]:
    """A method's warnings with that about the noise. Without noise, the others only confuse."""
    own = [WARNINGS[noise]] if noise in WARNINGS else []
    return own if noise == "none" else [*own, *warnings]


def try_noise(trials: Trials) -> Noise | None:
    """What the spare draws show, if anything. It usually takes three."""
    if trials.spare < 3:
        return None
    points = trial_points(trials.inference.space, trials.seed)

    def checksums(point: int, streams: Sequence[int]) -> list[tuple[int, bool]]:
        """For each data set, one and whether its numbers are whole; none if a draw failed."""
        results = trials.singles(points[[point] * len(streams)], [(2, i) for i in streams])
        sound = [x for x in results if isinstance(x, np.ndarray) and not np.isnan(x).all()]
        found = [(zlib.crc32(x.tobytes()), bool(np.all(x == np.rint(x)))) for x in sound]
        return found if len(found) == len(streams) else []

    found = checksums(0, [0, 1, 0])
    if found and found[0] != found[2]:
        return "unrepeatable"
    equal: list[tuple[int, bool]] = []
    while found:  # failures are for the run to report
        if found[0] != found[1]:
            return "seeded"
        equal.append(found[0])
        counts, point = all(whole for _, whole in equal), len(equal)
        if point >= _EQUAL_PAIRS[counts] and len(set(equal)) >= _DISTINCT[counts]:
            return "none"
        if trials.spare < 2 or point == _POINTS:
            break
        found = checksums(point, [2 * point, 2 * point + 1])
    return None


def is_endless(noise: Noise | None, stop: StopSection, thresholds: object) -> bool:
    """Whether the posterior would shrink for ever, since nothing says where to stop."""
    return noise == "none" and not (thresholds or stop.threshold is not None or stop.generations)


def trial_points(prior: JointPrior, seed: int) -> Array:
    return snap(prior, prior.sample(_POINTS, stream(seed, Purpose.TRIAL, 1)))
