"""The ledger under every order of arrival, with no processes."""

from itertools import compress, product
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abcframe.execution.ledger import Ledger, Request
from abcframe.model.draws import Outcome
from abcframe.protocols import Simulations

WANTED = 12


class Numbers:
    def take(self, start, stop):
        return np.arange(start, stop, dtype=float)[:, None]


def outcome(start, stop, accepts):
    indices = start + np.flatnonzero(accepts[start:stop])
    column = indices[:, None] * 1.0
    rows = Simulations(column, column, column, indices, indices, indices < 0, column[:, 0])
    return Outcome(start, stop, rows, rows[:0], indices[:0], (), 0.0)


@settings(deadline=None, derandomize=True, max_examples=300)
@given(
    seed=st.integers(0, 2**32),
    unit=st.sampled_from([1, 3]),
    spare=st.sampled_from([0, 5, inf]),
    workers=st.integers(1, 6),
    journal=st.lists(st.tuples(st.integers(0, 20), st.integers(1, 8)), max_size=6),
)
def test_draws_are_released_once_in_order_and_within_the_spare(seed, unit, spare, workers, journal):
    rng = np.random.default_rng(seed)
    accepts = rng.random(5000) < 0.3
    needed = -(-(np.flatnonzero(accepts)[WANTED - 1] + 1) // unit) * unit
    ledger = Ledger(Request(1, Numbers(), None, WANTED, inf, 0, bool), unit, spare)
    released, out = [], []
    for first, length in journal:  # they may overlap, and leave gaps
        ledger.inherit(outcome(first * unit, (first + length) * unit, accepts))
        released += ledger.release()
    inherited = ledger.reach
    while ledger.needed is None:
        while len(out) < workers and (claim := ledger.claim(unit * int(rng.integers(1, 6)))):
            assert claim[0] + len(claim[1]) <= max(needed + spare, inherited)
            out.append(claim)
        assert ledger.sure() <= needed or inherited > needed
        start, points = out.pop(rng.integers(len(out)))
        done = unit * int(rng.integers(len(points) // unit + 1))  # a time slice, or a lost worker
        ledger.give_back(start + done, points[done:])
        if done:
            ledger.record(outcome(start, start + done, accepts))
        released += ledger.release()
    assert [part.start for part in released] == [0, *(part.stop for part in released[:-1])]
    assert ledger.needed == needed


@pytest.mark.parametrize(("unit", "wanted"), [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3)])
def test_no_draw_counts_as_sure_that_could_be_needless(unit, wanted):
    """Every pattern of acceptance, and every choice of the stretches that are back."""
    stretches = 6 // unit
    for pattern in product([False, True], repeat=6):
        accepts = np.array([*pattern, *[True] * wanted])
        needed = -(-(np.flatnonzero(accepts)[wanted - 1] + 1) // unit) * unit
        for back in product([False, True], repeat=stretches):
            ledger = Ledger(Request(1, Numbers(), None, wanted, inf, 0, bool), unit, inf)
            starts = [ledger.claim(unit)[0] for _ in back]
            for start in compress(starts, back):
                ledger.record(outcome(start, start + unit, accepts))
            list(ledger.release())
            assert ledger.needed or ledger.sure() <= needed, (pattern, back)
