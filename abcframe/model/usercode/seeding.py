"""Seeds the global generators, which a simulator or a library that it calls may use for `rng`."""

import os
import random
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

import numpy as np

_word = 0
_forks = 0


def seed_globals(word: int) -> None:
    """Seed NumPy, `random`, Numba and PyTorch from 64 random bits. None of them is imported."""
    global _word, _forks
    _word, _forks = word, 0
    np.random.seed(word >> 32)  # noqa: NPY002
    random.seed(word)
    for name, seed in _LIBRARIES.items():
        if library := sys.modules.get(name):
            seed(library)
    _watch_imports()


def seed_forks_apart() -> None:
    """Give each process that a simulator forks its own seeds. All would draw the same numbers."""

    def count() -> None:
        global _forks
        _forks += 1

    def reseed() -> None:
        seed_globals(int(np.random.SeedSequence([_word, _forks]).generate_state(1, np.uint64)[0]))

    os.register_at_fork(before=count, after_in_child=reseed)


def _seed(number: int) -> int:
    """32 bits for one more generator. All are Mersenne Twisters: equal seeds give equal noise."""
    return (_word + number * 0x9E3779B9) & 0xFFFFFFFF


def _seed_numba(numba: Any) -> None:
    # What a compiled call of `seed` does, without a second of compiling in each worker.
    try:
        helpers = numba._helperlib
        helpers.rnd_seed(helpers.rnd_get_np_state_ptr(), _seed(1))
        helpers.rnd_seed(helpers.rnd_get_py_state_ptr(), _seed(2))
    except AttributeError:  # these are private, and may change
        _compiled_seeding(numba)(_seed(1), _seed(2))


@cache
def _compiled_seeding(numba: Any) -> Any:
    def seed(for_numpy: int, for_random: int) -> None:
        np.random.seed(for_numpy)  # noqa: NPY002
        random.seed(for_random)

    return numba.njit(seed)


def _seed_torch(torch: Any) -> None:
    # Seeding every kind of device is far slower than seeding the CPU alone.
    (torch.default_generator if _only_cpu(torch) else torch).manual_seed(_seed(3))


@cache
def _only_cpu(torch: Any) -> bool:
    try:
        return not (torch.cuda.is_available() or torch.backends.mps.is_available())
    except AttributeError:
        return False


_LIBRARIES: dict[str, Callable[[Any], None]] = {"numba": _seed_numba, "torch": _seed_torch}


class _SeedOnImport:
    """A library that is first imported inside a simulator must be seeded for that draw too."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name) if name in _LIBRARIES else None
        if spec is None or spec.loader is None:
            return None
        execute = spec.loader.exec_module

        def execute_and_seed(module: ModuleType) -> None:
            execute(module)
            if module.__name__ == name:
                _LIBRARIES[name](module)

        spec.loader.exec_module = execute_and_seed  # type: ignore[method-assign]
        return spec


@cache
def _watch_imports() -> None:
    sys.meta_path.insert(0, _SeedOnImport())
