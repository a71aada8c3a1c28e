"""A function or object that was passed from Python, in the place of a user's file."""

import linecache
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from abcframe.model.fingerprint import Fingerprint


class ObjectSource:
    """Takes the text of a notebook's cells along, so that a worker's tracebacks can quote it."""

    def __init__(self, thing: Any) -> None:
        self._thing = thing
        self._cells = {
            name: lines
            for name in Fingerprint.of(thing).files
            if not Path(name).is_file() and (lines := linecache.getlines(name))
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, lines in self._cells.items():
            linecache.cache[name] = (sum(map(len, lines)), None, lines, name)

    def attribute(self, name: str) -> Any:
        return self._thing

    def imports(self) -> AbstractContextManager[None]:
        return nullcontext()

    def files(self) -> list[Path]:
        return []
