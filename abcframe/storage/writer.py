"""Writes a run folder, in an order that a kill at any moment leaves resumable.

A file counts only once run.json lists it, so it is written first and deleted last.
"""

import csv
import hashlib
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from abcframe.component import digest
from abcframe.errors import InputError
from abcframe.model.choice.evidence import Compared
from abcframe.model.draws import Failure
from abcframe.protocols import Array, Posterior, Simulations
from abcframe.protocols.population import Population
from abcframe.storage import formats
from abcframe.storage.atomic import PARTIAL_SUFFIX, replacing, write_atomically, writing
from abcframe.storage.folder import (
    FAILURES,
    GENERATIONS,
    OBSERVED,
    POSTERIOR,
    PRIOR,
    RECORD,
    RUN_FILE,
    SIMULATIONS,
    SMOOTHED,
    SUMMARY_DATA,
    generation_file,
    simulations_file,
)
from abcframe.storage.record import EvidenceRecord, GenerationRecord, Record

_REPLACED = "replaced"
_TOP_FILES = (RUN_FILE, OBSERVED, PRIOR, POSTERIOR, SMOOTHED, FAILURES, RECORD)
_GENERATION_FILE = re.compile(r"(\d{3,})\.(csv|npz|journal)")


def own_files(path: Path) -> list[Path]:
    """The files in `path` that have the names a run writes, with run.json last."""
    found = [*(path / GENERATIONS).glob("*"), *(path / SIMULATIONS).rglob("*.npz")]
    numbered = [file for file in found if _GENERATION_FILE.fullmatch(file.name)]
    return [*sorted(numbered), *(path / name for name in _TOP_FILES if (path / name).exists())]


def holds_results(path: Path) -> bool:
    """Whether `path` has simulations to lose. Refuses files that only look like a run's."""
    files = own_files(path)
    if files and not (path / RECORD).exists():
        raise InputError(
            f"{path} holds {files[-1].name} but no {RECORD}, so a run would overwrite a file that "
            "may be yours. Choose another output folder, or move the file."
        )
    return any(file.name not in (RECORD, RUN_FILE, OBSERVED, PRIOR) for file in files)


def set_aside(path: Path) -> Path:
    """Copy the run, as it stands, to a new run folder inside its own."""
    copies = (path / _REPLACED / f"{number:03d}" for number in count(1))
    copy = next(copy for copy in copies if not (copy / RECORD).exists())
    for file in own_files(path):
        with replacing(copy / file.relative_to(path)) as partial:
            shutil.copyfile(file, partial)
    return copy


def logged_failures(path: Path, generations: int) -> list[list[str]]:
    """The legible rows of failures.csv that belong to so many first generations."""
    try:
        rows = formats.csv_rows((path / FAILURES).read_bytes())
    except (OSError, ValueError, csv.Error):
        return []
    return [row for row in rows if row and row[0].isdecimal() and int(row[0]) < generations]


class Unfinished(Protocol):
    """The draws after the last whole generation."""

    generation: int
    simulations: int
    nans: int
    errors: list[Failure]

    @property
    def failures(self) -> int: ...


class Writer:
    """Keeps the folder at `path` in step with a run. Nothing is written before `begin`."""

    def __init__(self, path: Path, record: Record, run_file: str, observed: Array) -> None:
        self.path = path
        self.record = record
        self.begun = False
        self.prior: Array | None = None
        """Draws from the prior, for `begin` to store."""
        self.summary_data: Array | None = None
        """The data that the summary is bound to, if those are not the observed ones."""
        self._new = not (path / RECORD).exists()
        self._run_file = run_file
        self._observed = observed
        self.derive: Callable[[Array], dict[str, Any]] = lambda points: {}
        """The derived columns that posterior.csv has while the run goes on."""
        self._parameters = [entry.parameter for entry in record.parameters]

    def begin(self, keep_journal: bool) -> None:
        """Make the folder hold the record's generations and no others."""
        self.begun, kept = True, len(self.record.generations)
        useful = {kept, kept - bool(self.record.short_batch)} if keep_journal else set()
        self._remove(*self._numbered(lambda n: n not in useful, "journal"))
        files = {f: sha for f, sha in self.record.files.items() if _number(f, kept) < kept}
        data = formats.data_csv(self._observed, self.record.observed_columns)
        if kept:
            files[OBSERVED] = self._write(OBSERVED, data)
        self._commit(files=files, status="running", stop_reason=None, adjustment=None, warnings=[])
        self._write(RUN_FILE, self._run_file.encode())
        if self.prior is not None:
            files = files | {PRIOR: self._write(PRIOR, formats.arrays_npz({"points": self.prior}))}
        self._commit(files=files | {OBSERVED: self._write(OBSERVED, data)})
        self._remove(*self._numbered(lambda n: n >= kept, "csv", "npz"))
        self._remove(self.path / SMOOTHED)
        if not kept:
            self._remove(self.path / POSTERIOR)
        self._log_failures(kept, ())
        with writing(self.path / GENERATIONS):
            (self.path / GENERATIONS).mkdir(exist_ok=True)

    def add(
        self,
        population: Population,
        simulations: Sequence[Simulations],
        errors: Sequence[Failure],
        *,
        ahead_of_need: int,
        short_batch: int | None,
    ) -> None:
        """Commit a whole generation. Until the run ends, it is also posterior.csv."""
        number, files = population.generation, dict(self.record.files)
        weights = {"weight": population.weights}
        posterior = formats.point_lines(self._parameters, population.points, weights)
        name = generation_file(number, "csv")
        files[name] = self._write(name, formats.generation_csv(population, posterior))
        if population.state:
            name = generation_file(number, "npz")
            files[name] = self._write(name, formats.arrays_npz(population.state))
        files |= self._write_draws(simulations_file(number), simulations)
        self._log_failures(number, errors)
        generations = [*self.record.generations, GenerationRecord.of(population)]
        self._commit(
            files=files,
            generations=generations,
            ahead_of_need=ahead_of_need,
            short_batch=short_batch,
        )
        if short_batch is None:  # else a larger budget makes this generation again
            self._remove(self.path / generation_file(number, "journal"))
        if self.record.derived:
            self.write_posterior(population.points, population.weights)
        else:
            self._write(POSTERIOR, formats.lines_csv(posterior))

    def keep_streamed(self, number: int, draws: Sequence[Simulations]) -> None:
        """Store the streamed draws of a generation. They count from the next commit on."""
        files = self._write_draws(simulations_file(number, streamed=True), draws)
        self.record = self.record.model_copy(update={"files": self.record.files | files})

    def delete_simulations(self, needed: bool) -> None:
        """At the end of a run that is not to keep them. If they are `needed`, it cannot go on."""
        if names := [name for name in self.record.files if name.startswith(SIMULATIONS)]:
            files = {name: sha for name, sha in self.record.files.items() if name not in names}
            self.record = self.record.model_copy(
                update={"files": files, "simulations_deleted": needed}
            )
            write_atomically(self.path / RECORD, self.record.encode())
            self._remove(*(self.path / name for name in names))

    def _write_draws(self, name: str, parts: Sequence[Simulations]) -> dict[str, str]:
        if not any(map(len, parts)):
            return {}
        bound: dict[str, Any] = (
            {} if self.summary_data is None else {SUMMARY_DATA: self.summary_data}
        )
        with replacing(self.path / name) as partial, partial.open("wb") as file:
            np.savez(file, **vars(Simulations.join(parts)) | bound)
        return {name: digest(self.path / name)}

    def note(self, **fields: Any) -> None:
        """Change the record, and on disk too once the folder is this run's."""
        self.record = self.record.model_copy(update=fields)
        if self.begun:
            self._commit()

    def write_posterior(
        self, points: Array, weights: Array, derived: dict[str, Any] | None = None
    ) -> str:
        more = (derived or self.derive(points)) | {"weight": weights}
        return self._write(POSTERIOR, formats.points_csv(self._parameters, points, more))

    def finish(
        self,
        result: Posterior,
        unfinished: Unfinished,
        derived: dict[str, Any] | None = None,
        draws: Array | None = None,
        **fields: Any,
    ) -> None:
        self._log_failures(unfinished.generation, unfinished.errors)
        files = {POSTERIOR: self.write_posterior(result.points, result.weights, derived)}
        if draws is not None:
            files[SMOOTHED] = self._write(SMOOTHED, formats.arrays_npz({"draws": draws}))
        self._commit(
            unfinished,
            files=self.record.files | files,
            status="finished",
            stop_reason=result.reason,
            adjustment=result.adjustment,
            warnings=list(result.warnings),
            evidence=EvidenceRecord.of(result.evidence) if isinstance(result, Compared) else None,
            **fields,
        )

    def break_off(self, status: str, reason: str, **fields: Any) -> None:
        """Say why the run did not finish, if the disk still lets us."""
        if self.begun:
            with suppress(Exception):
                self._commit(status=status, stop_reason=reason, **fields)

    def withdraw(self) -> None:
        """Remove a run that this writer began, if it has no results."""
        if self.begun and self._new and not holds_results(self.path):
            self._remove(*own_files(self.path))
            with suppress(OSError):
                (self.path / GENERATIONS).rmdir()

    def _commit(self, unfinished: Unfinished | None = None, **fields: Any) -> None:
        record = self.record.model_copy(update=fields)
        counted = [*record.generations, *([unfinished] if unfinished else [])]
        totals = ("simulations", "failures", "nans")
        record = record.model_copy(update={k: sum(getattr(c, k) for c in counted) for k in totals})
        write_atomically(self.path / RECORD, record.encode())
        self.record = record

    def _log_failures(self, number: int, failures: Sequence[Failure]) -> None:
        """Make the log end with these failures of generation `number`."""
        rows: list[Sequence[Any]] = [*logged_failures(self.path, number)]
        names = [parameter.name for parameter in self._parameters]
        rows += [
            [number, f.index, *(f.params.get(n, "") for n in names), f.message] for f in failures
        ]
        if rows:
            *before, after = formats.distinct(["generation", "index", "error"], names)
            header = [*before, *names, after]
            self._write(FAILURES, formats.csv_bytes([header, *rows]))
        else:
            self._remove(self.path / FAILURES)

    def _write(self, name: str, content: bytes) -> str:
        write_atomically(self.path / name, content)
        return hashlib.sha256(content).hexdigest()

    def _numbered(self, chosen: Callable[[int], bool], *suffixes: str) -> list[Path]:
        files = [file for file in own_files(self.path) if file.parent != self.path]
        return [file for file in files if file.suffix[1:] in suffixes and chosen(int(file.stem))]

    def _remove(self, *files: Path) -> None:
        for file in files:
            with writing(file):
                file.unlink(missing_ok=True)
                file.with_name(f".{file.name}{PARTIAL_SUFFIX}").unlink(missing_ok=True)


def _number(name: str, otherwise: int) -> int:
    """The generation that a file belongs to."""
    found = _GENERATION_FILE.fullmatch(Path(name).name)
    return int(found[1]) if found else otherwise
