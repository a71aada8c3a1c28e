"""Connects to a Dask scheduler, and says why if it cannot."""

import json
import socket
from contextlib import suppress
from pathlib import Path
from time import monotonic, sleep
from typing import Any
from urllib.parse import urlsplit

from abcframe.errors import InputError, RunError

_PROBE_SECONDS = 3.0
_RETRY_SECONDS = 0.2


def tls_security(ca_file: Path | None, cert: Path | None, key: Path | None) -> Any:
    """Dask's `Security` for these files. None leaves TLS to Dask's own configuration."""
    from distributed import Security

    if ca_file is None:
        return None
    for option, path in (("tls_ca_file", ca_file), ("tls_cert", cert), ("tls_key", key)):
        if path and not path.is_file():
            raise InputError(f"[execution] {option}: there is no file {path}.")
    files: dict[str, str | None] = {"tls_ca_file": str(ca_file)}
    for role in ("client", "scheduler", "worker"):  # the last two for a cluster on loopback
        files |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key) if key else None}
    security = Security(require_encryption=True, **files)
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"[execution]: the TLS files cannot be used ({error}). Give certificates in PEM "
            "format, and as tls_key the key that belongs to tls_cert."
        ) from error
    return security


def connect(address: str | None, file: Path | None, security: Any, timeout: float) -> Any:
    """A client of the scheduler at `address`, or else of the one that `file` names."""
    from distributed import Client

    if address is None:
        assert file is not None
        address = _listening_address(file, timeout)
    if security is not None and not address.startswith(("tls://", "wss://")):
        if "://" in address:
            raise InputError(
                f"[execution] has TLS files, but the scheduler at {address} does not use TLS. "
                "Start it with --tls-ca-file, --tls-cert and --tls-key, and use its tls:// address."
            )
        address = f"tls://{address}"
    try:
        return Client(address, security=security, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, TypeError) and "ssl_context" in str(error):
            raise InputError(
                f"The Dask scheduler at {address} uses TLS. Give tls_ca_file, tls_cert and tls_key "
                "under [execution]."
            ) from error
        hint = "\nIf it is running, check that one authority signed its certificate and tls_cert."
        raise RunError(
            f"No Dask scheduler answered at {address}: {error}{hint * address.startswith('tls:')}"
        ) from error


def _listening_address(file: Path, timeout: float) -> str:
    """Read `file` until it names a live scheduler. An earlier job's file may still be there."""
    deadline = monotonic() + timeout
    while True:
        try:
            address = json.loads(file.read_bytes())["address"]
            if _listens(address):
                return str(address)
            flaw = (
                f"No Dask scheduler answered at {address}, the address in {file}. The file may be "
                "left from an earlier scheduler."
            )
        except FileNotFoundError:
            flaw = f"No Dask scheduler has written {file}."
        except OSError as error:
            flaw = f"The scheduler file {file} cannot be read: {error.strerror}."
        except (ValueError, LookupError, TypeError, AttributeError):
            flaw = f"The scheduler file {file} is empty or holds no address."
        if monotonic() > deadline:
            raise RunError(
                f"{flaw} Start `dask scheduler --scheduler-file` with this file, or raise "
                f"[execution] connect_timeout from {timeout:g} s."
            )
        sleep(_RETRY_SECONDS)


def _listens(address: str) -> bool:
    parts = urlsplit(address)
    if parts.scheme not in ("tcp", "tls", "ws", "wss"):
        return bool(address)  # only Dask can tell
    with suppress(OSError), socket.create_connection((parts.hostname, parts.port), _PROBE_SECONDS):
        return True
    return False
