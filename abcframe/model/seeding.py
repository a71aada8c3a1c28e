"""Seeds the global generators, which a simulator or a library that it calls may use for `rng`."""

import random
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

import numpy as np

_word = 0


def seed_globals(word: int) -> None:
    """Seed NumPy, `random`, Numba and PyTorch from 64 random bits. None of them is imported."""
    global _word
    _word = word
    np.random.seed(word >> 32)  # noqa: NPY002
    random.seed(word)
    for name, seed in _LIBRARIES.items():
        if library := sys.modules.get(name):
            seed(library)
    _watch_imports()


def _seed(number: int) -> int:
    """32 bits for one more generator. All are Mersenne Twisters: equal seeds give equal noise."""
    return (_word + number * 0x9E3779B9) & 0xFFFFFFFF


def _seed_numba(numba: Any) -> None:
    # What a compiled call of `seed` does, without a second of compiling in each worker.
    helpers = numba._helperlib
    helpers.rnd_seed(helpers.rnd_get_np_state_ptr(), _seed(1))
    helpers.rnd_seed(helpers.rnd_get_py_state_ptr(), _seed(2))


def _seed_torch(torch: Any) -> None:
    # Seeding every kind of device is far slower than seeding the CPU alone.
    (torch if _has_accelerator(torch) else torch.default_generator).manual_seed(_seed(3))


@cache
def _has_accelerator(torch: Any) -> bool:
    return bool(torch.cuda.is_available() or torch.backends.mps.is_available())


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
