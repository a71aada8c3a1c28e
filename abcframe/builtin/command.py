"""An external program as the simulator."""

import errno
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from pydantic import Field, field_validator

from abcframe import Array, Component, InputError, RunPath
from abcframe.errors import suggest
from abcframe.execution.interrupt import FROM_OUTSIDE
from abcframe.model.usercode import SCRATCH_VARIABLE
from abcframe.storage.tables import parse_table

_QUOTED_BYTES = 2000
# A shell reports the signal that ended its child as 128 and its number.
_KILLED = {status for number in FROM_OUTSIDE for status in (-number, 128 + number)}


class ProgramError(Exception):
    """The program failed for one draw."""


class KilledError(ProgramError):
    """It was ended by a signal that may have been meant for the whole job."""


class Command(Component):
    """Runs a program for each draw, in an empty scratch folder and without a shell."""

    command: list[str] = Field(min_length=1)
    """The program and its arguments. {NAME} is a parameter; also {seed}, {output}, {folder}."""
    output: str | None = None
    """The table that it writes in the scratch folder; by default, its standard output."""
    columns: list[str] | None = None
    """The names of the table's columns, to which an observed header is matched."""
    folder: RunPath = Path()
    """Where arguments that name files are looked for; by default, beside the run file."""

    @field_validator("output")
    @classmethod
    def _in_scratch(cls, output: str | None) -> str | None:
        if output is not None and (Path(output).is_absolute() or ".." in Path(output).parts):
            raise ValueError("draws would share this file. Name one inside the scratch folder.")
        return output

    @cached_property
    def sources(self) -> list[Path]:
        """The files that the arguments name."""
        placed = [word.partition("{folder}/")[2] for word in self.command]
        paths = [*self._files.values(), *(self.folder / word for word in placed)]
        return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113

    @cached_property
    def _files(self) -> dict[str, Path]:
        paths = {word: self.folder / word for word in self.command if word != self.output}
        return {word: path for word, path in paths.items() if os.path.isfile(path)}  # noqa: PTH113

    def reads(self, name: str) -> bool:
        """Whether the program is told this parameter."""
        pattern = _placeholders([name])
        return any(one["name"] == name for word in self.command for one in pattern.finditer(word))

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        seed = int(rng.integers(1, 2**31))
        try:
            return self._attempt(params, seed)
        except KilledError:
            return self._attempt(params, seed)

    def _attempt(self, params: Mapping[str, Any], seed: int) -> Array:
        with tempfile.TemporaryDirectory(
            dir=os.environ.get(SCRATCH_VARIABLE), ignore_cleanup_errors=True
        ) as temporary:
            scratch, printed, complaints = (Path(temporary, name) for name in ("draw", "1", "2"))
            scratch.mkdir()
            to_file = self.output or any("{output}" in word for word in self.command)
            output = scratch / (self.output or "output.txt")
            output.parent.mkdir(parents=True, exist_ok=True)
            given = {"seed": seed, "output": output, "folder": self.folder}
            words = [self._filled(word, given | dict(params)) for word in self.command]
            status = _run(words, scratch, printed, complaints)
            # A full disk is to be reported as that, not as a failed draw or a shorter table.
            Path(temporary, "room").write_bytes(bytes(4096))
            try:
                if status:
                    how = signal.strsignal(-status) if status < 0 else None
                    raise ProgramError(
                        f"{words[0]} ended with status {status}{f' ({how})' if how else ''}"
                    )
                if to_file and not output.is_file():
                    raise ProgramError(f"{words[0]} wrote no {output.relative_to(scratch)}")
                raw = (output if to_file else printed).read_bytes()
                return parse_table(raw, "the program's output").numbers(finite=False)
            except (ProgramError, InputError) as error:
                kind = KilledError if status in _KILLED else ProgramError
                raise kind(f"{error}\n{_tail(complaints)}".strip()) from None

    def _filled(self, word: str, values: Mapping[str, Any]) -> str:
        def value(found: re.Match[str]) -> str:
            escaped, name, form = found.group("escaped", "name", "form")
            if escaped:
                return escaped
            try:
                given = values[name]
                items = given.tolist() if isinstance(given, np.ndarray) else [given]
                return ",".join(format(item, form) if form else str(item) for item in items)
            except KeyError:
                flaw = f"is no parameter. {suggest(name, values)}"
            except (TypeError, ValueError):
                flaw = f"cannot format {values[name]!r}. Use a Python format, such as .6f."
            raise InputError(
                f"[simulator] command: {found[0]} {flaw} For the braces themselves, write "
                f"{{{found[0]}}}."
            )

        if word in self._files:
            return str(self._files[word])
        return _placeholders(values).sub(value, word)


def _placeholders(names: Iterable[str]) -> re.Pattern[str]:
    """Matches any of `names` in braces, such as {log-rate}, and any identifier, as a likely typo.

    Only what looks like a number's format counts as one, so ${HOME:-/tmp} and {key: 1} stay text.
    """
    name = "|".join([*(re.escape(n) for n in names if n and not n.isidentifier()), r"[^\W\d]\w*"])
    form = r"[+.\d]*[defgEG]"
    return re.compile(
        rf"\{{(?P<escaped>\{{(?:{name})(?::{form})?\}})\}}"
        rf"|\{{(?P<name>{name})(?::(?P<form>{form}))?\}}"
    )


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _QUOTED_BYTES, 0))
        return file.read().decode(errors="replace").strip()


def _run(words: list[str], scratch: Path, printed: Path, complaints: Path) -> int:
    # Files, not pipes: a process that the program leaves behind would hold a pipe open.
    with printed.open("wb") as stdout, complaints.open("wb") as stderr:
        try:
            return subprocess.call(
                words, cwd=scratch, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
            )
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.EACCES, errno.ENOEXEC, errno.ENOTDIR):
                raise
            raise InputError(
                f"[simulator] command: cannot run {words[0]}: {error.strerror}. Name an "
                "executable file beside the run file or on the PATH, and each argument apart."
            ) from error
