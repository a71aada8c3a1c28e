"""Draws before a run, made on its workers. They are charged to the budget's reserve."""

from collections.abc import Callable, Sequence
from concurrent.futures import wait
from functools import cached_property
from operator import methodcaller
from typing import Any

from abcframe.errors import RunError
from abcframe.execution import interrupt
from abcframe.execution.dispatch import Progress
from abcframe.execution.job import Call, PackedModel
from abcframe.model.forward import Forward, Model
from abcframe.model.streams import Purpose, stream
from abcframe.protocols import Array, Pool
from abcframe.runner.inference import Inference

_POLL_SECONDS = 0.2


class Trials:
    """Makes trial draws and counts them. Its users keep within `spare`."""

    def __init__(
        self,
        inference: Inference,
        seed: int,
        pool: Pool,
        report: Callable[[Progress], object],
        allowed: float,
    ) -> None:
        self.inference, self.seed, self.made = inference, seed, 0
        self._pool, self._report = pool, report
        self._allowed = allowed if inference.simulates else 0

    @property
    def spare(self) -> float:
        """How many more draws are allowed."""
        return self._allowed - self.made

    def singles(self, points: Array, keys: Sequence[tuple[int, int]]) -> list[Array | Exception]:
        """A data set or an error for each of `points` (n, d). Each key picks the random numbers."""
        self.made += len(keys)
        calls = [
            methodcaller("simulate", values, stream(self.seed, Purpose.TRIAL, *key))
            for values, key in zip(self.inference.forward.fitted(points), keys, strict=True)
        ]
        return self._results(calls, "A trial draw")

    def batch(self, points: Array, counted: bool = True) -> Array | list[Array] | Exception:
        """The data sets or the error of one call of a batched simulator."""
        self.made += len(points) * counted
        call = methodcaller("simulate_batch", points, stream(self.seed, Purpose.TRIAL, 3))
        result: Array | Exception = self._results([call], f"A batch of {len(points)}")[0]
        return result

    def _results(
        self, calls: Sequence[Callable[[Forward], Any]], what: str, tries: int = 3
    ) -> list[Any]:
        limits = self.inference.limits
        futures = [self._pool.submit(Call(self._model, call, limits, what)) for call in calls]
        try:
            while pending := wait(futures, _POLL_SECONDS).not_done:
                interrupt.check()
                done, workers = len(calls) - len(pending), self._pool.capacity()
                self._report(Progress(0, done, 0, 0, done / len(calls), workers, "trial draws"))
        finally:
            for future in futures:
                future.cancel()
        results = [future.result() for future in futures]
        if any(result is None for result in results):
            if tries == 1:
                raise RunError(f"{what} keeps being lost with its worker. Check the workers' logs.")
            return self._results(calls, what, tries - 1)
        return results

    @cached_property
    def _model(self) -> PackedModel:
        return PackedModel.of(Model(self.inference.forward, None, None, 0), self.inference.inline)
