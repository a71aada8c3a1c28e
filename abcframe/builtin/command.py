"""An external program as the simulator."""

import os
import re
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.random import Generator
from pydantic import Field

from abcframe import Array, Component, InputError, RunPath
from abcframe.errors import suggest
from abcframe.execution.child import SCRATCH_VARIABLE
from abcframe.storage.tables import parse_table

_PLACEHOLDER = re.compile(r"\{(\{[^\W\d]\w*\})\}|\{([^\W\d]\w*)\}")
_QUOTED_BYTES = 2000


class ProgramError(Exception):
    """The program failed for one draw."""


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

    @cached_property
    def sources(self) -> list[Path]:
        """The files that the arguments name."""
        return list(self._files.values())

    @cached_property
    def _files(self) -> dict[str, Path]:
        paths = {word: self.folder / word for word in self.command if word != self.output}
        return {word: path for word, path in paths.items() if os.path.isfile(path)}  # noqa: PTH113

    def simulate(self, params: Mapping[str, Any], rng: Generator) -> Array:
        with tempfile.TemporaryDirectory(
            dir=os.environ.get(SCRATCH_VARIABLE), ignore_cleanup_errors=True
        ) as temporary:
            scratch, printed, complaints = (Path(temporary, name) for name in ("draw", "1", "2"))
            scratch.mkdir()
            to_file = self.output or any("{output}" in word for word in self.command)
            output = scratch / (self.output or "output.txt")
            given = {"seed": rng.integers(1, 2**31), "output": output, "folder": self.folder}
            words = [self._filled(word, given | dict(params)) for word in self.command]
            status = _run(words, scratch, printed, complaints)
            try:
                if status:
                    raise ProgramError(f"{words[0]} ended with status {status}")
                raw = (output if to_file else printed).read_bytes()
                return parse_table(raw, "the program's output").numbers(finite=False)
            except (ProgramError, InputError, OSError) as error:
                said = complaints.read_bytes()[-_QUOTED_BYTES:].decode(errors="replace").strip()
                raise ProgramError(f"{error}\n{said}".strip()) from None

    def _filled(self, word: str, values: Mapping[str, Any]) -> str:
        def value(found: re.Match[str]) -> str:
            if not found[1] and found[2] not in values:
                raise InputError(
                    f"[simulator] command: {found[0]} is no parameter. {suggest(found[2], values)} "
                    f"For the braces themselves, write {{{found[0]}}}."
                )
            return found[1] or str(values[found[2]])

        return str(self._files[word]) if word in self._files else _PLACEHOLDER.sub(value, word)


def _run(words: list[str], scratch: Path, printed: Path, complaints: Path) -> int:
    # Files, not pipes: a process that the program leaves behind would hold a pipe open.
    with printed.open("wb") as stdout, complaints.open("wb") as stderr:
        try:
            return subprocess.call(
                words, cwd=scratch, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
            )
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(
                f"[simulator] command: cannot run {words[0]}: {error.strerror}. Name an "
                "executable file beside the run file or on the PATH, and each argument apart."
            ) from error
