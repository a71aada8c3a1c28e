"""What PMC keeps with a generation. The keys are those of the run folder's .npz files."""

import numpy as np

from abcframe.protocols import Array, Generation


def state(summaries: Array, training: tuple[Array, Array]) -> dict[str, Array]:
    """Nothing, unless a learning distance or the adjustment needs the particles' summaries."""
    if not summaries.shape[1]:
        return {}
    return {"summaries": summaries, "points": training[0], "lesson": training[1]}


def summaries_of(generation: Generation) -> Array:
    """The particles' summaries, shape (N, s); s is 0 if they are not kept."""
    return generation.state.get("summaries", generation.points[:, :0])


def training_set(generation: Generation) -> tuple[Array, Array]:
    """Points (m, d) and summaries (m, s) of the generation's first draws, accepted or not."""
    none = np.empty((0, 0))
    return generation.state.get("points", none), generation.state.get("lesson", none)
