"""The finished draws of the generation in progress, appended as they arrive.

An entry is its length and its CRC-32, as two 32-bit integers, then a line of JSON and the raw
arrays whose shapes that line gives. An entry that a kill cut short is dropped and drawn again.
The CRC starts from the run's settings and the generation, so that no other journal passes it.
"""

import json
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from math import prod
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np

from abcframe.model.draws import Failure, Outcome
from abcframe.protocols import Simulations
from abcframe.storage.atomic import writing

_FRAME = struct.Struct("<II")
_FLUSH_SECONDS = 2.0
_COLUMNS = ("index", "points", "distances", "summaries", "seconds")


class Journal:
    """One file for each generation, in `folder`."""

    def __init__(self, folder: Path, warn: Callable[[str], object], run: str = "") -> None:
        self.clock: Callable[[], float] = float
        """Reads the run's seconds, which each entry records."""
        self.before_first_write: Callable[[], object] | None = None
        """Called once a draw has worked. Until then, the files on disk are another run's."""
        self._held: list[tuple[int, Outcome]] = []
        self._run = run
        self._folder = folder
        self._warn = warn
        self._flushed = monotonic()

    def path(self, generation: int) -> Path:
        return self._folder / f"{generation:03d}.journal"

    def open(self) -> None:
        """Take the folder over from the run that is being replaced, if there is one."""
        if first := self.before_first_write:
            self.before_first_write = None
            first()
            for generation, outcome in self._held:
                self.append(generation, outcome)

    def append(self, generation: int, outcome: Outcome) -> None:
        spoilt = len(outcome.failures) + len(outcome.nans) == outcome.stop - outcome.start
        if self.before_first_write and spoilt:
            self._held.append((generation, outcome))
            return
        self.open()
        body, path = _encode(outcome, self.clock()), self.path(generation)
        with writing(path), path.open("ab") as file:
            file.write(_FRAME.pack(len(body), self._check(generation, body)) + body)
            if monotonic() - self._flushed > _FLUSH_SECONDS:
                file.flush()
                os.fsync(file.fileno())
                self._flushed = monotonic()

    def replay(self, generation: int) -> Iterator[Outcome]:
        return (_decode(head, arrays, generation) for head, arrays in self._entries(generation))

    def seconds(self, generation: int) -> float:
        """The run's clock at the last entry."""
        return max((head["clock"] for head, _ in self._entries(generation)), default=0.0)

    def _check(self, generation: int, body: bytes) -> int:
        return zlib.crc32(body, zlib.crc32(f"{self._run}{generation}".encode()))

    def _entries(self, generation: int) -> Iterator[tuple[dict[str, Any], bytes]]:
        path = self.path(generation)
        if self.before_first_write or not path.exists():
            return
        with writing(path), path.open("r+b") as file:
            size = path.stat().st_size
            while (offset := file.tell()) < size:
                length, check = _FRAME.unpack(file.read(_FRAME.size).ljust(_FRAME.size, b"\xff"))
                whole = offset + _FRAME.size + length <= size
                body = file.read(length) if whole else b""
                if not body or self._check(generation, body) != check:
                    flaw = "is damaged" if whole else "ends early"
                    self._warn(f"{path} {flaw}; the draws after byte {offset:,} are made again.")
                    file.truncate(offset)
                    return
                head, _, arrays = body.partition(b"\n")
                yield json.loads(head), arrays


def _encode(outcome: Outcome, clock: float) -> bytes:
    tables = outcome.accepted, outcome.unfiltered
    arrays = [outcome.nans, *(getattr(table, name) for table in tables for name in _COLUMNS)]
    head = {
        "start": outcome.start,
        "stop": outcome.stop,
        "seconds": outcome.seconds,
        "clock": clock,
        "failures": [asdict(failure) for failure in outcome.failures],
        "arrays": [(array.dtype.str, array.shape) for array in arrays],
    }
    return b"".join([json.dumps(head).encode(), b"\n", *(array.tobytes() for array in arrays)])


def _decode(head: dict[str, Any], raw: bytes, generation: int) -> Outcome:
    arrays, offset = [], 0
    for dtype, shape in head["arrays"]:
        arrays.append(np.frombuffer(raw, dtype, prod(shape), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return Outcome(
        start=head["start"],
        stop=head["stop"],
        accepted=_table(arrays[1:6], generation),
        unfiltered=_table(arrays[6:], generation),
        nans=arrays[0],
        failures=tuple(Failure(**failure) for failure in head["failures"]),
        seconds=head["seconds"],
    )


def _table(arrays: list[Any], generation: int) -> Simulations:
    n, columns = len(arrays[0]), dict(zip(_COLUMNS, arrays, strict=True))
    return Simulations(**columns, generation=np.full(n, generation), from_prior=np.zeros(n, bool))
