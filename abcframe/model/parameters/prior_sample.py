"""The draws from its prior that a run stores, so that figures need none of the user's code."""

import numpy as np

from abcframe.model.parameters.space import Space
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array

_DRAWS = 4000
_MOST_ROUNDS = 25


def prior_sample(space: Space, seed: int) -> Array:
    """Shape (draws, d). They are fewer where the constraints leave little of the prior."""
    rng, parts = stream(seed, Purpose.SHOW_PRIOR), list[Array]()
    while len(parts) < _MOST_ROUNDS and sum(map(len, parts)) < _DRAWS:
        points = space.unconstrained(_DRAWS, rng)
        parts.append(points[space.logpdf(points) > -np.inf])
    return np.concatenate(parts)[:_DRAWS]
