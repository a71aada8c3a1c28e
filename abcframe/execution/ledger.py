"""Which draws of a generation are done, out or still to be handed out."""

from bisect import bisect
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from math import inf

from abcframe.model.draws import Outcome
from abcframe.model.parameters.candidates import Candidates
from abcframe.protocols import Array


@dataclass(frozen=True)
class Request:
    """Asks for the draws from `start` to `limit`, or until `wanted` of them are accepted."""

    generation: int
    candidates: Candidates
    accept: bytes | None
    """The pickled filter. None sends every draw back, even one that failed."""
    wanted: int | None
    limit: float
    unfiltered: int
    expired: Callable[[], bool]
    start: int = 0


class Ledger:
    """Takes outcomes in any order and releases them in index order.

    Stretches start at multiples of `unit`, the batch size. At most `spare` draws are handed out
    beyond the last one that is sure to be needed.
    """

    def __init__(self, request: Request, unit: int, spare: float) -> None:
        self.request = request
        self.unit = unit
        self.spare = spare
        self.limit = request.limit
        self.frontier = request.start
        """All draws before it have been released."""
        self.done = 0
        self.accepted = 0
        self.failures = 0
        self.reach = request.start
        """No draw from here on has been handed out."""
        self.needed: int | None = None
        """Where the generation ends, in whole batches, once that is known."""
        self._cursor = request.start
        self._sure = request.start
        self._released = 0
        self._waiting: dict[int, Outcome] = {}
        self._returned: list[tuple[int, Array]] = []
        self._spans: list[tuple[int, int]] = []
        self._inherited: deque[tuple[int, int]] | None = None

    def record(self, outcome: Outcome) -> None:
        self._waiting[outcome.start] = outcome
        self.done += outcome.stop - outcome.start
        self.accepted += len(outcome.accepted)
        self.failures += len(outcome.failures) + len(outcome.nans)
        self.reach = max(self.reach, outcome.stop)
        if outcome.fatal:
            self.limit = min(self.limit, outcome.stop)

    def inherit(self, outcome: Outcome) -> None:
        """Record an outcome from the journal, if this request would have made it too."""
        whole = outcome.stop == self.limit or (outcome.stop - self.request.start) % self.unit == 0
        if self.unit == 1 and outcome.start < self.limit < outcome.stop:
            outcome = outcome.before(int(self.limit))
        if not (whole and self.frontier <= outcome.start < outcome.stop <= self.limit):
            return
        # What a resumed run could not use, it drew again in stretches of other lengths.
        place = bisect(self._spans, span := (outcome.start, outcome.stop))
        neighbours = self._spans[max(place - 1, 0) : place + 1]
        if all(stop <= outcome.start or outcome.stop <= start for start, stop in neighbours):
            self._spans.insert(place, span)
            self.record(outcome)

    def give_back(self, start: int, points: Array) -> None:
        """Hand these draws out again."""
        if len(points):
            heappush(self._returned, (start, points))

    def release(self) -> Iterator[Outcome]:
        while outcome := self._waiting.pop(self.frontier, None):
            lacking = (self.request.wanted or 0) - self._released
            if 0 < lacking <= len(outcome.accepted):
                self.needed = self._whole(int(outcome.accepted.index[lacking - 1]) + 1)
            self._released += len(outcome.accepted)
            self.frontier = outcome.stop
            yield outcome

    @property
    def ahead_of_need(self) -> int:
        """Draws handed out beyond those that the generation turned out to need."""
        return max(self.reach - (self.needed or self.frontier), 0)

    @property
    def lacking(self) -> float:
        """An estimate of the draws still needed, beyond those handed out."""
        if self.request.wanted is None:
            return self.limit - self.reach
        expected = self.request.wanted * (self.done + 1) / (self.accepted + 1)
        return min(self.request.start + expected, self.limit) - self.reach

    def claim(self, size: int) -> tuple[int, Array] | None:
        """The next stretch of at most `size` draws, a multiple of `unit`, if any may go out."""
        if self._returned and self._returned[0][0] < self.limit:
            start, points = heappop(self._returned)
            self.give_back(start + size, points[size:])
            return start, points[:size]
        if self._inherited is None:
            self._cursor = self.frontier
            self._inherited = deque(sorted((o.start, o.stop) for o in self._waiting.values()))
        while self._inherited and self._inherited[0][0] <= self._cursor:
            self._cursor = self._inherited.popleft()[1]
        bound = self._inherited[0][0] if self._inherited else self._horizon()
        start, stop = self._cursor, int(min(self._cursor + size, bound, self.limit))
        if stop <= start:
            return None
        self._cursor, self.reach = stop, max(self.reach, stop)
        return start, self.request.candidates.take(start, stop)

    def sure(self) -> float:
        """Every draw before this index is needed, however those that are out may turn out."""
        wanted = self.request.wanted
        if wanted is None:
            return inf
        # Where the generation would end if every draw not yet back were accepted. That holds only
        # beyond `reach`: otherwise the rejections counted here may lie after the end.
        if (earliest := self.request.start + wanted + self.done - self.accepted) > self.reach:
            self._sure = earliest
        self._sure = max(self._sure, self.frontier + wanted - self._released)
        return self._whole(self._sure)

    def _horizon(self) -> float:
        if self.accepted >= (self.request.wanted or inf):
            return 0
        return inf if self.spare == inf else self.sure() + self.spare // self.unit * self.unit

    def _whole(self, index: int) -> int:
        return index + (self.request.start - index) % self.unit
