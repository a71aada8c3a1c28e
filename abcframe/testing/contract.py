"""What every component promises: it can be pickled, and its results follow from its generator."""

import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from numpy.random import Generator

from abcframe.protocols import Array

T = TypeVar("T")

FALSE_ALARM = 1e-6
"""The most that a statistical test may risk of failing a sound component."""

_SEEDS_TO_VARY = 100


class ContractError(AssertionError):
    """A component does not do what its protocol says."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise ContractError(message)


def require_methods(component: object, *methods: str) -> None:
    require(not isinstance(component, type), f"Pass an instance, not the class {component!r}.")
    for method in methods:
        require(callable(getattr(component, method, None)), f"{component!r} has no {method}().")


def numbers(result: Any, source: str) -> Array:
    """A copy of `result` as real numbers."""
    try:
        if result is not None and not np.iscomplexobj(result):
            return np.array(result, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ContractError(f"{source} returned {result!r:.60}, not an array of real numbers.")


def shaped(result: Any, shape: tuple[int, ...], source: str) -> Array:
    array = numbers(result, source)
    require(array.shape == shape, f"{source} returned shape {array.shape}, not {shape}.")
    return array


def pickled(thing: T, what: str) -> T:
    """The copy of `thing` that a worker would get."""
    try:
        copy: T = pickle.loads(cloudpickle.dumps(thing))
    except Exception as error:
        raise ContractError(
            f"{what} does not survive pickling ({error!r}). Create open files, locks and "
            "connections when they are used."
        ) from error
    return copy


def same(first: Any, second: Any) -> bool:
    """Whether two arrays, or lists of arrays, are equal bit for bit."""
    if isinstance(first, list):
        return len(first) == len(second) and all(map(same, first, second))
    return np.array_equal(first, second, equal_nan=True)


def close(first: Array, second: Array) -> bool:
    """Whether two arrays differ by no more than single-precision rounding."""
    scale = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return first.shape == second.shape and np.allclose(
        first, second, rtol=1e-5, atol=1e-6 * scale, equal_nan=True
    )


def check_repeatable(
    thing: T, call: Callable[[T, Generator], Any], what: str, seeds: int = 5
) -> None:
    """`call(thing, rng)` must depend on `rng` alone, here and on a worker.

    Seeding the global generators from `rng` is allowed, so their states are varied, not watched.
    """

    def result(subject: T, seed: int, other: int) -> Any:
        with global_seed(other):
            return call(subject, np.random.default_rng(seed))

    copy = pickled(thing, what)
    for seed in range(seeds):
        first = result(thing, seed, 2 * seed)
        require(
            same(first, result(thing, seed, 2 * seed)),
            f"{what} gave two results for the same input and seed. Keep no state between calls, "
            "and create no generator of your own.",
        )
        require(
            same(first, result(thing, seed, 2 * seed + 1)),
            f"{what} depends on the global generator of NumPy or of `random`. Take every random "
            "number from the `rng` that is handed in.",
        )
        require(
            same(first, result(copy, seed, 2 * seed)),
            f"{what} gives another result after pickling, so workers would disagree.",
        )
    pickled(thing, f"{what}, once it has been used,")


def check_random(call: Callable[[Generator], Any], what: str) -> None:
    """`call(rng)` must depend on `rng`."""
    first = call(np.random.default_rng(0))
    others = (call(np.random.default_rng(seed)) for seed in range(1, _SEEDS_TO_VARY))
    require(
        not all(same(first, other) for other in others),
        f"{what} gave one result for {_SEEDS_TO_VARY} seeds. Draw from `rng`, not from a "
        "generator with a fixed seed.",
    )


@contextmanager
def global_seed(seed: int) -> Iterator[None]:
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])
