"""The back ends that need nothing but this machine."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future, InvalidStateError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from abcframe.component import Component
from abcframe.errors import InputError


class Local(Component):
    """One process for each worker, on this machine."""

    @contextmanager
    def open(self, workers: int) -> Iterator["_Threads"]:
        pool = _Threads(workers)
        try:
            yield pool
        finally:
            pool.close()


class _Threads:
    """Each thread only waits on a guarded child process, which does the work."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers, "abcframe-guard")
        self._workers = workers
        self._open = True

    def close(self) -> None:
        from abcframe.execution.guard import dismiss

        self._open = False
        dismiss()
        self._threads.shutdown()

    def capacity(self) -> int:
        return self._workers

    def submit(self, job: Callable[..., Any]) -> Future[Any]:
        future: Future[Any] = Future()
        running = self._threads.submit(job, lambda: self._open and not future.cancelled())
        running.add_done_callback(lambda done: set_outcome(future, done.result))
        return future


def set_outcome(future: Future[Any], result: Callable[[], Any]) -> None:
    """Give `future` what `result()` returns or raises, unless it has been cancelled.

    Pools hand out futures of their own, since an executor's cannot be cancelled while it runs.
    """
    with suppress(InvalidStateError):
        try:
            value = result()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(value)


class Inline(Component):
    """No workers: draws run in this process, for debuggers and profilers. Nothing is guarded."""

    @contextmanager
    def open(self, workers: int) -> Iterator["Inline"]:
        yield self

    def capacity(self) -> int:
        return 1

    def submit(self, job: Any) -> Future[Any]:
        if job.limits.timeout is not None:
            raise InputError("[execution] timeout needs worker processes. Use backend = 'local'.")
        future: Future[Any] = Future()
        future.set_result(job.here())
        return future
