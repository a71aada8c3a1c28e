"""Reads a run folder. Every file is checked against run.json, and no user code runs."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from abcframe.component import digest
from abcframe.errors import InputError
from abcframe.protocols import Array, Parameter, Simulations
from abcframe.protocols.population import Population
from abcframe.storage import formats
from abcframe.storage.lock import is_live
from abcframe.storage.record import DamagedError, Record, read_record
from abcframe.storage.tables import Observed

RECORD = "run.json"
RUN_FILE = "run.toml"
OBSERVED = "observed.csv"
POSTERIOR = "posterior.csv"
PRIOR = "prior.npz"
SMOOTHED = "smoothed.npz"
FAILURES = "failures.csv"
GENERATIONS = "generations"
SIMULATIONS = "simulations"
SHARED = "shared"
TABLE_OF_RUNS = "summary.csv"
SUMMARY_DATA = "summary_data"


def generation_file(number: int, suffix: str) -> str:
    return f"{GENERATIONS}/{number:03d}.{suffix}"


def simulations_file(number: int, streamed: bool = False) -> str:
    """Draws that a method was handed; or, if `streamed`, draws that only other runs will read."""
    return f"{SIMULATIONS}/{'streamed/' * streamed}{number:03d}.npz"


@dataclass(frozen=True)
class Folder:
    """A run folder in the state that one reading of its run.json describes."""

    path: Path
    record: Record
    _contents: dict[str, bytes] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def open(cls, path: Path) -> "Folder":
        if is_live(path) and not (path / RECORD).exists():
            raise InputError(f"The run in {path} is starting, and has written no {RECORD} yet.")
        if not (path / RECORD).exists():
            if (path / TABLE_OF_RUNS).is_file():
                raise InputError(
                    f"{path} holds a run folder for each data set. Give one of those, which "
                    f"{TABLE_OF_RUNS} lists."
                )
            flaw = f"has no {RECORD}" if path.is_dir() else "is not a folder"
            raise InputError(f"{path} {flaw}. Give the output folder of a run.")
        record = read_record(path / RECORD)
        while True:
            folder, sound = cls(path, record), True
            # The simulations may be large, and are read only when they are asked for.
            for name in (name for name in record.files if not name.startswith(SIMULATIONS)):
                try:
                    folder._contents[name] = folder._read(name)
                except DamagedError:
                    sound = False
            # A live run strikes a file off run.json before it changes it.
            if sound or (record := read_record(path / RECORD)).files == folder.record.files:
                return folder

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(entry.parameter for entry in self.record.parameters)

    def observed(self) -> Array:
        """The data as used; no rows in the instant before a new run has stored them."""
        if OBSERVED not in self.record.files:
            return np.empty((0, *self.record.observed_shape[1:]))
        return formats.parse_data(self._read(OBSERVED), self.record.observed_shape)

    def labelled(self) -> Observed:
        """The same, with their names and their index."""
        return self.record.labelled(self.observed())

    def generation_files(self, number: int) -> tuple[bytes, bytes | None]:
        """Its table and its state, checked."""
        fix = _rewind(number)
        table = self._read(generation_file(number, "csv"), fix)
        name = generation_file(number, "npz")
        return table, self._read(name, fix) if name in self.record.files else None

    def generation(self, number: int) -> Population:
        table, state = self.generation_files(number)
        record = self.record.generations[number]
        found = formats.parse_generation(number, record, self.parameters, table, state)
        return replace(found, stored=0 if number else self.record.stored_simulations)

    def simulations(self, generations: int) -> list[Simulations]:
        """The stored draws of so many first generations."""
        return [
            self.draws(name, _rewind(number))
            for number in range(generations)
            if (name := simulations_file(number)) in self.record.files
        ]

    def simulation_files(self) -> list[str]:
        return sorted(name for name in self.record.files if name.startswith(SIMULATIONS))

    def draws(self, name: str, fix: str = "") -> Simulations:
        """Those in one of `simulation_files`."""
        with self._archive(name, fix) as arrays:
            return Simulations(**{key: arrays[key] for key in arrays if key != SUMMARY_DATA})

    def summary_data(self) -> Array:
        """The data that the summary of those draws was bound to."""
        with self._archive(self.simulation_files()[0]) as arrays:
            return arrays[SUMMARY_DATA] if SUMMARY_DATA in arrays else self.observed()

    def _archive(self, name: str, fix: str = "") -> Any:
        """A checked .npz file, which is too large to be held twice."""
        path = self.path / name
        try:
            if digest(path) != self.record.files[name]:
                raise DamagedError(path, f"it does not match its checksum in {RECORD}", fix)
            return np.load(path, allow_pickle=False)
        except OSError as error:
            raise DamagedError(path, f"{error.strerror}".lower(), fix) from error

    def posterior(self) -> tuple[Array, Array] | None:
        """The points of a finished run, followed by their derived columns, and the weights."""
        if POSTERIOR not in self.record.files:
            return None
        content = self._read(POSTERIOR, ", or write it again with --resume")
        points, more = formats.parse_points(content, self.parameters)
        return np.hstack([points, more[:, :-1]]), more[:, -1].copy()

    def smoothed(self) -> Array | None:
        """Equally weighted draws with the same columns, if the run stored any."""
        if SMOOTHED not in self.record.files:
            return None
        content = self._read(SMOOTHED, ", or write it again with --resume")
        draws: Array = formats.parse_arrays(content)["draws"]
        return draws

    def prior(self) -> Array | None:
        """Draws from the prior, if the folder holds them sound. Only figures need them."""
        try:
            points: Array = formats.parse_arrays(self._read(PRIOR))["points"]
        except DamagedError:
            return None
        return points

    def _read(self, name: str, fix: str = "") -> bytes:
        if name in self._contents:
            return self._contents[name]
        try:
            content = (self.path / name).read_bytes()
        except OSError as error:
            raise DamagedError(self.path / name, f"{error.strerror}".lower(), fix) from error
        if hashlib.sha256(content).hexdigest() != self.record.files.get(name):
            raise DamagedError(self.path / name, f"it does not match its checksum in {RECORD}", fix)
        return content


def _rewind(number: int) -> str:
    return f", or go on with --resume --from {number - 1}" if number else ""
