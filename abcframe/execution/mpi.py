"""The MPI back end."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from abcframe.component import Component
from abcframe.errors import InputError, install_advice
from abcframe.execution.interrupt import handled_by
from abcframe.execution.local import set_outcome

_CANCEL_TAG = 7707
_LAST_ROUND = 2**62
_last_cancelled = -1


class Mpi(Component):
    """The ranks started by mpiexec: rank 0 coordinates and the others simulate."""

    @contextmanager
    def open(self, workers: int) -> Iterator["_Ranks"]:
        """On the other ranks, serve until the run ends and then exit."""
        global _last_cancelled
        try:
            from mpi4py import MPI
            from mpi4py.futures import MPICommExecutor
        except (ImportError, RuntimeError) as error:
            raise InputError(
                "The mpi back end needs an MPI library and an extra "
                f"({str(error).splitlines()[0]}). {install_advice('mpi')}"
            ) from None
        world = MPI.COMM_WORLD
        if world.size < 2:
            raise InputError(
                "The mpi back end needs at least 2 ranks: mpiexec -n 8 abcframe run run.toml"
            )
        if _last_cancelled == _LAST_ROUND:
            raise InputError("The other ranks left with the first run. Give each run an mpiexec.")
        if world.rank:
            # Rank 0 hears the same signal and ends the run. It would wait for a rank that left.
            with handled_by(lambda *_: None), MPICommExecutor(world, root=0):
                pass
            while _last_cancelled < _LAST_ROUND:
                _receive_notice(world)
            raise SystemExit(0)
        with MPICommExecutor(world, root=0) as executor:
            ranks = _Ranks(executor, world)
            try:
                yield ranks
            finally:
                ranks.notify(_last_cancelled := _LAST_ROUND)


class _Ranks:
    def __init__(self, executor: Any, world: Any) -> None:
        self._executor = executor
        self._world = world
        self._round = 0
        self._notices: list[Any] = []

    def capacity(self) -> int:
        return int(self._world.size) - 1

    def submit(self, job: Callable[..., Any]) -> Future[Any]:
        future: Future[Any] = Future()
        round_ = self._round
        remote = self._executor.submit(_on_rank, job, round_)
        remote.add_done_callback(lambda done: set_outcome(future, done.result))
        future.add_done_callback(lambda _: self._cancel(round_) if future.cancelled() else None)
        return future

    def _cancel(self, round_: int) -> None:
        """Futures are cancelled all together, so one notice to each rank ends a round of jobs."""
        if round_ == self._round:
            self._round += 1
            self.notify(round_)

    def notify(self, round_: int) -> None:
        """Tell each rank that the jobs of this round, and of earlier ones, are not wanted."""
        self._notices = [notice for notice in self._notices if not notice.Test()]
        for rank in range(1, self._world.size):
            self._notices.append(self._world.isend(round_, rank, _CANCEL_TAG))


def _receive_notice(world: Any) -> None:
    global _last_cancelled
    from abcframe.execution.guard import dismiss

    _last_cancelled = world.recv(source=0, tag=_CANCEL_TAG)
    if _last_cancelled == _LAST_ROUND:
        dismiss()


def _on_rank(job: Callable[..., Any], round_: int) -> Any:
    from mpi4py import MPI

    def wanted() -> bool:
        while MPI.COMM_WORLD.iprobe(0, _CANCEL_TAG):
            _receive_notice(MPI.COMM_WORLD)
        return round_ > _last_cancelled

    return job(wanted)
