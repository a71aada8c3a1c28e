"""The Dask back end."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from time import monotonic
from typing import Any, Self
from uuid import uuid4

from pydantic import Field, model_validator

from abcframe.component import Component, RunPath
from abcframe.errors import AbcframeError, InputError, RunError, install_advice
from abcframe.execution.dask_client import connect, tls_security
from abcframe.execution.interrupt import sigint_blocked
from abcframe.execution.local import set_outcome

_RECOUNT_SECONDS = 0.5
_CLIENT_POLL_SECONDS = 3.0
_NANNY_VARIABLES = "distributed.nanny.pre-spawn-environ"
# These feed only the dashboard, and take cycles from simulators on the same cores.
_NO_MONITORS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "10s",
}


class Dask(Component):
    """The workers of a Dask scheduler, or of a cluster started on this machine's loopback."""

    address: str | None = None
    """The scheduler's address, such as tcp://127.0.0.1:8786."""
    scheduler_file: RunPath | None = None
    """The file that `dask scheduler --scheduler-file` writes."""
    connect_timeout: float = Field(default=30, gt=0)
    """Seconds to wait for the scheduler."""
    tls_ca_file: RunPath | None = None
    """For TLS: the certificate of the authority that signed the cluster's, in PEM format."""
    tls_cert: RunPath | None = None
    """For TLS: this client's certificate."""
    tls_key: RunPath | None = None
    """For TLS: its private key, unless `tls_cert` holds that too."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.address and self.scheduler_file:
            raise ValueError("give address or scheduler_file, not both")
        if (self.tls_ca_file or self.tls_cert or self.tls_key) and not (
            self.tls_ca_file and self.tls_cert
        ):
            raise ValueError("TLS needs both tls_ca_file and tls_cert.")
        return self

    @contextmanager
    def open(self, workers: int) -> Iterator["_Cluster"]:
        try:
            import dask.config
            import distributed
        except ImportError:
            raise InputError(
                f"The dask back end needs an extra. {install_advice('dask')}"
            ) from None
        security = tls_security(self.tls_ca_file, self.tls_cert, self.tls_key)
        with ExitStack() as stack:
            address = self.address
            if not self.address and not self.scheduler_file:
                stack.enter_context(dask.config.set(_NO_MONITORS))
                stack.enter_context(_environment_restored(dask.config.get(_NANNY_VARIABLES)))
                with sigint_blocked():
                    cluster = stack.enter_context(_local_cluster(distributed, workers, security))
                address = cluster.scheduler_address
            stack.enter_context(_without_tracebacks())
            client = connect(address, self.scheduler_file, security, self.connect_timeout)
            stack.enter_context(client)
            stack.callback(_dismiss_guards, client)
            yield _Cluster(client)


@contextmanager
def _environment_restored(names: Iterable[str]) -> Iterator[None]:
    """A nanny sets its workers' variables in its own process, which here is the user's script."""
    before = {name: os.environ.get(name) for name in (*names, "PYTHONHASHSEED")}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs one for a lost scheduler, which the run reports in plain words."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)


def _local_cluster(distributed: Any, workers: int, security: Any) -> Any:
    return distributed.LocalCluster(
        security=security,
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        memory_limit=None,
        silence_logs=logging.CRITICAL,
    )


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._threads = 0
        self._counted = -_RECOUNT_SECONDS

    def capacity(self) -> int:
        if monotonic() - self._counted > _RECOUNT_SECONDS:
            with self._contact():
                self._threads = sum(self._client.nthreads().values())
            self._counted = monotonic()
        return self._threads

    def submit(self, job: Callable[..., Any]) -> Future[Any]:
        key = f"abcframe-{uuid4().hex}"
        future: Future[Any] = Future()
        with self._contact():
            remote = self._client.submit(_on_worker, _Opaque(job), key, self._client.id, key=key)
        # Awaited on the client's own loop, results are fetched side by side.
        self._client.loop.add_callback(_deliver, remote, future)
        future.add_done_callback(lambda _: remote.release())
        return future

    @contextmanager
    def _contact(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise RunError(f"The Dask scheduler was lost ({error}).") from error


class _Opaque:
    """Keeps Dask from walking through a job's dataclasses in search of futures."""

    def __init__(self, job: Callable[..., Any]) -> None:
        self.job = job


async def _deliver(remote: Any, future: Future[Any]) -> None:
    import asyncio

    from distributed import KilledWorker

    try:
        value = await remote
    except (KilledWorker, CancelledError, asyncio.CancelledError, OSError):
        value = None
    except Exception as error:
        if not isinstance(error, AbcframeError):
            error = RunError(
                f"Dask could not run a draw: {error!r}. The scheduler and the workers need the "
                "same Python and abcframe as this process."
            )
        with suppress(InvalidStateError):
            future.set_exception(error)
        return
    set_outcome(future, lambda: value)


_clients: set[str] = set()


def _on_worker(opaque: _Opaque, key: str, client: str) -> Any:
    from distributed import get_worker

    worker = get_worker()
    if client not in _clients:
        _clients.add(client)
        worker.loop.add_callback(_clean_up_after, worker, client)

    def wanted() -> bool:
        state = getattr(worker.state.tasks.get(key), "state", None)
        return state != "cancelled" and worker.status.name not in ("closing", "closed")

    return opaque.job(wanted)


async def _clean_up_after(worker: Any, client: str) -> None:
    """Dismiss this worker's guards once the run has left, which a killed run cannot ask for."""
    import asyncio

    from abcframe.execution.guard import dismiss

    with suppress(OSError):
        while events := await worker.scheduler.events(topic=client):
            if events[-1][1].get("action") == "remove-client":
                break
            await asyncio.sleep(_CLIENT_POLL_SECONDS)
    _clients.discard(client)
    if not _clients:
        await asyncio.to_thread(dismiss)


def _dismiss_guards(client: Any) -> None:
    from abcframe.execution.guard import dismiss

    with suppress(Exception):  # a scheduler that is gone leaves it to `_clean_up_after`
        client.sync(_broadcast, client, dismiss, callback_timeout=10)


async def _broadcast(client: Any, function: Callable[[], None]) -> None:
    await client.run(function, on_error="ignore")
