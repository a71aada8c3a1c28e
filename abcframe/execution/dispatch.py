"""Hands a generation's draws to a pool of workers, as each one becomes free."""

from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from math import inf
from queue import Empty, SimpleQueue
from typing import Any, Protocol

from abcframe.errors import RunError
from abcframe.execution import interrupt
from abcframe.execution.job import MODEL_MISSING, Job, Limits, PackedModel
from abcframe.execution.ledger import Ledger, Request
from abcframe.execution.task import Task
from abcframe.model.draws import Outcome
from abcframe.protocols import Pool

_TASK_SECONDS = 0.2
_SHORTEST_TASK_SECONDS = 0.005
_LARGEST_TASK = 50_000
_POLL_SECONDS = 0.2
_LOSSES_OF_ONE_TASK = 10


@dataclass(frozen=True)
class Progress:
    """How far a generation has come."""

    generation: int
    simulations: int
    accepted: int
    failures: int
    fraction: float
    workers: int
    phase: str = "simulating"
    spent: float | None = None
    """The share of the run's budget that is used, if it has one."""


class Journal(Protocol):
    """Keeps outcomes for a run that is resumed."""

    def replay(self, generation: int) -> Iterable[Outcome]: ...

    def append(self, generation: int, outcome: Outcome) -> None: ...


@dataclass
class Dispatcher:
    """Calling it simulates a request, and yields adjoining outcomes in index order."""

    pool: Pool
    model: PackedModel
    batch: int
    seed: int
    reject: bool = False
    limits: Limits = field(default_factory=Limits)
    reserve: float = inf
    """How many draws may be made ahead of need in the whole run."""
    ahead_of_need: int = 0
    journal: Journal | None = None
    report: Callable[[Progress], object] = id
    short_batch: bool = field(default=False, init=False)
    """Whether the last generation ended in a batch that the budget had shortened."""
    _seconds_per_draw: float = field(default=inf, init=False)
    _largest_so_far: int = field(default=0, init=False)

    def __call__(self, request: Request) -> Generator[Outcome, None, None]:
        ledger = Ledger(request, self.batch, max(self.reserve - self.ahead_of_need, 0))
        pending = _Pending(self.pool)
        try:
            for outcome in self.journal.replay(request.generation) if self.journal else ():
                if self.reject or not outcome.failures:
                    ledger.inherit(outcome)
                    yield from ledger.release()
            while ledger.frontier < ledger.limit and not request.expired():
                interrupt.check()
                capacity = self.pool.capacity()
                while len(pending) < capacity and (claim := ledger.claim(self._size(ledger))):
                    pending.submit(self._job(ledger, *claim))
                self.report(_progress(ledger, capacity))
                if done := pending.next_done():
                    self._receive(*done, ledger, pending)
                    yield from ledger.release()
        finally:
            pending.cancel()
            self.ahead_of_need += ledger.ahead_of_need
            self.short_batch = (ledger.needed or 0) > request.limit

    def _job(self, ledger: Ledger, start: int, points: Any) -> Job:
        request = ledger.request
        task = Task(
            self.seed,
            request.generation,
            start,
            points,
            request.accept,
            request.unfiltered,
            self.reject,
            sure=ledger.sure(),
            batch=self.batch,
        )
        return Job(replace(self.model, content=None), task, self.limits)

    def _size(self, ledger: Ledger) -> int:
        """Long enough to hide the cost of a hand-over; short towards a generation's end."""
        share = ledger.lacking / max(self.pool.capacity(), 1)
        size = min(
            max(share, _SHORTEST_TASK_SECONDS / self._seconds_per_draw),
            _TASK_SECONDS / self._seconds_per_draw,
            4 * self._largest_so_far,
            _LARGEST_TASK,
        )
        return max(int(size) // self.batch, 1) * self.batch

    def _receive(self, job: Job, result: Any, ledger: Ledger, pending: "_Pending") -> None:
        task = job.task
        if result is None:
            pending.note_loss(task)
            ledger.give_back(task.start, task.points)
        elif result == MODEL_MISSING:
            pending.submit(replace(job, model=self.model))
        else:
            draws = result.stop - result.start
            if not result.fatal:
                if self.journal:
                    self.journal.append(task.generation, result)
                ledger.give_back(result.stop, task.points[draws:])
            ledger.record(result)
            latest = max(result.seconds / draws, 1e-9)
            known = self._seconds_per_draw
            self._seconds_per_draw = latest if known == inf else 0.7 * known + 0.3 * latest
            self._largest_so_far = max(self._largest_so_far, draws)


class _Pending:
    """The jobs that are out."""

    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._jobs: dict[Future[Any], Job] = {}
        self._done: SimpleQueue[Future[Any]] = SimpleQueue()
        self._losses: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._jobs)

    def submit(self, job: Job) -> None:
        future = self._pool.submit(job)
        self._jobs[future] = job
        future.add_done_callback(self._done.put)

    def next_done(self) -> tuple[Job, Any] | None:
        """The next job to finish and its result, or None after a short wait."""
        try:
            future = self._done.get(timeout=_POLL_SECONDS)
        except Empty:
            return None
        return self._jobs.pop(future), future.result()

    def note_loss(self, task: Task) -> None:
        self._losses[task.start] = self._losses.get(task.start, 0) + 1
        if self._losses[task.start] == _LOSSES_OF_ONE_TASK:
            raise RunError(
                f"Draw {task.generation}:{task.start} was lost with its worker "
                f"{_LOSSES_OF_ONE_TASK} times. Check the workers' logs and memory limits."
            )

    def cancel(self) -> None:
        for future in self._jobs:
            future.cancel()


def _progress(ledger: Ledger, workers: int) -> Progress:
    request = ledger.request
    fraction = ledger.done / max(request.limit - request.start, 1)
    if request.wanted:
        fraction = max(fraction, ledger.accepted / request.wanted)
    return Progress(
        request.generation, ledger.done, ledger.accepted, ledger.failures, min(fraction, 1), workers
    )
