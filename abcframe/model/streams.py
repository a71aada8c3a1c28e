"""Random numbers that depend only on the seed and on what they are for."""

from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import SFC64, Generator, SeedSequence
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import DTypeLike, NDArray

_BLOCK = 1024


class Purpose(IntEnum):
    """Keeps streams apart. The numbers are part of every seed's result: never change them."""

    PROPOSE = 0
    SIMULATE = 1
    DITHER = 2
    LEARN = 3
    MOCK = 4
    ANALYSE = 5
    METHOD = 6
    TRIAL = 7
    SHOW_PRIOR = 20


def stream(seed: int, purpose: Purpose, generation: int = 0, block: int = 0) -> Generator:
    """An independent generator for each combination of the arguments."""
    return Generator(SFC64(SeedSequence(seed, spawn_key=(purpose, generation, block))))


def draw_stream(seed: int, generation: int, index: int) -> Generator:
    """The simulator's generator for one draw, or for the batch that starts at `index`."""
    block, row = divmod(index, _BLOCK)
    return Generator(SFC64(_Words(_states(seed, generation, block)[row])))  # type: ignore[arg-type]


@lru_cache(maxsize=4)
def _states(seed: int, generation: int, block: int) -> NDArray[np.uint64]:
    source = stream(seed, Purpose.SIMULATE, generation, block)
    return source.bit_generator.random_raw((_BLOCK, 3))


class _Words(ISpawnableSeedSequence):
    """Seeds SFC64 with three ready random words, at a tenth of the cost of a SeedSequence."""

    def __init__(self, words: NDArray[np.uint64]) -> None:
        self._words = words
        self._family: SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: DTypeLike = np.uint32) -> Any:
        if n_words == 3 and dtype is np.uint64:
            return self._words
        return SeedSequence(self._words.tolist()).generate_state(n_words, dtype)  # type: ignore[arg-type]

    def spawn(self, n_children: int) -> Any:
        self._family = self._family or SeedSequence(self._words.tolist())
        return self._family.spawn(n_children)
