"""Simulates one stretch of draws, in whatever process it is called."""

import errno
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from abcframe.errors import InputError, spelt_out, user_traceback
from abcframe.execution.tally import ERRORS_IN_A_ROW
from abcframe.model.draws import Failure, Outcome
from abcframe.model.forward import Model
from abcframe.model.streams import draw_stream
from abcframe.protocols import Array, Filter, Simulations
from abcframe.protocols.simulations import distance_rows, stack_distances

_SLICE_SECONDS = 0.5
_LONGEST_MESSAGE = 4000


@dataclass(frozen=True)
class Task:
    """Draws `start` onwards of a generation, one for each of `points`."""

    seed: int
    generation: int
    start: int
    points: Array
    accept: bytes | None
    """The pickled filter, which only the process that runs the task loads."""
    unfiltered: int
    """Draws before this index are sent back, accepted or not."""
    reject: bool
    """Whether a failed draw is rejected. Otherwise it ends the task, and the run."""
    crashed: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    """Calls that ended a worker before, by `call_number`: the message and the traceback."""
    sure: float = inf
    """The generation needs every draw before this index, and perhaps no other."""
    batch: int = 1

    @property
    def stop(self) -> int:
        return self.start + len(self.points)

    def deferrable(self, call: int) -> bool:
        """Whether this call may be needless, and yet holds up the results of earlier ones."""
        index, whole_batch = divmod(call, 2)
        return index > self.start and index >= self.sure and (self.batch == 1 or bool(whole_batch))

    def before(self, call: int) -> "Task":
        """The draws that precede a call."""
        return replace(self, points=self.points[: call // 2 - self.start])


def call_number(index: int, whole_batch: bool) -> int:
    """Names one call of the simulator: for a single draw, or for the batch that starts there."""
    return 2 * index + whole_batch


def perform(
    model: Model, task: Task, accept: Filter | None, announce: Callable[[int], object]
) -> Outcome:
    """Run the task, or as much as fits a short time slice, so that little work is ever at risk.

    `announce` is told the `call_number` before each call of the simulator.
    """
    work = _Work(model, task, announce)
    try:
        work.run()
        return work.outcome(accept)
    except InputError as error:
        failure = Failure(task.start, {}, str(error), bad_input=True, fatal=True)
        none = Simulations.none(task.points.shape[1])
        return Outcome(task.start, task.stop, none, none, none.index, (failure,), 0.0)


class _Work:
    def __init__(self, model: Model, task: Task, announce: Callable[[int], object]) -> None:
        self.model = model
        self.task = task
        self.announce = announce
        self.began = perf_counter()
        self.deadline = self.began + _SLICE_SECONDS
        self.distances: list[Array] = []
        self.summaries: list[Array] = []
        self.failures: list[Failure] = []
        self.halted = False

    def run(self) -> None:
        task, size = self.task, self.model.forward.batch
        if not size:
            self.singles(task.start, task.points, sliced=True)
            return
        starts = range(task.start, task.stop, size)
        # All at once: after a batch has emptied the processor's caches, one costs 30 times as much.
        streams = [draw_stream(task.seed, task.generation, start) for start in starts]
        for start, rng in zip(starts, streams, strict=True):
            self.batch(start, task.points[start - task.start :][:size], rng)
            if self.halted or perf_counter() > self.deadline:
                return

    def singles(self, start: int, points: Array, sliced: bool) -> None:
        task, model, simulate = self.task, self.model, self.model.forward.simulate
        measured: list[tuple[Any, Array | None]] = []
        for index, fitted in enumerate(model.forward.fitted(points), start):
            trouble = self.earlier_crash(call_number(index, False))
            if trouble is None:
                try:
                    data = simulate(fitted, draw_stream(task.seed, task.generation, index))
                    measured.append(model.measure(data))
                except (Exception, SystemExit) as error:
                    measured.append((np.nan, None))
                    self.fail(self.failure(index, fitted, error))
            else:
                measured.append((np.nan, None))
                self.fail(Failure(index, fitted, *trouble))
            # The run ends on these, so the rest of a large batch need not crash one by one.
            self.halted |= len(self.failures) == index + 1 == ERRORS_IN_A_ROW
            if self.halted or (sliced and perf_counter() > self.deadline):
                break
        self.add(measured)

    def batch(self, start: int, points: Array, rng: np.random.Generator) -> None:
        task, model = self.task, self.model
        trouble = self.earlier_crash(call_number(start, True))
        if trouble is None:
            try:
                data = model.forward.simulate_batch(points, rng)
                if isinstance(data, np.ndarray) and (stacked := model.measure_stack(data)):
                    self.distances.append(stacked[0].copy())
                    self.summaries.append(stacked[1])
                else:
                    self.add([model.measure(one) for one in data])
                return
            except (Exception, SystemExit) as error:
                if (failure := self.failure(start, {}, error)).fatal:
                    self.add([(np.nan, None)] * len(points))
                    self.fail(failure)
                    return
                trouble = failure.message, failure.traceback
        # Only the guilty draws are to fail, so the batch is simulated again one by one.
        self.singles(start, points, sliced=False)
        if not task.reject and not self.halted:
            message = f"{trouble[0]} (in its batch of {len(points)}; no draw fails on its own)"
            self.fail(Failure(start, {}, message, trouble[1]))

    def earlier_crash(self, call: int) -> tuple[str, str] | None:
        """Announce a call, or say how it ended a worker before."""
        if call not in self.task.crashed:
            self.announce(call)
            return None
        self.deadline = 0.0  # report now, before another loss makes it all run again
        return self.task.crashed[call]

    def failure(self, index: int, fitted: dict[str, Any], error: BaseException) -> Failure:
        """Bad input and a full disk are not the draw's fault, so they are never rejected."""
        if isinstance(error, InputError):
            values = spelt_out(fitted)
            place = f"\nThis was draw {self.task.generation}:{index}, at {values}." * bool(values)
            return Failure(index, fitted, f"{error}{place}", bad_input=True, fatal=True)
        text = f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]
        message = text.encode(errors="backslashreplace").decode()
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        traceback = user_traceback(error) if full or not self.failures else ""
        return Failure(index, fitted, message, traceback, fatal=full)

    def fail(self, failure: Failure) -> None:
        self.halted = failure.fatal or not self.task.reject
        self.failures.append(replace(failure, fatal=self.halted))

    def add(self, measured: list[tuple[Any, Array | None]]) -> None:
        block = distance_rows([distance for distance, _ in measured])
        if not block.shape[1]:
            raise InputError("The distance returned an empty array. Return at least one number.")
        summaries = np.full((len(measured), self.model.kept), np.inf)
        for row, (_, summary) in enumerate(measured if self.model.kept else ()):
            if summary is not None:
                summaries[row] = summary
        self.distances.append(block)
        self.summaries.append(summaries)

    def outcome(self, accept: Filter | None) -> Outcome:
        task, seconds = self.task, perf_counter() - self.began
        distances, summaries = stack_distances(self.distances), np.concatenate(self.summaries)
        n = len(distances)
        index = np.arange(task.start, task.start + n)
        failed = np.isin(index, [failure.index for failure in self.failures])
        sound = ~np.isnan(distances).any(axis=1)
        kept: Any = slice(None)
        if accept is None:
            summaries[~sound] = np.nan
        else:
            distances, met = self.filtered(accept, distances, summaries)
            sound &= ~np.isnan(distances).any(axis=1)
            kept = met & sound
        generation, clock = np.full(n, task.generation), np.arange(1, n + 1) * seconds / n
        rows = Simulations(
            task.points[:n], summaries, distances, generation, index, np.zeros(n, bool), clock
        )
        return Outcome(
            start=task.start,
            stop=task.start + n,
            accepted=rows[kept],
            unfiltered=rows[index < task.unfiltered],
            nans=index[~sound & ~failed],
            failures=tuple(self.failures),
            seconds=seconds,
        )

    def filtered(self, accept: Filter, distances: Array, summaries: Array) -> tuple[Array, Any]:
        if self.model.optional or not summaries.size:
            return accept(distances, summaries[:, :0])
        # Matrix products round differently in different shapes, and the length of a task depends
        # on timing. Filtering call by call keeps the result the same to the last bit.
        size = self.model.forward.batch or 1
        calls = [slice(first, first + size) for first in range(0, len(distances), size)]
        judged = [accept(distances[call], summaries[call]) for call in calls]
        return np.concatenate([d for d, _ in judged]), np.concatenate([met for _, met in judged])
